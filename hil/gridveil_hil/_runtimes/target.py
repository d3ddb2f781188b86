"""A MicroPython process that runs one of `_target`'s programs on the shipped bundle."""

import json
import select
import subprocess
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import gridveil_hil
from gridveil._errors import GridveilError
from gridveil_hil._process import dying_with_parent
from gridveil_hil._runtimes.interpreters import Interpreter
from gridveil_install._bundle import LIBRARY, Bundle, build_bundle, compile_modules, write_bundle

_REPLY_MARK = b"= "
_SILENCE_S = 600
_KEPT_LINES = 20


class TargetDied(GridveilError):
    def __init__(self, runtime: str, what: str, output: Sequence[str]) -> None:
        super().__init__("\n".join([f"MicroPython (runtime {runtime}) {what}", *output]))
        self.output = output


def stage(folder: Path) -> Path:
    """Write the bundle and the harness's programs, and return the folder to import them from."""
    write_bundle({**build_bundle(), **_programs()}, folder)
    return folder.resolve() / LIBRARY


def program_command(
    python: Interpreter, library: Path, program: str, arguments: tuple[object, ...], heap_kb: int
) -> list[str]:
    code = f"from gridveil_hil._target.{program} import main\nmain(*{arguments!r})"
    return python.command(code, heap_kb=heap_kb, library=library)


@cache
def _programs() -> Bundle:
    package = Path(gridveil_hil.__file__).parent
    sources = [*(package / "_target").glob("*.py"), *(package / "_hardware").glob("*.py")]
    return compile_modules(package.parent, sources, lean=True)


class Target:
    """Calls `main(*arguments)` of a program. A line of its output that starts with "= " is a reply, in JSON."""

    def __init__(self, python: Interpreter, library: Path, program: str, *arguments: object, heap_kb: int) -> None:
        self._runtime = python.runtime
        self._output: deque[str] = deque(maxlen=_KEPT_LINES)
        self._unread = b""
        self._process = subprocess.Popen(
            program_command(python, library, program, arguments, heap_kb),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            preexec_fn=dying_with_parent(),
        )
        self.pid = self._process.pid

    def __enter__(self) -> "Target":
        return self

    def __exit__(self, *error: object) -> None:
        with self._process:
            self._process.kill()

    def send(self, command: str, *arguments: object) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):  # `reply` then says why
            self._process.stdin.write(json.dumps([command, arguments]).encode() + b"\n")

    def reply(self) -> Any:
        while not (line := self._read_line()).startswith(_REPLY_MARK):
            self._output.append(line.decode(errors="replace").rstrip())
        return json.loads(line.removeprefix(_REPLY_MARK))

    def ask(self, command: str, *arguments: object) -> Any:
        self.send(command, *arguments)
        return self.reply()

    def check(self) -> None:
        """Raise if the process has ended."""
        while self._process.poll() is not None:
            self.reply()

    def _read_line(self) -> bytes:
        pipe = self._process.stdout
        assert pipe
        while b"\n" not in self._unread:
            poller = select.poll()
            poller.register(pipe, select.POLLIN)
            if not poller.poll(1000 * _SILENCE_S):
                raise TargetDied(self._runtime, f"gave no answer for {_SILENCE_S} s", list(self._output))
            chunk = pipe.read(65536)
            if not chunk:
                raise TargetDied(self._runtime, f"ended with status {self._process.wait()}", list(self._output))
            self._unread += chunk
        line, self._unread = self._unread.split(b"\n", 1)
        return line
