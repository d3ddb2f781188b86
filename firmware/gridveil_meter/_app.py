"""One meter on one board. Sampling, announcing and the link are separate tasks, so an outage stops only the link."""

import asyncio
from hashlib import sha256

from gridveil_protocol._call import MAX_CALL_BYTES
from gridveil_protocol._manifest import MAX_MANIFEST_BYTES
from gridveil_protocol._topics import meter_topic

from . import _packets as packets
from ._board import CONNECTING, FAULT, Board, SensorFault
from ._meter import Meter
from ._mqtt import LinkError, Session
from ._tasks import Backoff, Tasks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from ._meter import Message, Steps
    from ._settings import Settings


class App:
    def __init__(self, settings: "Settings", board: Board) -> None:
        """Raises DamagedFile if the meter has no key."""
        self._settings = settings
        self._board = board
        self.meter = Meter(settings.enrolment, board)
        self._session: Session | None = None  # while online
        self._will: "Message | None" = None
        self._unsent_report: "Message | None" = None
        self._network_fault = ""

    @property
    def online(self) -> bool:
        return self._session is not None

    def status(self) -> dict[str, object]:
        status = self.meter.status()
        status["online"] = self.online
        status["network_fault"] = self._network_fault or None
        return status

    async def run(self) -> None:
        """Run until cancelled. Whatever a task does not expect is raised here, and a board then restarts."""
        tasks = Tasks()
        self._board.show(CONNECTING)
        tasks.start(self._board.maintain, self._keep_sampling, self._keep_announcing, self._keep_connected)
        await tasks.run()

    async def sample(self) -> None:
        try:
            self.meter.sample(await self._board.sensor.read())
        except SensorFault as fault:
            self.meter.sensor_fault(fault.reason)

    async def _keep_sampling(self) -> None:
        while True:
            await self.sample()
            self._board.feed_watchdog()
            self._announce()

    async def _keep_announcing(self) -> None:
        while True:
            self._announce()
            await self._board.sleep_ms(self.meter.ms_until_due())

    def _announce(self) -> None:
        """What falls due while offline is dropped: the meter says it again on reconnecting, if it still holds."""
        message = self.meter.poll()
        if message and self._session:
            self._session.publish(message)
        state = self.meter.state()
        self._board.show(state if self._session or state == FAULT else CONNECTING)

    async def _keep_connected(self) -> None:
        broker = self._settings.broker
        backoff = Backoff(broker["retry_min_ms"], broker["retry_max_ms"], self._board.entropy)
        await self._work(self.meter.start())
        while True:
            try:
                await self._connect_and_serve(backoff)
                continue
            except asyncio.TimeoutError:
                self._network_fault = "the broker could not be reached in time"
            except MemoryError:
                self._network_fault = "out of memory"
            except (OSError, LinkError, ValueError) as error:  # MicroPython refuses a certificate with ValueError
                self._network_fault = str(error).strip() or type(error).__name__
            self._announce()
            await asyncio.sleep(backoff.next_ms() / 1000)

    async def _connect_and_serve(self, backoff: Backoff) -> None:
        """Returns when a new manifest has changed the will, which only a new connection can register."""
        broker = self._settings.broker
        manifest_topic, call_topic = self.meter.subscriptions()
        limits = {manifest_topic: MAX_MANIFEST_BYTES, call_topic: MAX_CALL_BYTES}
        opening = self._board.open_connection(broker["host"], broker["port"], self._settings.ca_der)
        streams: "tuple[Any, Any]" = await asyncio.wait_for(opening, broker["timeout_ms"] / 1000)
        session = Session(streams, limits, broker["keepalive_s"], broker["timeout_ms"])
        try:
            await session.open(self._connect_packet())
            await self._serve(session)
            await session.disconnect()
        finally:
            for message in session.unacknowledged():
                if message[0].endswith("/report"):
                    self._unsent_report = message
            # A broker that accepts and then drops the meter, as with two meters of one name, earns no quick retry.
            if session.proven:
                backoff.reset()
            await session.close()

    def _connect_packet(self) -> bytes:
        broker, enrolment = self._settings.broker, self._settings.enrolment
        name = meter_topic(enrolment.feeder, enrolment.drop, enrolment.meter, "")
        client_id = "gv" + sha256(name.encode()).digest()[:10].hex()  # brokers need accept only 23 letters and digits
        self._will = self.meter.will()
        return packets.connect(client_id, broker["keepalive_s"], self._will, broker["username"], broker["password"])

    async def _serve(self, session: Session) -> None:
        self._session, self._network_fault = session, ""
        try:
            if self._unsent_report:
                session.publish(self._unsent_report)
                self._unsent_report = None
            self.meter.reconnected()
            while self.meter.will() == self._will:
                self._announce()
                await self._work(self.meter.receive(*await session.receive()))
        finally:
            self._session = None

    async def _work(self, steps: "Steps") -> None:
        for message in steps:
            if message is None:
                self._board.feed_watchdog()
                await asyncio.sleep(0)
            elif self._session:
                self._session.publish(message)
