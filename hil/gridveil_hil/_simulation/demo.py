"""The demo: a day of synthetic homes, or days without end with the head-end's page and something going wrong."""

import itertools
import re
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridveil._feeder import SUBSTATION
from gridveil_hil._homes import synthetic_feeder, synthetic_loads
from gridveil_hil._process import LOOPBACK
from gridveil_hil._simulation.progress import Progress, say
from gridveil_hil._simulation.results import Results
from gridveil_hil._simulation.run import Setup, simulation
from gridveil_hil._simulation.scenario import Scenario, split_table

_HOMES_PER_DROP = 24
_PARENTS = {"high-street": SUBSTATION, "mill-lane": "high-street", "orchard": "high-street", "riverside": "orchard"}
_TRAIN_DAYS = 28
_LIVE_DAYS = 28  # whole weeks, as they are played over and over
_RATING_MARGIN = 1.1  # over the line's peak in the history
_FEWEST_ROUNDS = 8

_LIVE_ROUND_S = 1.5
_INCIDENT_ROUNDS = 8
_INCIDENT_SPACING_ROUNDS = 28
_OVERLOAD, _DARK, _UNMETERED = _INCIDENTS = (
    "every home on riverside plugs in a car",
    "the sensors on mill-lane fail",
    "a large load is connected that has no meter",
)
_CAR_A = 10.0
_UNMETERED_A = 200.0


def demo_scenario(seed: int, days: int) -> Scenario:
    line = synthetic_feeder(len(_PARENTS), _HOMES_PER_DROP, interval_s=1800, epsilon=1.0, clip=(0, 16), colluders=1)
    table = synthetic_loads(line, _TRAIN_DAYS + days, seed=seed)
    history = table.values[: _TRAIN_DAYS * line.rounds_per_day]
    flows = dict(zip(_PARENTS, history.reshape(len(history), len(_PARENTS), -1).sum(axis=2).T, strict=True))
    for name, parent in reversed(_PARENTS.items()):
        flows[parent] = flows.get(parent, 0) + flows[name]
    drops = tuple(
        replace(drop, name=name, parent=parent, rating=round(_RATING_MARGIN * float(flows[name].max()), -1))
        for drop, (name, parent) in zip(line.drops, _PARENTS.items(), strict=True)
    )
    return split_table(replace(line, drops=drops), table, _TRAIN_DAYS, days * line.rounds_per_day, "synthetic homes")


def play_a_day(seed: int, deadline_s: float) -> Results:
    """On a slow machine it stops short at the deadline, which is on the monotonic clock."""
    scenario = demo_scenario(seed, 1)
    rounds = len(scenario.start_s)
    estimates = []
    with simulation(scenario, Setup(seed=seed)) as running, Progress("Rounds", rounds) as progress:
        for row in range(rounds):
            if row >= _FEWEST_ROUNDS and time.monotonic() > deadline_s:
                break
            estimates.append(running.play(row))
            progress.show(row + 1)
    if len(estimates) < rounds:
        say(f"Note: stopped after {len(estimates)} of {rounds} rounds, as this machine is slow or busy")
    return Results(scenario, estimates)


def serve(seed: int, port: int, announce: Callable[[str], None]) -> None:
    """Runs until it is interrupted. The first day goes at full speed, to fill the page's charts."""
    scenario = demo_scenario(seed, _LIVE_DAYS)
    settings = {"web": {"listen": f"{LOOPBACK}:{port}"}, "extra_estimators": []}
    with simulation(scenario, Setup(seed=seed, daemon_settings=settings)) as running:
        while not (found := re.search(r"the page is at (\S+)\n", running.daemon.log())):
            running.check()
            time.sleep(0.1)
        announce(found[1])
        for number in itertools.count():
            next_s = time.monotonic() + _LIVE_ROUND_S
            incident = _incident(number)
            if incident and incident != _incident(number - 1):
                say(f"Now {incident}")
            currents_ca, total_load = _live_loads(scenario, number % len(scenario.start_s), incident)
            running.play_loads(int(scenario.start_s[0]) + number * scenario.feeder.interval_s, currents_ca, total_load)
            if number >= scenario.feeder.rounds_per_day:
                time.sleep(max(0, next_s - time.monotonic()))


def _incident(number: int) -> str | None:
    count, since = divmod(number - _INCIDENT_ROUNDS, _INCIDENT_SPACING_ROUNDS)
    return _INCIDENTS[count % len(_INCIDENTS)] if count >= 0 and since < _INCIDENT_ROUNDS else None


def _live_loads(scenario: Scenario, row: int, incident: str | None) -> tuple[list[int | None], float]:
    drop_of_home = np.repeat(list(_PARENTS), _HOMES_PER_DROP)
    loads = scenario.loads[[row]] + _CAR_A * (incident == _OVERLOAD) * (drop_of_home == "riverside")
    is_dead = scenario.is_dead[[row]] | (incident == _DARK) & (drop_of_home == "mill-lane")
    currents_ca = replace(scenario, loads=loads, is_dead=is_dead).currents_ca(0)
    return currents_ca, float(loads.sum()) + _UNMETERED_A * (incident == _UNMETERED)
