"""Sums over a tree: a line carries the loads of the drop it feeds and of all drops beyond."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridveil._errors import GridveilError
from gridveil._records import Floats

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Tree:
    """Drops in depth-first order, where each subtree is one run, so its sum is a difference of running totals."""

    order: Indices  # (..., drops)
    start: Indices  # where each drop's run starts in `order`
    stop: Indices

    @classmethod
    def of(cls, parents: Indices | Sequence[int]) -> Self:
        """From each drop's parent as an index, or -1 for the substation."""
        parent_of = [int(parent) for parent in parents]
        order = _depth_first(parent_of)
        size = [1] * (len(order) + 1)  # the last entry, -1, is the substation's
        for drop in reversed(order):
            size[parent_of[drop]] += size[drop]
        start = np.argsort(order)
        return cls(np.array(order, dtype=np.intp), start, start + np.array(size[:-1], dtype=np.intp))

    @classmethod
    def stack(cls, trees: Sequence["Tree"]) -> Self:
        """One tree for each entry of a batch. All have the same number of drops."""
        return cls(*(np.stack([getattr(tree, name) for tree in trees]) for name in ("order", "start", "stop")))

    def sums(self, values: Floats) -> Floats:
        """Each line's sum of finite values (..., drops)."""
        return self.row_sums(values[..., None])[..., 0]

    def row_sums(self, rows: Floats) -> Floats:
        """Each line's sum of rows (..., drops, columns)."""
        ordered = _take_rows(rows, self.order)
        totals = np.zeros((*ordered.shape[:-2], ordered.shape[-2] + 1, ordered.shape[-1]))
        np.cumsum(ordered, axis=-2, out=totals[..., 1:, :])
        return _take_rows(totals, self.stop) - _take_rows(totals, self.start)


def _depth_first(parents: list[int]) -> list[int]:
    children: dict[int, list[int]] = {}
    for drop, parent in enumerate(parents):
        children.setdefault(parent, []).append(drop)
    order, waiting = [], children.pop(-1, [])
    while waiting:
        order.append(waiting.pop())
        waiting.extend(children.pop(order[-1], ()))
    if len(order) < len(parents):
        raise GridveilError(f"drop {min(set(range(len(parents))) - set(order))} has no path to the substation")
    return order


def _take_rows(rows: Floats, index: Indices) -> Floats:
    if index.ndim == 1:
        return rows.take(index, axis=-2)
    return np.take_along_axis(rows if rows.ndim > 2 else rows[None], index[..., None], axis=-2)
