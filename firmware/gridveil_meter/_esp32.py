"""The ESP32 and ESP32-S3."""

import machine

from ._chip import WATCHDOG_MS, Chip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._burst import Adc

_RELEASED_MS = 3_600_000


class Esp32(Chip):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.adc_pins = range(32, 40) if name == "ESP32" else range(1, 11)  # ADC1: the radio takes ADC2
        self.uarts = (1, 2)  # 0 is the console
        self.wifi_options = {"reconnects": 0}  # or the driver retries without a pause

    def adc(self, pin: int) -> "Adc":
        from ._burst import Adc

        # Only read_uv applies the factory calibration, and 11 dB gives the widest range.
        read = machine.ADC(machine.Pin(pin), atten=machine.ADC.ATTN_11DB).read_uv
        return Adc(read, shift=7, step_nv=128_000, low_mv=150, high_mv=2450, bits=12)

    def start_watchdog(self) -> None:
        self._watchdog = machine.WDT(timeout=WATCHDOG_MS)

    def feed_watchdog(self) -> None:
        self._watchdog.feed()

    def release_watchdog(self) -> None:
        # It cannot be stopped, but it can be given a new timeout.
        machine.WDT(timeout=_RELEASED_MS).feed()
