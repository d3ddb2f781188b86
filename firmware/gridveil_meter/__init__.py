"""Gridveil's meter firmware, for MicroPython. `noise.share` is public; the other modules are private."""
