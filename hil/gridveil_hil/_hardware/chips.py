"""The documented limits of each supported chip."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container


class Limits:
    def __init__(
        self,
        machine: str,
        *,
        pins: "Container[int | str]",
        adc_pins: "Container[int | str]",
        radio_adc_pins: "Container[int | str]" = (),
        input_only_pins: "Container[int | str]" = (),
        adc_range_mv: tuple[int, int] = (0, 3300),
        watchdog_max_ms: int = 1 << 30,
        watchdog_register: int = 0,
    ) -> None:
        self.machine = machine
        self.is_esp32 = "ESP32" in machine
        self.pins = pins
        self.adc_pins = adc_pins
        self.radio_adc_pins = radio_adc_pins  # ADC2, which fails while Wi-Fi is on
        self.input_only_pins = input_only_pins
        self.adc_range_mv = adc_range_mv
        self.watchdog_max_ms = watchdog_max_ms
        self.watchdog_register = watchdog_register
        self.epoch_s = 946_684_800 if self.is_esp32 else 0
        self.unset_clock_s = 946_684_800 if self.is_esp32 else 1_609_459_200
        self.uart_rx_pins: "dict[int, Container[int | str]]" = (
            {1: pins, 2: pins} if self.is_esp32 else {0: (1, 13, 17), 1: (5, 9, 21)}
        )


_PICO_PINS: set[int | str] = {"LED"}
_PICO_PINS.update(range(29))

CHIPS = {
    "esp32": Limits(
        "Generic ESP32 module with ESP32",
        pins=set(range(40)) - {20, 24, 28, 29, 30, 31},
        adc_pins=range(32, 40),
        radio_adc_pins=(0, 2, 4, 12, 13, 14, 15, 25, 26, 27),
        input_only_pins=range(34, 40),
        adc_range_mv=(150, 2450),
    ),
    "esp32s3": Limits(
        "Generic ESP32S3 module with ESP32S3",
        pins=set(range(49)) - {22, 23, 24, 25},
        adc_pins=range(1, 11),
        radio_adc_pins=range(11, 21),
        adc_range_mv=(150, 2450),
    ),
    "pico_w": Limits(
        "Raspberry Pi Pico W with RP2040",
        pins=_PICO_PINS,
        adc_pins=range(26, 29),
        watchdog_max_ms=8388,
        watchdog_register=0x40058000,
    ),
    "pico2_w": Limits(
        "Raspberry Pi Pico 2 W with RP2350",
        pins=_PICO_PINS,
        adc_pins=range(26, 29),
        watchdog_max_ms=8388,
        watchdog_register=0x400D8000,
    ),
}
