"""The measurements: each fleet size against the real daemon and Mosquitto, the bare peer, and one feeder's latency."""

import itertools
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from gridveil_hil._brokers import mosquitto
from gridveil_hil._fleet import bare_paho
from gridveil_hil._fleet.made_up import FIRST_ROUND_S, INTERVAL_S, METERS_PER_FEEDER, MadeUpFeeder, write_fleet
from gridveil_hil._fleet.traffic import TOPICS, run_round, wait_until_offline, wait_until_online
from gridveil_hil._fleet.wire import RawClient
from gridveil_hil._process import Child

Say = Callable[[str], None]

_MEMORY_LIMIT_MB = 4000
_MAX_BARE_MESSAGES = 200_000
_BROKER_CONFIG = f"max_queued_messages {_MAX_BARE_MESSAGES}"
_LATENCY_ROUNDS = 21
_PROGRESS_S = 10


def measure(sizes: Sequence[int], say: Say) -> dict[str, Any]:
    fleets = [_measure_fleet(meters, say) for meters in sorted(sizes)]
    say(f"one feeder of {METERS_PER_FEEDER} meters: latency")
    latencies_ms = _latencies_ms()
    in_time = [
        fleet["meters"]
        for fleet in fleets
        if fleet["round_s"] < INTERVAL_S
        and fleet["peak_mb"] < _MEMORY_LIMIT_MB
        and fleet["rounds_lost"] == fleet["wrong_sums"] == 0
    ]
    return {
        "meters_at_15min": max(in_time, default=0),
        "rounds_lost": sum(fleet["rounds_lost"] for fleet in fleets),
        "ratio_to_bare_paho": fleets[-1]["ratio_to_bare_paho"],
        "latency_ms": round(statistics.median(latencies_ms), 1),
        "worst_latency_ms": round(max(latencies_ms), 1),
        "fleets": fleets,
    }


def _measure_fleet(meters: int, say: Say) -> dict[str, Any]:
    say(f"{meters:,} meters: writing the fleet's files")
    with _rig(meters) as (feeders, daemon, client, folder):
        say(f"{meters:,} meters: first start, with key agreement")
        first_start_s = _start(daemon, client)
        cpu_before_s = _cpu_s(daemon)
        run = run_round(client, feeders, FIRST_ROUND_S, _progress(daemon, meters, len(feeders), say))
        cpu_s, peak_mb = _cpu_s(daemon) - cpu_before_s, _peak_mb(daemon)
        say(f"{meters:,} meters: the round took {run.seconds:.1f} s; kill -9 and restart")
        daemon.kill()
        wait_until_offline(client)
        restart_s = _start(daemon, client)
        peak_mb = max(peak_mb, _peak_mb(daemon))
        daemon.stop()
        database_mb = sum(path.stat().st_size for path in folder.glob("gridveil.db*")) / 1e6
    say(f"{meters:,} meters: the same messages to a bare paho subscriber")
    bare_per_s = _bare_messages_per_s(feeders, min(run.messages, _MAX_BARE_MESSAGES))
    return {
        "meters": meters,
        "feeders": len(feeders),
        "round_s": round(run.seconds, 2),
        "rounds_lost": len(feeders) - run.complete,
        "wrong_sums": run.wrong_sums,
        "messages_per_s": round(run.messages / run.seconds),
        "bare_paho_per_s": round(bare_per_s),
        "ratio_to_bare_paho": round(run.messages / run.seconds / bare_per_s, 3),
        "cpu_us_per_meter": round(1e6 * cpu_s / meters, 1),
        "peak_mb": round(peak_mb),
        "first_start_s": round(first_start_s, 1),
        "restart_s": round(restart_s, 1),
        "database_mb": round(database_mb, 1),
    }


def _latencies_ms() -> list[float]:
    with _rig(METERS_PER_FEEDER) as (feeders, daemon, client, _):
        _start(daemon, client)
        rounds_s = range(FIRST_ROUND_S, FIRST_ROUND_S + _LATENCY_ROUNDS * INTERVAL_S, INTERVAL_S)
        runs = [run_round(client, feeders, round_s, lambda _: daemon.check()) for round_s in rounds_s]
        if not all(run.complete for run in runs):
            raise daemon.failure("lost a round of a single feeder")
    return [1000 * run.latencies_s[0] for run in runs]


def _bare_messages_per_s(feeders: Sequence[MadeUpFeeder], count: int) -> float:
    with tempfile.TemporaryDirectory(prefix="gridveil-fleet-") as name, mosquitto(_BROKER_CONFIG) as broker:
        command = [sys.executable, "-m", bare_paho.__name__, str(broker.port), str(count)]
        peer = Child("the bare subscriber", command, Path(name) / "peer.log")
        with closing(RawClient(broker.port, [bare_paho.TOPIC])) as client, _stopping(peer):
            peer.start()
            _next_payload(client, peer)
            readies = (ready for feeder in itertools.cycle(feeders) for ready in feeder.readies(FIRST_ROUND_S))
            for topic, payload in itertools.islice(readies, count):
                client.publish(topic, payload)
            return float(_next_payload(client, peer))


@contextmanager
def _rig(meters: int) -> Iterator[tuple[list[MadeUpFeeder], Child, RawClient, Path]]:
    with tempfile.TemporaryDirectory(prefix="gridveil-fleet-") as name, mosquitto(_BROKER_CONFIG) as broker:
        folder = Path(name)
        config, feeders = write_fleet(folder, meters, broker.url)
        daemon = Child("the daemon", [sys.executable, "-m", "gridveil", "run", str(config)], folder / "daemon.log")
        with closing(RawClient(broker.port, TOPICS)) as client, _stopping(daemon):
            yield feeders, daemon, client, folder


@contextmanager
def _stopping(child: Child) -> Iterator[None]:
    try:
        yield
    finally:
        child.kill()


def _start(daemon: Child, client: RawClient) -> float:
    started_s = time.perf_counter()
    daemon.start()
    wait_until_online(client, daemon.check)
    return time.perf_counter() - started_s


def _next_payload(client: RawClient, peer: Child) -> bytes:
    while not (messages := client.poll(0.1)):
        peer.check()
    return messages[0][1]


def _progress(daemon: Child, meters: int, feeders: int, say: Say) -> Callable[[int], None]:
    due_s = time.monotonic() + _PROGRESS_S

    def report(done: int) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s += _PROGRESS_S
            daemon.check()
            say(f"{meters:,} meters: {done:,} of {feeders:,} feeders estimated")

    return report


def _cpu_s(child: Child) -> float:
    user, system = Path(f"/proc/{child.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _peak_mb(child: Child) -> float:
    return int(Path(f"/proc/{child.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
