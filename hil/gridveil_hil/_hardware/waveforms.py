"""Seeded mains waveforms as an ADC sees them, for measuring the clamp's accuracy. CPython only."""

import math
import random
from dataclasses import dataclass

from gridveil_meter._board import TICKS_PERIOD, Board
from gridveil_meter._burst import Adc
from gridveil_meter._clamp import Clamp

_REFERENCE_V = 3.3
_VOLTAGE_PEAK_V = 1.2
_PAUSE_S = 0.73

# Order, size relative to the fundamental, and phase.
Harmonics = tuple[tuple[int, float, float], ...]
SINE: Harmonics = ()
DISTORTED: Harmonics = ((2, 0.03, 0.4), (3, 0.25, 2.6), (5, 0.12, 0.7), (7, 0.06, 2.1), (13, 0.03, 1.0))
RECTIFIER: Harmonics = ((3, 0.8, math.pi), (5, 0.55, 0.0), (7, 0.3, math.pi), (9, 0.12, 0.0))


@dataclass(frozen=True)
class Mains:
    """A load and the circuit that measures it."""

    current_a: float  # true RMS
    frequency_hz: float = 50.1
    lag_degrees: float = 0.0  # 180 is export
    harmonics: Harmonics = DISTORTED
    ma_per_volt: int = 100_000
    bits: int = 12
    noise_codes: float = 3.0  # standard deviation
    bias_v: float = 1.65
    drift_v: float = 0.05  # of the bias, each way over a minute
    read_us: float = 100.0  # each read takes from half to one and a half times this
    pause_chance: float = 0.001  # that a read is held up for 1 to 3 ms, as by the radio
    voltage_lead_us: float = 0.0

    @property
    def fundamental_a(self) -> float:
        return self.current_a / math.sqrt(1 + sum(size**2 for _, size, _ in self.harmonics))

    @property
    def active_a(self) -> float:
        return self.fundamental_a * math.cos(math.radians(self.lag_degrees))


class SampledMains:
    def __init__(self, mains: Mains, seed: int = 0) -> None:
        self._mains = mains
        self._random = random.Random(seed)
        self._peak_v = math.sqrt(2) * 1000 * mains.fundamental_a / mains.ma_per_volt
        self.time_s = self._random.uniform(0, 60)

    def ticks_us(self) -> int:
        return int(self.time_s * 1e6) % TICKS_PERIOD

    def read_current(self) -> int:
        mains = self._mains
        angle = math.tau * mains.frequency_hz * self._next_time_s() - math.radians(mains.lag_degrees)
        wave = math.sin(angle) + sum(size * math.sin(order * angle + phase) for order, size, phase in mains.harmonics)
        return self._convert(self._peak_v * wave)

    def read_voltage(self) -> int:
        time_s = self._next_time_s() + self._mains.voltage_lead_us / 1e6
        return self._convert(_VOLTAGE_PEAK_V * math.sin(math.tau * self._mains.frequency_hz * time_s))

    def clamp(self, with_voltage: bool = False, **settings: object) -> Clamp:
        """The firmware's own sensor on these pins. It has no board, so call `measure` and not `read`."""
        current, voltage = (
            Adc(read, shift=1, step_nv=int(_REFERENCE_V * 1e9) >> 15, low_mv=20, high_mv=3280, bits=self._mains.bits)
            for read in (self.read_current, self.read_voltage)
        )
        defaults = {"ma_per_volt": self._mains.ma_per_volt, "noise_floor_ca": 10, "reversed": False, "phase_us": 0}
        return Clamp(Board(), self.ticks_us, current, voltage if with_voltage else None, defaults | settings)

    def readings_a(self, clamp: Clamp, bursts: int) -> list[float]:
        readings = []
        for _ in range(bursts):
            readings.append(clamp.measure() / 100)
            self.time_s += _PAUSE_S
        return readings

    def _next_time_s(self) -> float:
        self.time_s += self._mains.read_us * (0.5 + self._random.random()) / 1e6
        if self._random.random() < self._mains.pause_chance:
            self.time_s += self._random.uniform(0.001, 0.003)
        return self.time_s

    def _convert(self, signal_v: float) -> int:
        """Scaled to 16 bits, as by `read_u16`."""
        mains = self._mains
        pin_v = signal_v + mains.bias_v + mains.drift_v * math.sin(math.tau * self.time_s / 60)
        code = round(pin_v / _REFERENCE_V * (1 << mains.bits) + self._random.gauss(0, mains.noise_codes))
        return max(0, min((1 << mains.bits) - 1, code)) << (16 - mains.bits)
