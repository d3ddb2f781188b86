"""The `network`, `socket` and `ntptime` modules of a simulated chip. Nothing goes beyond loopback."""

import errno

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from gridveil_hil._hardware.world import World

_socket: "Any" = __import__("socket")

_IPPROTO_TCP = 6
_TCP_NODELAY = 1
_JOIN_MS = 1500
_DNS_TIMEOUT_MS = 14_000  # lwIP gives each of two servers seven seconds
_NTP_TIMEOUT_MS = 1000


class Station:
    PM_NONE = 0

    def __init__(self, world: "World") -> None:
        self._world = world
        self._active = False
        self._credentials: tuple[str, str] | None = None
        self.joins_ms: list[int] = []

    def active(self, active: bool | None = None) -> bool:
        if active is not None:
            self._active = active
            self._credentials = self._credentials if active else None
        return self._active

    def config(self, **options: int) -> None:
        if set(options) - ({"pm", "reconnects"} if self._world.limits.is_esp32 else {"pm"}):
            raise ValueError("unknown config param")

    def connect(self, ssid: str, password: str) -> None:
        if not self._active or (self._credentials and self._world.limits.is_esp32):
            raise OSError("Wifi Internal Error")
        self._credentials = (ssid, password)
        self.joins_ms.append(self._world.clock.now_ms())

    def disconnect(self) -> None:
        self._credentials = None

    def isconnected(self) -> bool:
        return self.status() == self._world.network.STAT_GOT_IP

    def status(self) -> int:
        network = self._world.network
        if not self._credentials:
            return network.STAT_IDLE
        if self._world.clock.now_ms() - self.joins_ms[-1] < _JOIN_MS:
            return network.STAT_CONNECTING
        ssid, password = self._credentials
        if ssid not in self._world.networks:
            return network.STAT_NO_AP_FOUND
        return network.STAT_GOT_IP if self._world.networks[ssid] == password else network.STAT_WRONG_PASSWORD


class Network:
    STA_IF = 0

    def __init__(self, world: "World") -> None:
        codes = (1000, 1001, 1010, 201, 202) if world.limits.is_esp32 else (0, 1, 3, -2, -3)
        self.STAT_IDLE, self.STAT_CONNECTING, self.STAT_GOT_IP, self.STAT_NO_AP_FOUND, self.STAT_WRONG_PASSWORD = codes
        self.station = Station(world)
        self.country_code = "XX"

    def WLAN(self, interface: int) -> Station:
        return self.station

    def country(self, code: str) -> None:
        self.country_code = code


class Sockets:
    """Sockets are the host's own, so one that is open outlives the Wi-Fi."""

    def __init__(self, world: "World") -> None:
        self._world = world

    def __getattr__(self, name: str) -> "Any":
        return getattr(_socket, name)

    def socket(self, *kinds: int) -> "Any":
        made = _socket.socket(*kinds)
        made.setsockopt(_IPPROTO_TCP, _TCP_NODELAY, 1)  # in a fast world, the host's 40 ms would be minutes
        return made

    def getaddrinfo(self, host: str, port: int, *kinds: int) -> "Any":
        world = self._world
        if not host.strip("0123456789."):
            if not host.startswith("127."):
                raise OSError(errno.EHOSTUNREACH)
            return _socket.getaddrinfo(host, port, *kinds)
        if not (world.dns_works and world.network.station.isconnected()):
            world.clock.block(_DNS_TIMEOUT_MS)
        elif host in world.hosts:
            return [(_socket.AF_INET, _socket.SOCK_STREAM, 0, "", (world.hosts[host], port))]
        raise OSError(-2)


class Ntptime:
    """It answers from the simulated clock, and sends nothing."""

    def __init__(self, world: "World") -> None:
        self._world = world
        self.host = ""
        self.requests = 0

    def time(self) -> int:
        world = self._world
        self.requests += 1
        world.sockets.getaddrinfo(self.host, 123)
        if world.time_server_error_s is None or not world.network.station.isconnected():
            world.clock.block(_NTP_TIMEOUT_MS)
            raise OSError(errno.ETIMEDOUT)
        return world.clock.unix_time_s() + world.time_server_error_s - world.limits.epoch_s
