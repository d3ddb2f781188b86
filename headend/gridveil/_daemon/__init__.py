"""The head-end daemon.

Files become a `fleet`. The rules of a round are sans-I/O: `group_round` for one group, `feeder_rounds` for one feeder,
and `engine` for many. `headend` joins the engine to the broker (`link`) and the store, and `service` to the process.
"""
