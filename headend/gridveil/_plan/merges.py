"""Merging small drops into a neighbour, so that their meters form one group and share one noise."""

from collections.abc import Iterator
from dataclasses import replace

from gridveil._feeder import Drop, Feeder
from gridveil_protocol._wire import MAX_MEMBERS

Merges = tuple[tuple[str, str], ...]  # each drop that goes, and the drop that takes its meters in the end

SMALL_BELOW = (4, 8, 16, 32, 64)  # meters


def merge_options(feeder: Feeder) -> list[Merges]:
    """From the mildest to the boldest."""
    return [merges for merges in dict.fromkeys(_merges_below(feeder, size) for size in SMALL_BELOW) if merges]


def merged(feeder: Feeder, merges: Merges) -> Feeder:
    taker = dict(merges)
    meters: dict[str, tuple[str, ...]] = {}
    for drop in feeder.drops:
        name = taker.get(drop.name, drop.name)
        meters[name] = meters.get(name, ()) + drop.meters
    drops = (
        replace(drop, parent=taker.get(drop.parent, drop.parent), meters=meters[drop.name])
        for drop in feeder.drops
        if drop.name not in taker
    )
    return replace(feeder, drops=tuple(drops))


def taken_by(merges: Merges) -> dict[str, list[str]]:
    takers: dict[str, list[str]] = {}
    for gone, taker in merges:
        takers.setdefault(taker, []).append(gone)
    return takers


def _merges_below(feeder: Feeder, size: int) -> Merges:
    """Joins the smallest group to its smallest neighbour until none under `size` can be joined."""
    drops = {drop.name: drop for drop in feeder.drops if drop.meters}
    small = {name for name, drop in drops.items() if len(drop.meters) < size}
    taker: dict[str, str] = {}
    while small:
        smallest = drops[min(small, key=lambda name: (len(drops[name].meters), name))]
        pairs = list(_pairs(smallest, list(drops.values())))
        small.remove(smallest.name)
        if not pairs:
            continue
        kept, gone = min(pairs, key=lambda pair: len(pair[0].meters) + len(pair[1].meters))
        taker = {name: kept.name if into == gone.name else into for name, into in taker.items()}
        taker[gone.name] = kept.name
        drops[kept.name] = replace(kept, meters=kept.meters + gone.meters)
        del drops[gone.name]
        drops |= {name: replace(drop, parent=kept.name) for name, drop in drops.items() if drop.parent == gone.name}
        small -= {kept.name, gone.name}
        if len(drops[kept.name].meters) < size:
            small.add(kept.name)
    return tuple((drop.name, taker[drop.name]) for drop in feeder.drops if drop.name in taker)


def _pairs(drop: Drop, others: list[Drop]) -> Iterator[tuple[Drop, Drop]]:
    """The drop that stays and the one that goes. A rated line is never lost or changed, as its alarm would be."""
    for other in others:
        if other.name == drop.parent:
            pair, changed = (other, drop), [drop]
        elif other.parent == drop.name:
            pair, changed = (drop, other), [other]
        elif other.parent == drop.parent and other is not drop:
            pair, changed = (other, drop), [drop, other]
        else:
            continue
        is_alike = (other.privacy.clip, other.privacy.colluders) == (drop.privacy.clip, drop.privacy.colluders)
        fits = len(drop.meters) + len(other.meters) <= MAX_MEMBERS
        if is_alike and fits and all(line.rating is None for line in changed):
            yield pair
