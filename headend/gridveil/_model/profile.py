"""Patterns of the day and the week, with what chance alone would explain taken out."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from gridveil._model.calendar import SATURDAY, WEEK_DAYS, Calendar, Integers
from gridveil._model.history import group_sums
from gridveil._records import Floats

_TINY = 1e-30
# One day is much like the next, so a mean over days is noisier than their number says, by a factor such as these.
_DAYS_ALIKE = (0.5, 1.0, 1.5, 2.0, 3.0, 5.0)
_FUTURE = 1.5  # and the weeks to come differ from the history more than its blocks do from each other
_WEEKS_ALIKE = 3.0
_BLOCKS = 3  # of days, each held out in turn to choose that factor
_ALONE_EVIDENCE = 3.0  # how much clearer a pattern must be to count in one column when the others lack it
_LEAST_SPARE_DAYS = 3
_SMOOTHING_H = 0.5
_POOLED_DAYS = 8.0  # the weight of all drops' variance profile in each one's


def slot_means(values: Floats, calendar: Calendar) -> Floats:
    """(slots, columns). A slot without values takes after its neighbours, and a column without any is 0."""
    sums, counts = group_sums(values, calendar.slot, calendar.slots)
    means, slots = sums / np.maximum(counts, 1), np.arange(calendar.slots)
    for column in np.flatnonzero((counts == 0).any(axis=0) & (counts > 0).any(axis=0)):
        seen = counts[:, column] > 0
        means[:, column] = np.interp(slots, slots[seen], means[seen, column], period=calendar.slots)
    return means


def smoothed(by_slot: Floats, width_h: float = _SMOOTHING_H) -> Floats:
    smooth: Floats = gaussian_filter1d(by_slot, width_h * len(by_slot) / 24, axis=0, mode="wrap")
    return smooth


def days_seen(values: Floats, calendar: Calendar) -> Floats:
    """For each column, on how many days a slot has a value, on average over the slots that have any."""
    seen = _by_day(values, calendar)[1].sum(axis=0)
    days: Floats = seen.sum(axis=0) / np.maximum((seen > 0).sum(axis=0), 1)
    return days


def slot_variance(departures: Floats, calendar: Calendar) -> Floats:
    """(slots, columns) of departures from a mean that was fitted to the same days."""
    variance, days = smoothed(slot_means(departures**2, calendar)), days_seen(departures, calendar)
    level = variance.mean(axis=0)
    pooled = (variance / (level + _TINY)).sum(axis=1, keepdims=True) / max(1, np.count_nonzero(level))
    variance = (variance * days + pooled * level * _POOLED_DAYS) / (days + _POOLED_DAYS)
    # A load that never varied at some hour, such as solar by night, still may.
    variance = np.maximum(variance, 0.02 * level) * (days + 1) / np.maximum(days - 1, 1)
    return np.asarray(variance)


def daily_correction(mean: Floats, departures: Floats, calendar: Calendar) -> Floats:
    """What to add to the drops' slot means, to draw each toward the total's daily shape where it differs by chance."""
    basis = np.stack([np.ones(len(mean)), mean.sum(axis=1)], axis=1)
    own = mean - basis @ np.linalg.lstsq(basis, mean)[0]
    grid, seen = _by_day(departures, calendar)
    days = np.maximum(seen.mean(axis=1).sum(axis=0), 1)
    noise, errors = _power(grid).sum(axis=0) / days, np.zeros(len(_DAYS_ALIKE))
    for block in np.array_split(np.flatnonzero(seen.any(axis=(1, 2))), _BLOCKS):
        held_sum, held_count = grid[block].sum(axis=0), seen[block].sum(axis=0)
        rest_count = np.maximum(seen.sum(axis=0) - held_count, 1)
        rest, held = own - held_sum / rest_count, own + held_sum / np.maximum(held_count, 1)
        for index, alike in enumerate(_DAYS_ALIKE):
            guess = rest + _correction(rest, alike * noise / rest_count.mean(axis=0))
            errors[index] += (held_count * (guess - held) ** 2 / (noise.mean(axis=0) + _TINY)).sum()
    return _correction(own, _FUTURE * _DAYS_ALIKE[int(errors.argmin())] * noise / days)


def _correction(pattern: Floats, noise: Floats) -> Floats:
    change = _denoised(pattern, noise) - pattern
    centred: Floats = change - change.mean(axis=0)
    return centred


def weekly_pattern(departures: Floats, calendar: Calendar) -> Floats:
    """(weekdays, slots, columns): how the weekend, and then each day, differs from the mean day."""
    grid, seen = _by_day(departures, calendar)
    weekday = (calendar.weekday[0] + np.arange(len(grid))) % WEEK_DAYS
    pattern = np.zeros((WEEK_DAYS, *grid.shape[1:]))
    for kinds in ((np.arange(WEEK_DAYS) >= SATURDAY).astype(np.int64), np.arange(WEEK_DAYS)):
        pattern += _kind_patterns((grid - pattern[weekday]) * seen, seen, kinds[weekday], kinds.max() + 1)[kinds]
    return pattern


def _kind_patterns(grid: Floats, seen: Floats, kind: Integers, kinds: int) -> Floats:
    counts = np.stack([seen[kind == each].sum(axis=0) for each in range(kinds)])
    means = np.stack([grid[kind == each].sum(axis=0) for each in range(kinds)]) / np.maximum(counts, 1)
    days = np.maximum(counts.mean(axis=1), _TINY)
    spare = days.sum(axis=0) - (days > _TINY).sum(axis=0)
    noise = _power((grid - means[kind]) * seen).sum(axis=0) / np.maximum(spare, 1)
    chance = 1 / np.maximum(days, 1) - 1 / np.maximum(days.sum(axis=0), 1)
    patterns = np.stack(
        [_denoised(mean, _WEEKS_ALIKE * noise * part) for mean, part in zip(means, chance, strict=True)]
    )
    return np.where(spare >= _LEAST_SPARE_DAYS, patterns, 0.0)


def _denoised(pattern: Floats, noise: Floats) -> Floats:
    """A Wiener filter on the harmonics of the day. `noise` is the power that chance gives each (harmonics, columns)."""
    level = noise.mean(axis=0) + _TINY
    has_noise = level > 1e-12 * level.max()
    power, noise = (uniform_filter1d(values / level * has_noise, 5, axis=0) for values in (_power(pattern), noise))
    together = 1 - noise.sum(axis=1, keepdims=True) / (power.sum(axis=1, keepdims=True) + _TINY)
    gain = np.maximum(together, 1 - _ALONE_EVIDENCE * noise / (power + _TINY)).clip(0, 1)
    return np.fft.irfft(np.fft.rfft(pattern, axis=0) * gain, len(pattern), axis=0)


def _power(by_slot: Floats) -> Floats:
    power: Floats = np.abs(np.fft.rfft(by_slot, axis=-2)) ** 2
    return power


def _by_day(values: Floats, calendar: Calendar) -> tuple[Floats, Floats]:
    """(days, slots, columns): the mean of each slot of each day or 0, and 1 where there is one."""
    day = calendar.day - calendar.day[0]
    day = day.clip(0)  # a clock that goes back over midnight
    shape = (int(day.max()) + 1, calendar.slots, values.shape[1])
    sums, counts = group_sums(values, day * calendar.slots + calendar.slot, shape[0] * shape[1])
    return (sums / np.maximum(counts, 1)).reshape(shape), np.minimum(counts, 1).reshape(shape)
