"""Writes SYNTHETIC tables for feeder.toml into the current folder. No real home was measured.

history.csv       litres per hour and home, for four weeks
measurements.csv  the next two weeks as a head-end would see them, in L/min
truth.csv         each street's real flow in those weeks, in L/min
"""

import csv
import tomllib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

HISTORY_HOURS, MEASURED_HOURS = 28 * 24, 14 * 24
HOURS = np.arange(HISTORY_HOURS + MEASURED_HOURS)
USES = ((6, 14), (50, 1.2), (60, 0.4))  # litres, and times a day: taps and flushes, showers, machines

Table = NDArray[np.float64]


def street_litres(homes: int, rng: np.random.Generator) -> Table:
    """Random uses with a morning and an evening peak, and a street's own slow swings, as from gardens and holidays."""
    hour = HOURS % 24
    shape = 0.1 + np.exp(-(((hour - 7.5) / 1.5) ** 2)) + 0.7 * np.exp(-(((hour - 19) / 3) ** 2))
    swing = np.exp(np.convolve(rng.normal(0, 0.025, len(HOURS) + 71), np.ones(72), "valid"))
    rate = (shape / shape[:24].sum() * swing)[:, None] * rng.lognormal(0, 0.3, homes)
    litres: Table = np.sum([size * rng.poisson(per_day * rate) for size, per_day in USES], axis=0, dtype=np.float64)
    return litres


def write(name: str, columns: list[str], first_hour: int, values: Table) -> None:
    times = np.datetime64("2025-05-05T00:00") + (first_hour + np.arange(len(values))) * np.timedelta64(1, "h")
    with open(name, "w", newline="") as file:
        rows = ([time, *row] for time, row in zip(times, values.round(2).tolist(), strict=True))
        csv.writer(file).writerows([["timestamp", *columns], *rows])


def main() -> None:
    feeder = tomllib.loads(Path(__file__).with_name("feeder.toml").read_text())
    drops, (low, high) = feeder["drop"], feeder["privacy"]["clip"]
    rng = np.random.default_rng(0)
    litres = [street_litres(len(drop["meters"]), rng) for drop in drops]
    write("history.csv", [meter for drop in drops for meter in drop["meters"]], 0, np.hstack(litres)[:HISTORY_HOURS])

    flows = [street[HISTORY_HOURS:] / 60 for street in litres]
    truth = np.column_stack([street.sum(axis=1) for street in flows])
    inlet = truth.sum(axis=1) + rng.normal(0, feeder["substation"]["sigma"], MEASURED_HOURS)
    # Real meters draw exact integer noise in shares; this floating-point stand-in protects nobody.
    noise = rng.laplace(0, (high - low) / feeder["privacy"]["epsilon"], truth.shape)
    sums = np.column_stack([street.clip(low, high).sum(axis=1) for street in flows]) + noise
    names = [drop["name"] for drop in drops]
    write("measurements.csv", ["substation", *names], HISTORY_HOURS, np.column_stack([inlet, sums]))
    write("truth.csv", names, HISTORY_HOURS, truth)


if __name__ == "__main__":
    main()
