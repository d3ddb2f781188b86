"""Programs that the harness runs under MicroPython, beside the firmware bundle."""
