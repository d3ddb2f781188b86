"""Every portable test also runs under the real MicroPython."""

import re

import pytest

from tests.firmware.running import run_micropython
from tests.support import ROOT

PORTABLE = sorted((ROOT / "tests" / "portable").glob("test_*.py"))


@pytest.mark.parametrize("path", PORTABLE, ids=lambda path: path.stem)
def test_passes_on_micropython(path):
    printed = run_micropython(f"from tests.portable.harness import run; run({path.stem!r})")
    written = re.findall("^(?:async )?def test_", path.read_text(), re.MULTILINE)
    assert printed.endswith(f"ran {len(written)}\n")
