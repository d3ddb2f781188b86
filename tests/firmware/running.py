"""Running the sources under the real MicroPython."""

import os
import subprocess

from gridveil_hil._runtimes.interpreters import interpreter
from tests.support import ROOT, program

_PATH = ":".join(map(str, [".frozen", ROOT, ROOT / "protocol", ROOT / "firmware", ROOT / "hil"]))


def run_micropython(code, *, cwd=ROOT, runtime="micropython"):
    """Returns what the code prints, and fails if it raises."""
    program("micropython" if runtime == "micropython" else "qemu-arm")
    command = [*interpreter(runtime).launcher, "-X", "heapsize=8m", "-c", code]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | {"MICROPYPATH": _PATH}, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr
    return done.stdout
