"""`gridveil-hil bench`."""

from gridveil._cli._group import LazyGroup

command = LazyGroup(
    "bench",
    {name: f"gridveil_hil._cli.bench_{name}" for name in ("meter", "estimators", "files", "faults", "alarms", "fleet")},
    help="Measure cost, speed and resilience.",
)
