"""Finding MicroPython: the unix port, or Debian's 32-bit ARM build under QEMU, which is fetched once."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gridveil._errors import GridveilError

ARM_ROOT_VARIABLE = "GRIDVEIL_ARM_ROOT"

_SUITE = "trixie"  # the first Debian whose MicroPython, 1.25, has asyncio and TLS
_PROGRAM = "usr/bin/micropython"
_FETCH_TIMEOUT_S = 900


@dataclass(frozen=True)
class Interpreter:
    runtime: str
    launcher: tuple[str, ...]

    def command(self, code: str, *, heap_kb: int, library: Path) -> list[str]:
        """To run `code` with nothing importable but `library` and what is built in."""
        # MicroPython keeps each module's path in its heap, so the path is made as short as on a board.
        start = f"import os, sys\nos.chdir({str(library.parent)!r})\nsys.path[:] = ['.frozen', {library.name!r}]"
        return [*self.launcher, "-X", f"heapsize={heap_kb}k", "-c", f"{start}\n{code}"]


def interpreter(runtime: str, say: Callable[[str], object] = lambda text: None) -> Interpreter:
    """`runtime` is micropython or qemu. Raises GridveilError with what to install."""
    if runtime == "micropython":
        advice = (
            'on x86-64 Linux, run `pip install ".[micropython]"` in Gridveil\'s source folder;'
            " elsewhere put version 1.25 or newer on the PATH"
        )
        return Interpreter(runtime, (_program("micropython", advice),))
    qemu = _program("qemu-arm", "on Debian: apt install qemu-user mmdebstrap debian-archive-keyring")
    root = _arm_root(say)
    return Interpreter(runtime, (qemu, "-L", str(root), str(root / _PROGRAM)))


def _program(name: str, advice: str) -> str:
    found = shutil.which(name, path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    if found is None:
        raise GridveilError(f"this needs `{name}`, which is not installed ({advice})")
    return found


def _arm_root(say: Callable[[str], object]) -> Path:
    if chosen := os.environ.get(ARM_ROOT_VARIABLE):
        if not (Path(chosen) / _PROGRAM).is_file():
            raise GridveilError(f"{ARM_ROOT_VARIABLE}: {chosen} has no {_PROGRAM}")
        return Path(chosen).resolve()
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridveil" / f"armhf-{_SUITE}"
    if not (root / _PROGRAM).is_file():
        advice = f"on Debian: apt install mmdebstrap debian-archive-keyring; or name an ARM root in {ARM_ROOT_VARIABLE}"
        mmdebstrap = _program("mmdebstrap", advice)
        say(f"Fetching Debian's MicroPython for ARM into {root}, once")
        _fetch(mmdebstrap, root)
    return root


def _fetch(mmdebstrap: str, root: Path) -> None:
    root.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root.parent, prefix="fetching-") as folder:
        draft = Path(folder) / "root"
        options = ["--variant=extract", "--arch=armhf", "--include=micropython", "--skip=check/qemu"]
        try:
            done = subprocess.run(
                [mmdebstrap, *options, _SUITE, str(draft), *_configured_mirror()],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=_FETCH_TIMEOUT_S,
            )
        except subprocess.TimeoutExpired:
            raise GridveilError(f"mmdebstrap did not fetch the ARM root within {_FETCH_TIMEOUT_S} s") from None
        if done.returncode:
            last_lines = "\n".join(done.stderr.splitlines()[-8:])
            raise GridveilError(f"mmdebstrap could not fetch the ARM root. Its output ends:\n{last_lines}")
        if not (draft / "lib").exists():
            (draft / "lib").symlink_to("usr/lib")  # where the loader is looked for
        try:
            draft.rename(root)
        except OSError:
            if not (root / _PROGRAM).is_file():  # or else another run has just fetched it
                raise GridveilError(f"{root}: is incomplete; delete it and try again") from None


def _configured_mirror() -> list[str]:
    """This machine's Debian mirror. With none, mmdebstrap picks its own."""
    if not shutil.which("apt-get"):
        return []
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"]
    return subprocess.run(query, capture_output=True, text=True).stdout.split()[:1]
