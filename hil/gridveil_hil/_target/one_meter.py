"""One meter with all the code in its heap that a Pico W with a clamp has loaded."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def main(folder: str, start_ms: int) -> None:
    modules: "Any" = sys.modules
    modules["network"] = modules["ntptime"] = sys  # imported, and never used on a stepped board
    for name in ("_boot", "_pico", "_clamp"):
        __import__("gridveil_meter." + name)
    from .meters import main

    main([folder], start_ms, modules["gridveil_meter._heap"].loaded)
