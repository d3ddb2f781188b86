"""What the commands print: tables in which users' names stay text, and JSON."""

import math
from collections.abc import Iterable
from typing import Any

import click
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table

_PROSE_COLUMNS = 100


def plain_table(first_heading: str, *headings: str) -> Table:
    """Labels on the left and figures on the right. A narrow terminal folds a figure, and never cuts it."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption_justify="left")
    table.add_column(first_heading, overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def show(blocks: Iterable[RenderableType]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, _PROSE_COLUMNS) if console.is_terminal else _PROSE_COLUMNS
    for index, block in enumerate(blocks):
        if index:
            click.echo()
        with console.capture() as captured:
            console.print(block)
        click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()), color=console.is_terminal)


def without_infinity(value: Any) -> Any:
    """JSON has no infinity, so "no bound" is null."""
    if isinstance(value, dict):
        return {key: without_infinity(item) for key, item in value.items()}
    return None if value == math.inf else value
