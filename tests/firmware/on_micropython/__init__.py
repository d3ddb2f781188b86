"""Programs for the real MicroPython, which the tests in the folder above start."""
