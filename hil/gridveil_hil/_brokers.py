"""MQTT brokers on free loopback ports: the embedded amqtt, and Mosquitto."""

import getpass
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gridveil._errors import GridveilError
from gridveil_hil._process import LOOPBACK, Child, free_port, python_module


class Broker(Child):
    """A broker's process. It keeps its port, and whatever it saved, from one start to the next."""

    host = LOOPBACK

    def __init__(self, name: str, command: Sequence[str], port: int, folder: Path) -> None:
        super().__init__(name, command, folder / "broker.log")
        self.port = port

    @property
    def url(self) -> str:
        return f"mqtt://{self.host}:{self.port}"

    def start(self) -> None:
        """Returns once the broker listens. One that is running is first stopped cleanly."""
        super().start()
        self.wait_until_listening(self.port)

    def restart(self) -> None:
        """SIGKILL and start again."""
        self.kill()
        self.start()


@contextmanager
def embedded_broker() -> Iterator[Broker]:
    """amqtt, which needs no install. It redelivers nothing and sends no will on silence."""
    port = free_port()
    command = python_module("gridveil_hil._amqtt", str(port))
    with _folder() as folder, _running(Broker("the embedded broker", command, port, folder)) as broker:
        yield broker


@contextmanager
def mosquitto(extra_config: str = "", *, persistent: bool = False) -> Iterator[Broker]:
    """Mosquitto, open to anyone on loopback and with no limit on its queues. `extra_config` overrides that.

    A persistent one saves sessions, queues and retained messages when it is stopped cleanly.
    """
    port = free_port()
    with _folder() as folder:
        config = f"""
            user {getpass.getuser()}
            listener {port} {LOOPBACK}
            allow_anonymous true
            set_tcp_nodelay true
            max_queued_messages 0
            max_inflight_messages 1000
            persistence {str(persistent).lower()}
            persistence_location {folder}/
        """
        path = folder / "mosquitto.conf"
        path.write_text("\n".join(line.strip() for line in (config + extra_config).splitlines()) + "\n")
        with mosquitto_from(path, port) as broker:
            yield broker


@contextmanager
def mosquitto_from(config: Path, port: int) -> Iterator[Broker]:
    """Mosquitto with a whole config file of the caller's, which must listen on loopback at `port`."""
    program = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]))
    if program is None:
        raise GridveilError("this needs Mosquitto, which is not installed (on Debian: apt install mosquitto)")
    with _folder() as folder, _running(Broker("Mosquitto", [program, "-c", str(config)], port, folder)) as broker:
        yield broker


@contextmanager
def _folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gridveil-broker-") as name:
        yield Path(name)


@contextmanager
def _running(broker: Broker) -> Iterator[Broker]:
    try:
        broker.start()
        yield broker
    finally:
        broker.kill()
