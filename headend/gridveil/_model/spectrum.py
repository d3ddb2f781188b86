"""How much of a departure's variance lasts how long: the debiased Whittle likelihood, which also allows for gaps."""

import numpy as np

from gridveil._records import Floats
from gridveil._tracking.states import BANDS, FAST_MEMORIES_S, LEVEL_MEMORIES_S, SHAPE_MEMORY_S
from gridveil_protocol._manifest import DAY_S

_MOST_ROUNDS = 2**14
_POOLED_STEPS = 150
_OWN_STEPS = 30
_POOLED_WEIGHT = 10.0  # of all columns' answer in each one's, in periodogram values
_LEAST_PART = 1e-6


def variance_parts(departures: Floats, interval_s: int) -> Floats:
    """(columns, parts): the white part, the fast parts, the levels and the bands. `departures` has variance 1."""
    present = ~np.isnan(departures)
    rounds = min(len(departures), _MOST_ROUNDS)
    counts = np.cumsum(np.r_[0, present.sum(axis=1)])
    window_counts = counts[rounds:] - counts[: len(counts) - rounds]
    first = len(window_counts) - 1 - int(window_counts[::-1].argmax())  # the latest of the fullest stretches
    departures, present = departures[first : first + rounds], present[first : first + rounds]

    seen = present.sum(axis=0)
    power = np.abs(np.fft.rfft(np.nan_to_num(departures), axis=0)) ** 2 / np.maximum(seen, 1)
    weight = seen / rounds * (power.sum(axis=0) > 0)
    # Taking out the mean day has emptied the harmonics of the day.
    cycles = np.arange(len(power)) / rounds * DAY_S / interval_s
    usable = np.abs(cycles - cycles.round()) > 0.5 / rounds * DAY_S / interval_s
    spectra = _spectra(present, interval_s)[:, usable]
    if not weight.any() or not usable.any():
        return np.tile(np.eye(len(spectra))[0], (departures.shape[1], 1))
    return _likeliest(power[usable].T, spectra, weight)


def _spectra(present: np.ndarray, interval_s: int) -> Floats:
    """The mean periodogram of each part, seen through the same gaps."""
    rounds = len(present)
    lag_s = np.arange(rounds) * float(interval_s)
    pairs = np.fft.irfft((np.abs(np.fft.rfft(present, 2 * rounds, axis=0)) ** 2).sum(axis=1))[:rounds]
    correlations = [lag_s == 0, *(np.exp(-lag_s / memory_s) for memory_s in (*FAST_MEMORIES_S, *LEVEL_MEMORIES_S))]
    for band in BANDS:
        daily = np.cos(2 * np.pi / DAY_S * np.outer(band, lag_s)).mean(axis=0)
        correlations.append(daily * np.exp(-lag_s / SHAPE_MEMORY_S))
    spectra: Floats = 2 * np.fft.rfft(np.array(correlations) * pairs / pairs[0]).real - 1
    return spectra.clip(_LEAST_PART)


def _likeliest(power: Floats, spectra: Floats, weight: Floats) -> Floats:
    """By multiplicative steps, which keep each part positive: first for all columns, then for each from there."""
    mean_power = np.average(power, axis=0, weights=weight)
    pooled = np.full(len(spectra), 1 / len(spectra))
    for _step in range(_POOLED_STEPS):
        model = pooled @ spectra
        pooled = np.maximum(pooled * (spectra @ (mean_power / model**2)) / (spectra @ (1 / model)), _LEAST_PART)
    parts = np.tile(pooled, (len(power), 1))
    for _step in range(_OWN_STEPS):
        model, weighted = parts @ spectra, weight[:, None] * parts
        found = weighted * ((power / model**2) @ spectra.T) + _POOLED_WEIGHT * pooled / parts
        parts *= np.sqrt(found / (weighted * ((1 / model) @ spectra.T) + _POOLED_WEIGHT))
    return parts
