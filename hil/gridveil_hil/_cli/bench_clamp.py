"""`gridveil-hil bench clamp`."""

import json
from statistics import fmean

import click
from rich.console import Console
from rich.table import Table

from gridveil_hil._hardware.waveforms import DISTORTED, RECTIFIER, SINE, Mains, SampledMains

_BURSTS_A_MINUTE = 64
# Each load's harmonics, the lag of its current in degrees, and the most that fits the ADC's range, in amperes.
_LOADS = ((SINE, 180.0, 110.0), (DISTORTED, 30.0, 75.0), (RECTIFIER, 0.0, 55.0))


def _errors_percent(mains: Mains, with_voltage: bool, seed: int) -> tuple[float, float]:
    """Of the mean over a minute, and of the worst burst."""
    sampled = SampledMains(mains, seed)
    readings_a = sampled.readings_a(sampled.clamp(with_voltage), _BURSTS_A_MINUTE)
    truth_a = mains.active_a if with_voltage else mains.current_a
    errors = [100 * (reading_a / truth_a - 1) for reading_a in readings_a]
    return abs(fmean(errors)), max(map(abs, errors))


def _measure(current_a: float | None, with_voltage: bool, seed: int) -> dict[str, object]:
    cases = [
        Mains(current_a or full_scale_a, frequency_hz, lag_degrees, harmonics)
        for harmonics, lag_degrees, full_scale_a in _LOADS
        for frequency_hz in (49.8, 60.1)
    ]
    errors = [_errors_percent(mains, with_voltage, seed * len(cases) + index) for index, mains in enumerate(cases)]
    return {
        "quantity": "active" if with_voltage else "rms",
        "current": f"{current_a} A" if current_a else "full scale",
        "minute_error_percent": round(max(minute for minute, _ in errors), 2),
        "burst_error_percent": round(max(burst for _, burst in errors), 2),
    }


@click.command("clamp")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the noise and jitter.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(seed: int, as_json: bool) -> None:
    """Measure the current clamp's error on simulated 12-bit waveforms."""
    rows = [_measure(current_a, with_voltage, seed) for with_voltage in (False, True) for current_a in (1, 10, None)]
    if as_json:
        click.echo(json.dumps(rows, indent=2))
        return
    table = Table("quantity", "current", "mean of a minute, %", "one burst, %", title="Worst error of six waveforms")
    for row in rows:
        table.add_row(*map(str, row.values()))
    Console().print(table)
