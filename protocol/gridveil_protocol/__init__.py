"""The Gridveil wire protocol, without I/O, for MicroPython and CPython.

The bytes and topics in SPEC.md are the public interface. These modules are private, and each is imported by
name so that a meter loads only what it uses.
"""
