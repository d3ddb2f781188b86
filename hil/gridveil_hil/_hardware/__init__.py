"""Simulated chips, on which the real board modules run under the unix port of MicroPython."""
