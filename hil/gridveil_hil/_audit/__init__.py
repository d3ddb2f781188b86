"""A black-box privacy audit of the firmware."""
