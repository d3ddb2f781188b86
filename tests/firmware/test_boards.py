"""The real main.py under the real MicroPython, on simulated chips."""

import re
from pathlib import Path

import pytest

from gridveil_hil._hardware.chips import CHIPS
from tests.firmware.running import run_micropython

SOURCE = (Path(__file__).parent / "on_micropython" / "boards.py").read_text()
CHECKS = re.findall(r"^def (check_\w+)", SOURCE, re.MULTILINE)
# The first three cover all that differs within a family of chips.
CASES = [(chip, check) for chip in CHIPS for check in (CHECKS if chip in ("esp32", "pico_w") else CHECKS[:3])]


def on_chip(chip, name, folder):
    code = f"from tests.firmware.on_micropython import bench, boards; boards.{name}(bench.Bench({chip!r}))"
    return run_micropython(code, cwd=folder)


@pytest.mark.parametrize(("chip", "check"), CASES)
def test_the_firmware_passes_and_prints_nothing(chip, check, tmp_path):
    assert on_chip(chip, check, tmp_path) == ""


@pytest.mark.parametrize(
    ("chip", "trouble", "message"),
    [
        ("esp32", "adc_pin", "settings.json: sensor.pin: must be 32 to 39 on the ESP32"),
        ("esp32s3", "adc_pin", "sensor.pin: must be 1 to 10 on the ESP32S3"),
        ("pico_w", "adc_pin", "sensor.pin: must be 26 to 28 on the RP2040"),
        ("esp32", "uart", "sensor.uart: must be 1 or 2 on the ESP32"),
        ("pico2_w", "uart", "sensor.pin: UART 0 of the RP2350 cannot receive on it"),
        ("pico_w", "no_key", "identity is missing"),
        ("pico_w", "no_wifi", "settings.json: wifi: is missing"),
        ("esp32", "fat", "the flash holds FAT"),
        ("pico_w", "crash", "ZeroDivisionError"),
    ],
)
def test_a_meter_that_cannot_run_says_why_and_restarts_after_a_minute(chip, trouble, message, tmp_path):
    printed = on_chip(chip, f"refuse_{trouble}", tmp_path)
    assert message in printed
    assert ("Traceback" in printed) == (trouble == "crash")
