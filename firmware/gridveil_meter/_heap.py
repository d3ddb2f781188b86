"""Keeping the heap in one piece. MicroPython's collector moves nothing and by default waits until the heap is full,
which strews the survivors all over it. Collecting early keeps them together at the bottom.

Import this before the rest of the firmware, whose loading makes the most garbage.
"""

import gc

gc.threshold(8192)


def loaded() -> None:
    """From here on, collect only as often as the room left calls for."""
    gc.collect()
    gc.threshold(gc.mem_free() // 6)
