"""`gridveil-hil bench`."""

from gridveil._cli._group import LazyGroup

_BENCHES = ("meter", "clamp", "estimators", "accuracy", "files", "faults", "alarms", "fleet", "web")

command = LazyGroup(
    "bench",
    {name: f"gridveil_hil._cli.bench_{name}" for name in _BENCHES},
    help="Measure cost, speed and resilience.",
)
