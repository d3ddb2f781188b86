"""The one large array of a table. It grows and is rearranged in place, as there may be no room for two."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gridveil._errors import GridveilError
from gridveil._records import Floats
from gridveil._tables import limits

Matrix = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]

_UNFILLED = -np.inf  # NaN is a gap that the file states, and so fills a cell
_NO_ROW = -1
_ROOM_FOR_GAPS = 1.1
_SLICE_VALUES = 2**21


def slices(count: int, values_each: int) -> Iterator[slice]:
    """Parts of `count` rows or columns that are small enough for temporary copies."""
    step = max(1, _SLICE_VALUES // max(1, values_each))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def value_counts(values: Matrix) -> Integers:
    """For each column, how many values are not gaps."""
    counts: Integers = np.zeros(values.shape[1], dtype=np.int64)
    for part in slices(*values.shape):
        counts += np.count_nonzero(~np.isnan(values[part]), axis=0)
    return counts


def check_size(rows: int, columns: int) -> None:
    if rows > limits.MAX_ROWS or rows * columns > limits.MAX_VALUES:
        raise GridveilError(
            f"{rows:,} times of {columns:,} meters are over the limit of {limits.MAX_ROWS:,} times and "
            f"{limits.MAX_VALUES:,} values; use a shorter period"
        )


def keep_columns(values: Matrix, columns: list[int]) -> Matrix:
    """Overwrites `values`."""
    if columns == list(range(values.shape[1])):
        return values
    narrow = values.reshape(-1)[: len(values) * len(columns)].reshape(len(values), len(columns))
    for part in slices(*values.shape):
        narrow[part] = values[part].take(columns, axis=1)
    return narrow


def move_rows(values: Matrix, targets: Integers, rows: int) -> Matrix:
    """A matrix of `rows` with each row at its target, or left out for -1, and NaN elsewhere. Overwrites `values`."""
    check_size(rows, values.shape[1])
    if rows == len(values) and (targets == np.arange(rows)).all():
        return values
    if rows > len(values):
        values = _lengthened(values, rows)
    pending = targets.tolist() + [_NO_ROW] * (len(values) - len(targets))
    for start in range(len(targets)):
        # Follow the chain of displaced rows until one lands on a row that is free.
        target, pending[start] = pending[start], _NO_ROW
        carried = values[start].copy() if target not in (_NO_ROW, start) else None
        while carried is not None:
            following, pending[target] = pending[target], _NO_ROW
            displaced = values[target].copy() if following != _NO_ROW else None
            values[target] = carried
            target, carried = following, displaced
    is_gap = np.ones(rows, dtype=np.bool_)
    is_gap[targets[targets != _NO_ROW]] = False
    values[:rows][is_gap] = np.nan
    return values[:rows]


def _lengthened(values: Matrix, rows: int) -> Matrix:
    """Into the room that `GrowingMatrix` leaves, where that is enough."""
    size, memory = rows * values.shape[1], values.base
    if memory is not None and memory.size >= size:
        return memory.reshape(-1)[:size].reshape(rows, -1)
    longer = np.empty((rows, values.shape[1]), values.dtype)
    longer[: len(values)] = values
    return longer


class GrowingMatrix:
    """Rows in the order in which the file first shows them. A time that the file repeats gets a further row."""

    def __init__(self, columns: int, dtype: DTypeLike) -> None:
        self.rows = 0
        self._columns = columns
        self._cells: Matrix = np.empty(0, dtype)
        self._stamp_ids: list[int] = []
        self._lines: list[int] = []
        self._layers: list[Integers] = []  # for the first, second, ... use of each time: its row

    def append(self, stamp_ids: Integers, lines: Integers, values: Floats) -> None:
        with np.errstate(over="ignore"):  # what overflows is screened out later
            self._grow(stamp_ids, lines)[:] = values

    def scatter(self, stamp_ids: Integers, lines: Integers, columns: Integers, values: Floats) -> None:
        for layer in range(limits.MAX_REPEATS):
            if not len(values):
                return
            places = self._rows_in(layer, stamp_ids, lines) * self._columns + columns
            # Each value marks its cell if that is free, the first last; those whose mark stays have won.
            before = self._cells[places]
            order = np.arange(len(places), dtype=self._cells.dtype)
            self._cells[places[::-1]] = np.where(before == _UNFILLED, order, _UNFILLED)[::-1]
            lost = self._cells[places] != order
            clamped = values.clip(-1e38, 1e38)
            if not lost.any():
                self._cells[places] = clamped
                return
            self._cells[places] = before
            self._cells[places[~lost]] = clamped[~lost]
            stamp_ids, lines, columns, values = stamp_ids[lost], lines[lost], columns[lost], values[lost]
        raise GridveilError(
            f"line {lines[0]}: over {limits.MAX_REPEATS} rows have this name and time; "
            "the column of times, or of the time of day, is missing or not readable"
        )

    def finish(self) -> tuple[Matrix, list[int], list[int]]:
        """The values, with each row's stamp and first line."""
        size = self.rows * self._columns
        self._cells.resize(int(size * _ROOM_FOR_GAPS), refcheck=False)
        values = self._cells[:size].reshape(self.rows, self._columns)
        if not self._layers:
            return values, self._stamp_ids, self._lines
        for part in slices(*values.shape):
            values[part][values[part] == _UNFILLED] = np.nan
        order = np.argsort(self._lines)
        values = move_rows(values, np.argsort(order), self.rows)
        return values, [self._stamp_ids[row] for row in order], [self._lines[row] for row in order]

    def _grow(self, stamp_ids: Integers, lines: Integers) -> Matrix:
        start, self.rows = self.rows, self.rows + len(stamp_ids)
        check_size(self.rows, self._columns)
        self._cells.resize(self.rows * self._columns, refcheck=False)  # the allocator moves pages, not bytes
        self._stamp_ids += stamp_ids.tolist()
        self._lines += lines.tolist()
        return self._cells[start * self._columns :].reshape(-1, self._columns)

    def _rows_in(self, layer: int, stamp_ids: Integers, lines: Integers) -> Integers:
        if layer == len(self._layers):
            self._layers.append(np.empty(0, dtype=np.int64))
        rows = self._layers[layer]
        if (short := stamp_ids.max() + 1 - len(rows)) > 0:
            rows = self._layers[layer] = np.append(rows, np.full(short, _NO_ROW))
        found: Integers = rows[stamp_ids]
        if (is_new := found == _NO_ROW).any():
            new_ids, first = np.unique(stamp_ids[is_new], return_index=True)
            rows[new_ids] = np.arange(self.rows, self.rows + len(new_ids))
            self._grow(new_ids, lines[is_new][first])[:] = _UNFILLED
            found = rows[stamp_ids]
        return found
