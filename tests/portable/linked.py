"""The whole app of one meter, on a board whose clock the test moves, with a real network."""

import asyncio
import sys

from gridveil_meter._app import App
from gridveil_meter._board import RUNNING, Sensor, SensorFault
from gridveil_meter._settings import Settings
from tests.portable.group import REGISTRAR_KEY, StillBoard
from tests.portable.scripted_broker import until

if sys.implementation.name == "micropython":
    from gridveil_meter._net import open_streams
else:
    from gridveil_hil._hardware.host_network import open_streams

MANIFEST_TOPIC = "gridveil/v1/f/d/manifest"
CALL_TOPIC = "gridveil/v1/f/d/call"


def document(meter="m0", **broker):
    return {
        "version": 1,
        "feeder": "f",
        "drop": "d",
        "meter": meter,
        "registrar_key": REGISTRAR_KEY.hex(),
        "limits": {"max_epsilon_micro": 10**9, "max_daily_micro": 10**13, "min_roster": 1},
        "broker": dict({"host": "127.0.0.1"}, **broker),
    }


class SetSensor(Sensor):
    def __init__(self):
        self.current_ca = 500
        self.fault = 0
        self.reads = 0

    async def read(self):
        await asyncio.sleep(0.005)
        self.reads += 1
        if self.fault:
            raise SensorFault(self.fault)
        return self.current_ca


class LinkedBoard(StillBoard):
    def __init__(self, storage):
        super().__init__()
        self.storage = storage
        self.sensor = SetSensor()
        self.state = None
        self.feeds = 0
        self.tries = 0

    async def sleep_ms(self, duration_ms):
        await asyncio.sleep(3600)

    async def open_connection(self, host, port, ca_der):
        self.tries += 1
        return await open_streams(host, port, ca_der)

    async def maintain(self):
        pass

    def feed_watchdog(self):
        self.feeds += 1

    def show(self, state):
        self.state = state


class LinkedMeter:
    def __init__(self, home, **broker):
        self.home = home
        self.board = LinkedBoard(home.board.storage)
        broker = dict({"retry_min_ms": 10, "retry_max_ms": 40}, **broker)
        self.app = App(Settings(document(home.name, **broker)), self.board)
        self.task = asyncio.create_task(self.app.run())

    async def running(self):
        await until(lambda: self.board.state == RUNNING)

    async def fault(self, text):
        await until(lambda: text in (self.app.status()["network_fault"] or ""))

    async def live(self, seconds=900):
        reads = self.board.sensor.reads
        self.board.wait(seconds)
        await until(lambda: self.board.sensor.reads > reads)

    async def cut_power(self):
        self.task.cancel()
        try:
            await self.task
        except asyncio.CancelledError:
            await asyncio.sleep(0.01)
