"""One round of a made-up fleet against a running head-end: say ready, answer its calls, check its estimates."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gridveil_hil._fleet.made_up import MadeUpFeeder, MadeUpGroup
from gridveil_hil._fleet.wire import RawClient
from gridveil_protocol._topics import ROOT, feeder_topic

TOPICS = (f"{ROOT}/+/+/call", f"{ROOT}/+/estimate", "gridveil/headend/+/status")

# Real fleets spread their load by ready delays. Here a feeder starts when another is done, to find the top speed.
_FEEDERS_AT_ONCE = 20
_STALLED_S = 120


@dataclass
class RoundRun:
    seconds: float = 0.0
    messages: int = 0  # sent to the head-end
    complete: int = 0  # feeders whose estimate came with every sum
    wrong_sums: int = 0
    latencies_s: list[float] = field(default_factory=list)  # from sending a feeder's last report to its estimate


def wait_until_online(client: RawClient, check: Callable[[], None]) -> None:
    """`check` raises if the head-end has died. A status from before must have been read already."""
    while not any(_state(topic, payload) == "online" for topic, payload in client.poll(0.1)):
        check()


def wait_until_offline(client: RawClient) -> None:
    while not any(_state(topic, payload) == "offline" for topic, payload in client.poll(0.1)):
        pass


def run_round(
    client: RawClient, feeders: Sequence[MadeUpFeeder], round_s: int, progress: Callable[[int], None]
) -> RoundRun:
    """`progress` is told how many feeders are done, and raises if the head-end has died."""
    run = RoundRun()
    waiting = list(reversed(feeders))
    groups: dict[str, MadeUpGroup] = {}  # by call topic
    active: dict[str, MadeUpFeeder] = {}  # by estimate topic
    reported_s: dict[str, float] = {}  # by feeder
    started_s = heard_s = time.perf_counter()
    while (waiting or active) and time.perf_counter() - heard_s < _STALLED_S:
        if waiting and len(active) < _FEEDERS_AT_ONCE:
            feeder = waiting.pop()
            active[feeder_topic(feeder.name, "estimate")] = feeder
            groups |= {group.call_topic: group for group in feeder.groups}
            run.messages += _send(client, feeder.announcements(round_s))
        for topic, payload in client.poll(0 if waiting and len(active) < _FEEDERS_AT_ONCE else 0.1):
            heard_s = time.perf_counter()
            if group := groups.get(topic):
                run.messages += _send(client, group.reports(payload))
                reported_s[group.feeder] = time.perf_counter()
            elif topic in active and (estimate := json.loads(payload))["round"] == round_s:
                feeder = active.pop(topic)
                run.latencies_s.append(heard_s - reported_s.get(feeder.name, heard_s))
                _score(run, feeder, [estimate["drops"][group.drop]["sum"] for group in feeder.groups], round_s)
        progress(len(feeders) - len(waiting) - len(active))
    run.seconds = time.perf_counter() - started_s
    return run


def _send(client: RawClient, messages: list[tuple[str, bytes]]) -> int:
    for topic, payload in messages:
        client.publish(topic, payload)
    return len(messages)


def _score(run: RoundRun, feeder: MadeUpFeeder, sums: list[float | None], round_s: int) -> None:
    run.complete += None not in sums
    pairs = zip(feeder.groups, sums, strict=True)
    run.wrong_sums += sum(value is not None and value != group.noisy_sum(round_s) for group, value in pairs)


def _state(topic: str, payload: bytes) -> str | None:
    return str(json.loads(payload)["state"]) if topic.startswith("gridveil/headend/") else None
