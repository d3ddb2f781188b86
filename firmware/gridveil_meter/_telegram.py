"""P1 telegrams (DSMR 2.2 to 5, e-MUCS), read byte by byte in fixed memory.

A telegram runs from "/" to "!". From DSMR 4 on, four hexadecimal digits follow: the CRC-16 of all that. Neither mark
may stand anywhere else, so a "/" always starts afresh, whatever was lost before it.
"""

from array import array

_START = ord("/")
_END = ord("!")
_CR = ord("\r")
_LF = ord("\n")
_LINE_BYTES = 32  # the lines that matter are shorter

# The OBIS codes of import and export, for all phases together and then for each.
_POWERS = ((b"1", b"2"), (b"21", b"22"), (b"41", b"42"), (b"61", b"62"))
_VOLTAGES = (b"32", b"52", b"72")


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_CRC_TABLE = array("H", [_crc_of_byte(byte) for byte in range(256)])


class TelegramReader:
    def __init__(self, phase: int, nominal_v: int, needs_checksum: bool) -> None:
        """`phase` is 1 to 3, or 0 for the sum of all."""
        self._import, self._export = (_code(number) for number in _POWERS[phase])
        self._voltages = [_code(number) for number in (_VOLTAGES[phase - 1 : phase] if phase else _VOLTAGES)]
        self._nominal_mv = 1000 * nominal_v
        self._needs_checksum = needs_checksum
        self._line = bytearray(_LINE_BYTES)
        self._length = 0
        self._crc = 0
        self._values: dict[bytes, int | None] | None = None  # None between telegrams
        self._ended = False
        self.problem = ""  # why the last telegram was refused

    def feed(self, data: bytes) -> int | None:
        """The current in centiamperes by the last good telegram that ends in `data`, if any does."""
        current_ca = None
        for byte in data:
            if byte == _START:
                if self._values is not None:
                    self.problem = "a telegram has no end"
                self._values, self._length, self._crc, self._ended = {}, 0, 0, False
            if self._values is None:
                continue
            if not self._ended:
                self._crc = self._crc >> 8 ^ _CRC_TABLE[(self._crc ^ byte) & 255]
            if byte == _END:
                self._ended, self._length = True, 0
            elif byte != _CR and byte != _LF:
                self._keep(byte)
            elif self._ended:
                found_ca = self._finish(self._values)
                current_ca = current_ca if found_ca is None else found_ca
            else:
                self._read_line(self._values)
        return current_ca

    def _keep(self, byte: int) -> None:
        if self._length < _LINE_BYTES:
            self._line[self._length] = byte
            self._length += 1

    def _take_line(self) -> bytes:
        length, self._length = self._length, 0
        return bytes(self._line[:length])

    def _read_line(self, values: dict[bytes, int | None]) -> None:
        code, _, rest = self._take_line().partition(b"(")
        if code in self._voltages:
            values[code] = _thousandths(rest, b"*V)")
        elif code in (self._import, self._export):
            # A second line for one code means that two telegrams ran together.
            values[code] = None if code in values else _thousandths(rest, b"*kW)")

    def _finish(self, values: dict[bytes, int | None]) -> int | None:
        self._values = None
        checksum = self._take_line().upper()
        import_w, export_w = values.get(self._import), values.get(self._export)
        if (checksum or self._needs_checksum) and checksum != ("%04X" % self._crc).encode():
            self.problem = "a telegram has a wrong checksum" if checksum else "a telegram has no checksum"
        elif import_w is None or export_w is None:
            self.problem = "a telegram has no readable power for the chosen phase"
        else:
            self.problem = ""
            voltage_mv = self._voltage_mv(values)
            return (200_000 * (import_w - export_w) + voltage_mv) // (2 * voltage_mv)
        return None

    def _voltage_mv(self, values: dict[bytes, int | None]) -> int:
        # On a grid with no neutral, one phase shows 0 V.
        measured = [values.get(code) or 0 for code in self._voltages]
        live = [voltage_mv for voltage_mv in measured if self._nominal_mv < 2 * voltage_mv < 4 * self._nominal_mv]
        return sum(live) // len(live) if live else self._nominal_mv


def _code(number: bytes) -> bytes:
    return b"1-0:" + number + b".7.0"


def _thousandths(text: bytes, ending: bytes) -> int | None:
    whole, _, fraction = text[: -len(ending)].partition(b".")
    if text.endswith(ending) and whole.isdigit() and fraction.isdigit() and len(fraction) <= 3:
        return int((whole + fraction).decode()) * (100, 10, 1)[len(fraction) - 1]
    return None
