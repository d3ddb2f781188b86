"""Gridveil's harness. The `gridveil-hil` command is public; these modules are private."""
