"""The `gridveil` command."""

import click

from gridveil._cli._group import LazyGroup

_COMMANDS = (
    "init",
    "fit",
    "estimate",
    "privacy",
    "tradeoff",
    "plan",
    "key",
    "check",
    "run",
    "mosquitto",
    "backup",
    "migrate",
    "cluster",
)

main = click.version_option(package_name="gridveil")(
    LazyGroup(
        "gridveil",
        {name: f"gridveil._cli.{name}" for name in _COMMANDS},
        help="Estimate a feeder's loads and line currents from private smart-meter sums.",
    )
)
