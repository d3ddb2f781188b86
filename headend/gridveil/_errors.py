"""The one error that users see."""

from collections.abc import Iterator
from contextlib import contextmanager


class GridveilError(ValueError):
    """Bad input. The text names the file or argument, the place and the cause."""


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Around the import of what only an optional extra installs."""
    try:
        yield
    except ModuleNotFoundError as error:
        how = f"""run `pip install ".[{extra}]"` in Gridveil's source folder"""
        raise GridveilError(f"{purpose} needs the {error.name} package: {how}") from None
