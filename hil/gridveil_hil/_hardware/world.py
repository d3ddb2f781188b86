"""One simulated chip and all around it. `install` puts its modules in the place of MicroPython's own."""

import math
import sys

from gridveil_hil._hardware.chips import CHIPS
from gridveil_hil._hardware.clock import Clock, Reset, Time
from gridveil_hil._hardware.machine import Machine
from gridveil_hil._hardware.network import Network, Ntptime, Sockets

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_os: "Any" = __import__("os")


def mains_signal(pin: int | str, time_s: float) -> float:
    """0.25 V RMS at 50 Hz on a bias of 1.3 V."""
    return 1.3 + 0.25 * math.sqrt(2) * math.sin(100 * math.pi * time_s)


class World:
    Reset = Reset

    def __init__(self, chip: str, fast: bool = False) -> None:
        """In a fast world time passes only by waiting, and waits take no real time."""
        self.limits = CHIPS[chip]
        self.clock = Clock(fast)
        self.networks = {"home": "password"}
        self.hosts = {"localhost": "127.0.0.1", "time.test": "127.0.0.1"}
        self.dns_works = True
        self.signal_v: "Callable[[int | str, float], float]" = mains_signal
        self.time_server_error_s: int | None = 0  # None is a server that does not answer
        self.time = Time(self.clock, self.limits)
        self.machine = Machine(self)
        self.network = Network(self)
        self.sockets = Sockets(self)
        self.ntptime = Ntptime(self)
        self.power_on()

    def install(self) -> None:
        """Call this before importing the firmware."""
        modules: "Any" = sys.modules
        modules.update(machine=self.machine, network=self.network, ntptime=self.ntptime)
        modules.update(time=self.time, socket=self.sockets, os=_Os(self))

    def power_on(self) -> None:
        self.soft_reset()
        self.clock.watchdog_ms = None
        self.time.power_on()
        self.network.station.active(False)

    def soft_reset(self) -> None:
        """Timers stop. The watchdog, the clocks and the radio go on."""
        self.clock.timers.clear()

    def check(self) -> None:
        """Run the timers that are due, and raise Reset if the watchdog has run out."""
        self.clock.now_ms()


class _Os:
    def __init__(self, world: World) -> None:
        self._world = world
        self.machine = world.limits.machine

    def __getattr__(self, name: str) -> "Any":
        return getattr(_os, name)

    def uname(self) -> "_Os":
        return self

    def urandom(self, count: int) -> bytes:
        """With its radio off, an ESP32 promises nothing."""
        weak = self._world.limits.is_esp32 and not self._world.network.station.active()
        return bytes(count) if weak else bytes(_os.urandom(count))
