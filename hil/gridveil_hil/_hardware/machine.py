"""The `machine` module of a simulated chip. It refuses what the real one refuses."""

import errno

from gridveil_hil._hardware.clock import Reset

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from gridveil_hil._hardware.world import World

_ADC_READ_US = 250
_ADC_CODES = 4095
_CLEAR_ALIAS = 0x3000
_WATCHDOG_ENABLE = 1 << 30

_world: "World"  # one chip to a process, as with the module that this stands for


class Pin:
    IN = 0
    OUT = 1

    def __init__(self, number: int | str, mode: int = IN) -> None:
        if number not in _world.limits.pins or (mode == Pin.OUT and number in _world.limits.input_only_pins):
            raise ValueError("invalid pin")
        self.number = number

    def value(self, level: object) -> None:
        _world.machine.levels[self.number] = bool(level)


class _PicoAdc:
    def __init__(self, pin: Pin) -> None:
        limits = _world.limits
        if pin.number not in limits.adc_pins and pin.number not in limits.radio_adc_pins:
            raise ValueError("invalid pin")
        self._pin = pin.number
        self._range_mv = limits.adc_range_mv
        self._noise = 1

    def read_u16(self) -> int:
        code = self._code()
        return code << 4 | code >> 8

    def _code(self) -> int:
        if self._pin in _world.limits.radio_adc_pins and _world.network.station.active():
            raise OSError(errno.ETIMEDOUT)
        _world.clock.elapsed_us += _ADC_READ_US
        low_mv, high_mv = self._range_mv
        signal_mv = 1000 * _world.signal_v(self._pin, _world.clock.elapsed_us / 1e6)
        self._noise = self._noise * 75 % 65_537
        code = round((signal_mv - low_mv) / (high_mv - low_mv) * _ADC_CODES) + self._noise % 5 - 2
        return max(0, min(_ADC_CODES, code))


class _Esp32Adc(_PicoAdc):
    ATTN_0DB = 0
    ATTN_11DB = 3

    def __init__(self, pin: Pin, atten: int = ATTN_0DB) -> None:
        super().__init__(pin)
        if atten != self.ATTN_11DB:
            self._range_mv = (100, 950)

    def read_uv(self) -> int:
        """In whole millivolts, as the driver gives them."""
        low_mv, high_mv = self._range_mv
        return 1000 * (low_mv + self._code() * (high_mv - low_mv) // _ADC_CODES)


class UART:
    INV_RX = 4

    def __init__(self, number: int, *, rx: Pin, rxbuf: int = 256, **line: object) -> None:
        if rx.number not in _world.limits.uart_rx_pins.get(number, ()):
            raise ValueError("bad RX pin")
        self._line = line
        self._capacity = rxbuf
        self._buffer = b""
        _world.machine.uart = self

    def arrive(self, data: bytes, **line: object) -> None:
        """Bytes come down the wire. A full buffer drops them, and other line settings garble them."""
        if any(self._line.get(name) != value for name, value in line.items()):
            data = bytes([byte | 128 for byte in data])
        self._buffer = (self._buffer + data)[: self._capacity]

    def read(self, count: int) -> bytes | None:
        data, self._buffer = self._buffer[:count], self._buffer[count:]
        return data or None


class WDT:
    def __init__(self, *, timeout: int) -> None:
        if not 0 < timeout <= _world.limits.watchdog_max_ms:
            raise ValueError("timeout out of range")
        self.feed()
        _world.clock.watchdog_ms = timeout

    def feed(self) -> None:
        _world.clock.fed_ms = _world.clock.now_ms()


class Timer:
    ONE_SHOT = 0
    PERIODIC = 1

    def __init__(self, number: int, *, mode: int, period: int, callback: "Callable[[Any], object]") -> None:
        if (number == -1) == _world.limits.is_esp32:
            raise ValueError("Timer doesn't exist")
        _world.clock.timers[self] = (_world.clock.now_ms() + period, period * mode, callback)

    def deinit(self) -> None:
        _world.clock.timers.pop(self, None)


class RTC:
    def datetime(self, fields: tuple[int, ...]) -> None:
        year, month, day, _, hour, minute, second, _ = fields
        _world.time.set_date(year, month, day, 3600 * hour + 60 * minute + second)


class _Registers:
    def __setitem__(self, address: int, bits: int) -> None:
        if (address, bits) != (_world.limits.watchdog_register + _CLEAR_ALIAS, _WATCHDOG_ENABLE):
            raise Reset("a write to an unknown register")
        _world.clock.watchdog_ms = None


class Machine:
    def __init__(self, world: "World") -> None:
        global _world
        _world = world
        self.Pin, self.UART, self.WDT, self.Timer, self.RTC = Pin, UART, WDT, Timer, RTC
        self.ADC = _Esp32Adc if world.limits.is_esp32 else _PicoAdc
        self.mem32 = _Registers()
        self.levels: dict[int | str, bool] = {}  # of the output pins
        self.uart: UART | None = None

    def reset(self) -> None:
        raise Reset("machine.reset")
