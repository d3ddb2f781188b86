"""Progress on stderr: one line that is redrawn on a terminal, and a line every few seconds in a log."""

import sys
import time

import click

_TERMINAL_SPACING_S = 0.1
_LOG_SPACING_S = 5.0


def say(text: str) -> None:
    click.echo(text, err=True)


class Progress:
    """Use it in a `with` block, which ends the line."""

    def __init__(self, what: str, total: int) -> None:
        self._what = what
        self._total = total
        self._is_terminal = sys.stderr.isatty()
        self._started_s = self._shown_s = time.monotonic()
        self._width = 0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            say("")

    def show(self, done: int) -> None:
        now_s = time.monotonic()
        if done < self._total and now_s - self._shown_s < (
            _TERMINAL_SPACING_S if self._is_terminal else _LOG_SPACING_S
        ):
            return
        self._shown_s = now_s
        elapsed_s = now_s - self._started_s
        text = f"{self._what}: {done:,} of {self._total:,}"
        if done >= self._total:
            text += f" in {elapsed_s:.0f} s"
        elif done:
            text += f", about {elapsed_s * (self._total - done) / done:.0f} s left"
        if self._is_terminal:
            self._width = max(self._width, len(text))
            click.echo("\r" + text.ljust(self._width), err=True, nl=False)
        else:
            say(text)
