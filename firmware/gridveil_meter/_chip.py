"""What differs between chips, and finding out which one this is."""

import os

from ._settings import SettingsError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ._burst import Adc

WATCHDOG_MS = 60_000


class Chip:
    adc_pins: range
    uarts: tuple[int, ...]
    led_pin: str | None = None
    wifi_options: dict[str, int]

    def __init__(self, name: str) -> None:
        self.name = name

    def adc(self, pin: int) -> "Adc":
        raise NotImplementedError

    def start_watchdog(self) -> None:
        raise NotImplementedError

    def feed_watchdog(self) -> None:
        raise NotImplementedError

    def release_watchdog(self) -> None:
        """Give an installer time to work, in a way that outlasts a soft reset."""
        raise NotImplementedError

    def check_adc_pin(self, key: str, pin: int) -> None:
        if pin not in self.adc_pins:
            span = f"{self.adc_pins[0]} to {self.adc_pins[-1]}"
            raise SettingsError(
                f"sensor.{key}: must be {span} on the {self.name}; no other ADC pin works with Wi-Fi on"
            )


def this_chip() -> Chip:
    name = os.uname().machine.split(" with ")[-1].replace("-", "")
    if name in ("ESP32", "ESP32S3"):
        from ._esp32 import Esp32

        return Esp32(name)
    if name in ("RP2040", "RP2350"):
        from ._pico import Pico

        return Pico(name)
    raise OSError(f"the {name} is not supported: use an ESP32, ESP32-S3, Pico W or Pico 2 W")
