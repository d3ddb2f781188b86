"""Running the shipped bundle as real MicroPython processes: on the unix port, and on 32-bit ARM under QEMU."""
