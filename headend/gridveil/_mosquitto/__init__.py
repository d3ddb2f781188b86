"""The files that run Mosquitto for a fleet: its config, TLS, passwords and access rules."""
