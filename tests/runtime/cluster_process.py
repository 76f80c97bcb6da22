"""A Ray cluster on loopback with a head that has no CPUs. It obeys "add" and "remove" lines in a file of orders."""

import sys
import time
from pathlib import Path

from ray.cluster_utils import Cluster

folder, port = Path(sys.argv[1]), int(sys.argv[2])
common = {"object_store_memory": 100 * 2**20, "memory": 2 * 10**9}
cluster = Cluster()
agent_port = int(sys.argv[3])
cluster.add_node(
    num_cpus=0, include_dashboard=True, dashboard_port=port, dashboard_agent_listen_port=agent_port, **common
)
nodes, obeyed = [], 0
while True:
    for order in (folder / "orders").read_text().split()[obeyed:]:
        if order == "add":
            nodes.append(cluster.add_node(num_cpus=1, dashboard_agent_listen_port=0, **common))
        else:
            cluster.remove_node(nodes.pop(0), allow_graceful=False)
        obeyed += 1
        (folder / f"obeyed-{obeyed}").touch()
    time.sleep(0.1)
