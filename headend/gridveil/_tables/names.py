"""Finding the feeder's names in a table, also after a spreadsheet has respelt them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

_PADDING = re.compile(r"^[\s\x00\ufeff\u200b]+|[\s\x00\ufeff\u200b]+$")
_UNIT_SUFFIX = re.compile(r"\s*[(\[](?:[km]?wh?|a|(?:l|m3)(?:/\w+)?)[)\]]$")
_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")
_LONGEST_CELL = 300  # that could be a name or a time


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", _PADDING.sub("", cell.strip()[:_LONGEST_CELL]))


class Names:
    """The names that a table may hold, each with its position in `all`."""

    def __init__(self, names: Iterable[str]) -> None:
        self.all = tuple(dict.fromkeys(names))
        self._exact = {name: position for position, name in enumerate(self.all)}

    def find(self, cell: str) -> int | None:
        name = tidy(cell)
        return self._exact[name] if name in self._exact else self._loose.get(_loosely(name))

    def is_exact(self, cell: str) -> bool:
        return tidy(cell) in self._exact

    def count_in(self, cells: Iterable[str]) -> int:
        return len({self.find(cell) for cell in cells} - {None})

    @cached_property
    def _loose(self) -> dict[str, int]:
        keys = [_loosely(name) for name in self.all]
        uses = Counter(keys)
        return {key: position for position, key in enumerate(keys) if key and uses[key] == 1}


def _loosely(name: str) -> str:
    """Less case, a unit in brackets, a guard against formulas, and the zeros that spreadsheets add and drop."""
    key = _UNIT_SUFFIX.sub("", " ".join(unicodedata.normalize("NFKC", name).casefold().split())).removeprefix("'")
    if key.startswith('="') and key.endswith('"'):
        key = key[2:-1]
    number = _WHOLE_NUMBER.fullmatch(key)
    return number[1] if number else key
