"""The `gridveil-hil` command."""

import click

from gridveil._cli._group import LazyGroup

main = click.version_option(package_name="gridveil")(
    LazyGroup(
        "gridveil-hil",
        {name: f"gridveil_hil._cli.{name}" for name in ("demo", "simulate", "audit", "bench")},
        help="Run the real firmware and head-end against simulated homes, boards and brokers.",
    )
)
