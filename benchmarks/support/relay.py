"""A plain Dora node. The first of a chain sends the time, and the last notes when that arrived."""

import time
from pathlib import Path

import pyarrow as pa
from dora import Node

node = Node()
with Path("bare.txt").open("a", buffering=1) as file:
    for event in node:
        if event["type"] == "INPUT":
            hops = event["metadata"].get("hops", 0)
            sent = event["metadata"].get("sent", time.time_ns())
            if hops == 4:
                print(sent, time.time_ns(), file=file)
            else:
                node.send_output("out", pa.nulls(1), {"hops": hops + 1, "sent": sent})
