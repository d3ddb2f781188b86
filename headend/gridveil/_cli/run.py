"""`gridveil run`."""

from pathlib import Path

import click


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
def command(config: Path) -> None:
    """Run the head-end: call the meters, estimate each round, store and publish.

    SIGHUP reloads CONFIG and the files that it names. SIGTERM or Ctrl-C stops.
    """
    from gridveil._daemon.service import run

    run(config)
