import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridveil_meter._board import SensorFault
from gridveil_meter._p1 import P1
from gridveil_meter._telegram import TelegramReader
from gridveil_protocol._uplink import SENSOR_DEAD, SENSOR_GARBLED
from tests.firmware.running import run_micropython
from tests.portable.group import StillBoard
from tests.support import shared_data


def wire(name):
    return shared_data(f"p1/{name}.txt").read_bytes().rstrip().replace(b"\n", b"\r\n") + b"\r\n"


def sealed(telegram):
    """With a checksum worked out bit by bit."""
    body, crc = telegram.partition(b"!")[0] + b"!", 0
    for bit in (byte >> place & 1 for byte in body for place in range(8)):
        crc = crc >> 1 ^ 0xA001 * ((crc ^ bit) & 1)
    return body + b"%04X\r\n" % crc


def telegram(*lines):
    return sealed(b"\r\n".join([b"/XXX5", b"", *lines, b""]))


GOOD = telegram(b"1-0:1.7.0(02.300*kW)", b"1-0:2.7.0(00.000*kW)")


def read(data, phase=0, needs_checksum=True):
    reader = TelegramReader(phase, 230, needs_checksum)
    current_ca = reader.feed(data)
    return reader.problem if current_ca is None else current_ca


def test_kaifa_dsmr_4_exports_on_each_phase_at_the_nominal_voltage():
    assert [read(wire("dsmr-4.2-kfm-1"), phase) for phase in range(4)] == [-813, -299, -338, -175]


def test_iskra_dsmr_5_uses_its_measured_voltages_here_and_on_micropython():
    data, expected = wire("dsmr-5.0-isk-1"), [-212, -286, 14, 56]
    assert [read(data, phase) for phase in range(4)] == expected
    code = f"print([TelegramReader(phase, 230, True).feed({data!r}) for phase in range(4)])"
    assert run_micropython("from gridveil_meter._telegram import TelegramReader\n" + code) == f"{expected}\n"


def test_kamstrup_dsmr_2_has_no_checksum_and_no_phases():
    data = wire("dsmr-2.2-kfm-1")
    assert read(data, needs_checksum=False) == 426
    assert read(data) == "a telegram has no checksum"
    assert "chosen phase" in read(data, phase=1, needs_checksum=False)


def test_iskra_mt382_with_its_footer_lost_is_dropped_and_the_next_is_read():
    data = wire("iskra-mt-382-no-crc")
    assert read(data + b"/", needs_checksum=False) == "a telegram has no end"
    assert read(data + data + b"!\r\n", needs_checksum=False) == -61


@pytest.mark.parametrize(("name", "current_ca"), [("dsmr-5.0-ene-1", -250), ("emucs-p1-v2.1.1-spec-example-1", 0)])
def test_sagemcom_and_fluvius_were_edited_and_need_a_new_checksum(name, current_ca):
    assert read(wire(name)) == read(wire(name), needs_checksum=False) == "a telegram has a wrong checksum"
    assert read(sealed(wire(name))) == current_ca


def test_a_phase_at_zero_volts_is_left_out_of_the_mean_voltage():
    powers = b"1-0:1.7.0(02.400*kW)", b"1-0:2.7.0(00.000*kW)"
    assert read(telegram(*powers, b"1-0:32.7.0(240.0*V)", b"1-0:52.7.0(000.0*V)")) == 1000


def test_long_lines_and_bytes_beyond_ascii_are_passed_over():
    noise = b"0-0:96.13.0(" + b"4\xff" * 1024 + b")"
    assert read(telegram(noise, b"1-0:1.7.0(02.300*kW)", b"1-0:2.7.0(00.000*kW)")) == 1000


@pytest.mark.parametrize("value", [b"0098*kW)", b"0.9\xb8*kW)", b"0.98*W)", b"0.98*kW", b"-0.98*kW)", b".*kW)", b""])
def test_a_damaged_value_is_never_a_zero_even_with_no_checksum(value):
    data = b"/X\r\n1-0:1.7.0(" + value + b"\r\n1-0:2.7.0(0.00*kW)\r\n!\r\n"
    assert "no readable power" in read(data, needs_checksum=False)


def test_two_telegrams_that_ran_together_are_refused():
    body = b"1-0:1.7.0(0.98*kW)\r\n1-0:2.7.0(0.00*kW)\r\n"
    assert "no readable power" in read(b"/X\r\n" + body + body + b"!\r\n", needs_checksum=False)


def test_no_flipped_bit_gives_another_reading():
    for position in range(len(GOOD)):
        for bit in range(8):
            damaged = bytearray(GOOD)
            damaged[position] ^= 1 << bit
            assert TelegramReader(0, 230, True).feed(bytes(damaged)) in (None, 1000)


@given(st.binary(max_size=80), st.integers(0, len(GOOD) - 3), st.integers(1, 40))
def test_it_finds_the_next_telegram_after_anything_in_pieces_of_any_size(junk, cut, size):
    reader, data = TelegramReader(0, 230, True), GOOD[:cut] + junk + GOOD
    found = [reader.feed(data[start : start + size]) for start in range(0, len(data), size)]
    assert {current_ca for current_ca in found if current_ca is not None} == {1000}


class Port(StillBoard):
    """A board and its UART, on which some bytes come every ten seconds."""

    def __init__(self, *arrivals):
        super().__init__()
        self._arrivals = list(arrivals)
        self.sensor = P1(self, self, {"phase": 0, "voltage_v": 230, "baud": 115_200})

    async def sleep_ms(self, duration_ms):
        self.ticks += duration_ms or 1

    def read(self, count):
        if self._arrivals and self.ticks % 10_000 in range(9900, 9950):
            self.ticks += 50
            return self._arrivals.pop(0)
        return None


def test_one_bad_telegram_is_no_fault():
    assert asyncio.run(Port(GOOD.replace(b"2.3", b"2.4"), GOOD).sensor.read()) == 1000


@pytest.mark.parametrize(
    ("arrival", "reason", "note"),
    [
        (b"", SENSOR_DEAD, "silent"),
        (b"\x80\xfe", SENSOR_GARBLED, "sensor.baud"),
        (GOOD.replace(b"2.3", b"2.4"), SENSOR_GARBLED, "wrong checksum"),
    ],
)
def test_a_port_with_no_good_telegram_says_why(arrival, reason, note):
    port = Port(arrival, arrival)
    with pytest.raises(SensorFault) as caught:
        asyncio.run(port.sensor.read())
    assert (caught.value.reason, port.ticks // 1000) == (reason, 25)
    assert note in port.sensor.note
