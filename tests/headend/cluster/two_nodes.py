"""Runs a Ray cluster of two nodes, and prints its address and each node's processes.

`ray start` would do, but it joins no second node while Ray is kept on loopback.
"""

import json
import signal

from ray.cluster_utils import Cluster

cluster = Cluster()
size = {"num_cpus": 1, "object_store_memory": 80_000_000}
nodes = [cluster.add_node(include_dashboard=False, no_monitor=True, **size), cluster.add_node(**size)]
pids = [[each.process.pid for kind in node.all_processes.values() for each in kind] for node in nodes]
print("ready", json.dumps([cluster.address, *pids]), flush=True)
signal.pause()
