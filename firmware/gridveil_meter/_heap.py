"""Keeping the heap in one piece. MicroPython's collector moves nothing and by default waits until the heap is full,
which strews the survivors all over it. Collecting early keeps them together at the bottom.

Import this before the rest of the firmware, whose loading makes the most garbage.
"""

import gc
import sys

gc.threshold(8192)


def loaded() -> None:
    """Once the meter has its settings: drop their parser, and collect only as often as the room left calls for."""
    parser = sys.modules.pop("gridveil_meter._settings")  # so that a later import loads it afresh
    for name in dir(parser):
        if name[0] == "_" and name[1] != "_":
            delattr(parser, name)
    gc.collect()
    gc.threshold(gc.mem_free() // 6)
