"""The Pico W and Pico 2 W."""

import time

import machine

from ._chip import WATCHDOG_MS, Chip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._burst import Adc

_HARDWARE_WATCHDOG_MS = 8000  # the RP2040 allows 8388
_RELAY_MS = 1000
_WATCHDOG_CTRL = {"RP2040": 0x40058000, "RP2350": 0x400D8000}
_CLEAR_BITS = 0x3000  # writing at this offset from a register clears bits in it
_ENABLE = 1 << 30


class Pico(Chip):
    """The hardware watchdog is shorter than a DNS timeout or the gap between P1 telegrams, so a timer relays to it."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.adc_pins = range(26, 29)
        self.uarts = (0, 1)
        self.led_pin = "LED"
        self.wifi_options = {}
        self._timer: machine.Timer | None = None

    def adc(self, pin: int) -> "Adc":
        from ._burst import Adc

        read = machine.ADC(machine.Pin(pin)).read_u16
        return Adc(read, shift=1, step_nv=3_300_000_000 >> 15, low_mv=20, high_mv=3280, bits=12)

    def start_watchdog(self) -> None:
        self.feed_watchdog()
        self._watchdog = machine.WDT(timeout=_HARDWARE_WATCHDOG_MS)
        self._timer = machine.Timer(-1, mode=machine.Timer.PERIODIC, period=_RELAY_MS, callback=self._relay)

    def feed_watchdog(self) -> None:
        self._fed_ticks = time.ticks_ms()

    def release_watchdog(self) -> None:
        machine.mem32[_WATCHDOG_CTRL[self.name] + _CLEAR_BITS] = _ENABLE  # MicroPython has no call for this
        if self._timer:
            self._timer.deinit()

    def _relay(self, _: machine.Timer) -> None:
        if time.ticks_diff(time.ticks_ms(), self._fed_ticks) < WATCHDOG_MS - _HARDWARE_WATCHDOG_MS:
            self._watchdog.feed()
