"""Child processes that log to a file and never outlive the harness."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gridveil._errors import GridveilError

LOOPBACK = "127.0.0.1"

_STOP_TIMEOUT_S = 10
_PR_SET_PDEATHSIG = 1


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def python_module(module: str, *arguments: str) -> list[str]:
    """A command that runs a module of ours, which no file in the user's working folder can shadow."""
    return [sys.executable, "-P", "-m", module, *arguments]


def cpu_time_s(pid: int | None) -> float:
    """Of a running process, on Linux."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def dying_with_parent() -> Callable[[], object] | None:
    """A `preexec_fn` that has Linux kill the child even if the harness is itself killed outright."""
    # The kernel watches the starting thread, not the process.
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Python ignores a KeyboardInterrupt that is raised in its own hooks around a fork, which would lose a Ctrl-C."""
    caught: list[int] = []
    with ExitStack() as undoing:
        undoing.callback(lambda: signal.raise_signal(caught[0]) if caught else None)
        for number in (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ():
            undoing.callback(signal.signal, number, signal.signal(number, lambda got, _: caught.append(got)))
        yield


class Child:
    """A program that can be started, killed and started again. Its output is appended to `log_path`."""

    def __init__(self, name: str, command: Sequence[str], log_path: Path) -> None:
        self.name = name
        self.log_path = log_path
        self._command = command
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        self.stop()
        with _interrupts_deferred(), self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, preexec_fn=dying_with_parent()
            )

    def send_signal(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    def kill(self) -> None:
        """SIGKILL, with no chance to save anything."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def stop(self) -> None:
        """SIGTERM, then SIGKILL if that takes too long."""
        if not self._process:
            return
        try:
            self._process.terminate()
            self._process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def check(self) -> None:
        """Raise if the program has ended by itself."""
        if self._process and (status := self._process.poll()) is not None:
            raise self.failure(f"ended with status {status}")

    def failure(self, what: str) -> GridveilError:
        last_lines = "\n".join(self.log().splitlines()[-12:])
        return GridveilError(f"{self.name} {what}" + (f". Its log ends:\n{last_lines}" if last_lines else ""))

    def wait_until_listening(self, port: int, timeout_s: float = 120) -> None:
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            self.check()
            try:
                socket.create_connection((LOOPBACK, port), timeout=1).close()
            except OSError:
                time.sleep(0.02)
            else:
                return
        raise self.failure(f"did not listen on port {port} within {timeout_s:.0f} s")
