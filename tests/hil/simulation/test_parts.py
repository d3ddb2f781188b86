import resource
import subprocess
import sys
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from gridveil._errors import GridveilError
from gridveil_hil._homes import synthetic_feeder, synthetic_loads
from gridveil_hil._simulation.hosted import native_x25519_steps
from gridveil_hil._simulation.limits import MAX_METERS, make_room_for
from gridveil_hil._simulation.scenario import split_table
from gridveil_protocol._wire import ProtocolError
from gridveil_protocol._x25519 import x25519_steps

FEEDER = synthetic_feeder(2, 2, interval_s=3600)
PRIME = 2**255 - 19


def outcome(steps):
    try:
        while True:
            next(steps)
    except StopIteration as done:
        return done.value
    except ProtocolError:
        return "refused"


def test_the_hosts_x25519_equals_the_firmwares():
    draws = Random(0)
    edges = [number.to_bytes(32, "little") for number in (0, 1, 9, PRIME - 1, PRIME, PRIME + 9, 2**256 - 1)]
    outcomes = []
    for public in [*edges, b"short", *(draws.randbytes(32) for _ in range(100))]:
        secret = draws.randbytes(32)
        outcomes.append(outcome(x25519_steps(secret, public)))
        assert outcome(native_x25519_steps(secret, public)) == outcomes[-1]
    assert outcomes.count("refused") == 5


def test_a_gap_is_a_dead_sensor_on_a_home_that_draws_its_mean():
    table = synthetic_loads(FEEDER, 2)
    table.values[25, 0] = np.nan
    without_last = replace(table, columns=table.columns[:3], values=table.values[:, :3])

    scenario = split_table(FEEDER, without_last, 1, 3, "loads")

    assert [current is None for current in scenario.currents_ca(1)] == [True, False, False, True]
    assert scenario.currents_ca(0)[1] == round(100 * float(table.values[24, 1]))
    means = np.nanmean(table.values[:27, :3], axis=0)
    assert scenario.loads[1, [0, 3]] == pytest.approx([means[0], means.mean()], rel=1e-5)
    assert scenario.history.start_s[-1] < scenario.start_s[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: replace(table, columns=("d1", "d2"), values=table.values[:, :2]), "drops' totals"),
        (lambda table: replace(table, start_s=table.start_s + 1800), "whole intervals of UTC"),
        (lambda table: replace(table, start_s=table.start_s - 3600 * 10**6), "from 1970"),
        (lambda table: replace(table, values=table.values * np.float32("nan")), "no values"),
    ],
)
def test_a_table_that_meters_cannot_play_is_refused(change, cause):
    with pytest.raises(GridveilError, match=f"^loads.csv: .*{cause}"):
        split_table(FEEDER, change(synthetic_loads(FEEDER, 2)), 1, 3, "loads.csv")


@pytest.mark.parametrize("meters", [0, MAX_METERS + 1])
def test_a_feeder_past_the_limit_is_refused(meters):
    with pytest.raises(GridveilError, match="a simulation takes 1 to"):
        make_room_for(meters)


@pytest.mark.parametrize(("hard", "said"), [(1000, "room for 536"), (300, "needs 636 open files")])
def test_the_open_file_limit_is_raised_or_named(hard, said):
    script = (
        "from gridveil_hil._simulation.limits import make_room_for; make_room_for(536);"
        "print('room for', len([open('/dev/null') for _ in range(536)]))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, hard)),
    )
    assert said in done.stdout + done.stderr
