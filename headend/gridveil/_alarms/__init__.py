"""Alarms on a feeder's estimates. No I/O: rounds go in, and events come out."""

from gridveil._alarms.feeder import AlarmEvent, FeederAlarms
from gridveil._alarms.overload import overload_probability
from gridveil._alarms.settings import AlarmSettings

__all__ = ["AlarmEvent", "AlarmSettings", "FeederAlarms", "overload_probability"]
