"""The P1 port of a utility's meter, as a sensor."""

from gridveil_protocol._uplink import SENSOR_DEAD, SENSOR_GARBLED

from ._board import TICKS_PERIOD, Board, Sensor, SensorFault
from ._telegram import TelegramReader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

OLD_BAUD = 9600  # DSMR 2.2 and 3: seven bits, even parity and no checksum

_PATIENCE_MS = 25_000  # older meters send every 10 s, and one telegram may be lost
_POLL_MS = 50
_CHUNK_BYTES = 256


class P1(Sensor):
    def __init__(self, board: Board, uart: "Any", settings: "dict[str, Any]") -> None:
        """`uart.read` must not block."""
        self._board = board
        self._uart = uart
        self._reader = TelegramReader(settings["phase"], settings["voltage_v"], settings["baud"] != OLD_BAUD)

    async def read(self) -> int:
        started_ticks = self._board.ticks_ms()
        heard = False
        data = None
        while (self._board.ticks_ms() - started_ticks) % TICKS_PERIOD < _PATIENCE_MS:
            await self._board.sleep_ms(0 if data else _POLL_MS)
            data = self._uart.read(_CHUNK_BYTES)
            if data:
                heard = True
                current_ca = self._reader.feed(data)
                if current_ca is not None:
                    self.note = ""
                    return current_ca
        if not heard:
            self.note = "the P1 port is silent: is its request pin high?"
            raise SensorFault(SENSOR_DEAD)
        self.note = self._reader.problem or "the P1 port sends no telegrams: check sensor.baud and sensor.invert"
        raise SensorFault(SENSOR_GARBLED)
