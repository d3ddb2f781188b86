"""The fleet's status for Prometheus. Nothing is labelled by feeder, so the series stay few in any fleet."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridveil._web.fleet import Document

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def exposition(status: Document) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Status(status))
    return generate_latest(registry)


class _Status(Collector):
    def __init__(self, status: Document) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield GaugeMetricFamily("gridveil_healthy", "1 if /healthz lists no problem", status["healthy"])
        feeders = GaugeMetricFamily("gridveil_feeders", "Feeders, by the state of their estimate", labels=["state"])
        for state, count in status["feeders"].items():
            feeders.add_metric([state], count)
        yield feeders
        yield GaugeMetricFamily("gridveil_meters", "Meters in the feeder files", status["meters"])
        yield GaugeMetricFamily("gridveil_meters_online", "Meters online on live feeders", status["online"])
        yield GaugeMetricFamily("gridveil_alarms_active", "Alarms raised and not cleared", status["alarms"])
        if status["loading"] is not None:
            yield GaugeMetricFamily("gridveil_worst_loading_ratio", "Of any live line to its rating", status["loading"])
        yield from _of_headends(status["headends"])


def _of_headends(headends: list[Document]) -> list[Metric]:
    up = GaugeMetricFamily("gridveil_headend_up", "1 if the head-end is online", labels=["headend"])
    messages = CounterMetricFamily("gridveil_messages", "By what became of them", labels=["headend", "verdict"])
    events = CounterMetricFamily("gridveil_events", "Estimates, sums, retries and so on", labels=["headend", "event"])
    for headend in headends:
        up.add_metric([headend["name"]], headend["state"] == "online")
        for name, count in headend["counters"].items():
            family = messages if name.startswith("messages_") else events
            family.add_metric([headend["name"], name.removeprefix("messages_")], count)
    return [up, messages, events]
