"""Runs at power-on."""

from gridveil_meter._boot import main

main()
