"""Every portable test also runs under the real MicroPython."""

import os
import re
import subprocess

import pytest

from tests.support import ROOT, program

PORTABLE = sorted((ROOT / "tests" / "portable").glob("test_*.py"))


@pytest.mark.parametrize("path", PORTABLE, ids=lambda path: path.stem)
def test_passes_on_micropython(path):
    folders = [".frozen", ROOT, ROOT / "protocol", ROOT / "firmware", ROOT / "hil"]
    done = subprocess.run(
        [program("micropython"), "-X", "heapsize=8m", "-m", "tests.portable.harness", path.stem],
        env={**os.environ, "MICROPYPATH": ":".join(map(str, folders))},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr
    written = re.findall("^(?:async )?def test_", path.read_text(), re.MULTILINE)
    assert done.stdout.endswith(f"ran {len(written)}\n")
