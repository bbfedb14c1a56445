"""Joining a dataflow on the robot, so that a slow start is never taken for a hang.

Dora's `health_check_timeout` runs from the moment that a node joins, and joining blocks until the last node has.
So each node sets up first, waits until the others are ready too, and only then joins.
"""

import os
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import psutil
from dora import Node as DoraNode

from wayfix.core.messages import Health
from wayfix.runtime.dora.codec import pack
from wayfix.runtime.dora.placement import HEALTH

CONFIG = "DORA_NODE_CONFIG"
SetUp = TypeVar("SetUp")


def join(set_up: Callable[[], SetUp]) -> tuple[SetUp, Any]:
    """What `set_up` gives, and the connection to Dora."""
    if re.search(r"(?m)^ +machine: (?!null)", os.environ[CONFIG]):  # other machines' nodes cannot be watched
        dora = _join_with_the_others()
        with _beating(dora.send_output):
            return set_up(), dora
    try:
        node = set_up()
    finally:
        dora = _join_with_the_others()  # a node that fails before it joins would end the whole dataflow
    return node, dora


def _join_with_the_others() -> Any:
    """A TCP socket is the sign of being ready: other makers' nodes open one to Dora, and ours open this one."""
    with socket.create_server(("127.0.0.1", 0)):
        for other in _neighbours():
            with suppress(psutil.Error):
                while other.status() != psutil.STATUS_ZOMBIE and not _has_socket(other):
                    time.sleep(0.05)
        return DoraNode()


def _has_socket(process: psutil.Process) -> bool:
    """A node may run under a wrapper, such as uv or a shell."""
    return bool(process.net_connections("tcp")) or any(map(_has_socket, process.children()))


def _neighbours() -> list[psutil.Process]:
    """The processes that this machine's daemon has started for this dataflow."""
    own = _dataflow_of(psutil.Process())
    daemon = next((parent for parent in psutil.Process().parents() if _dataflow_of(parent) != own), None)
    return [child for child in daemon.children() if _dataflow_of(child) == own] if daemon and own else []


def _dataflow_of(process: psutil.Process) -> list[str]:
    try:
        return re.findall(r"(?m)^dataflow_id: .*", process.environ().get(CONFIG, ""))
    except psutil.Error:
        return []


@contextmanager
def _beating(send_output: Callable[..., None]) -> Iterator[None]:
    """Heartbeats from a thread, for as long as reading maps and compiling kernels takes."""

    def beat() -> None:
        while not done.wait(0.5):
            send_output(HEALTH, *pack([Health(time.time_ns(), "starting", 0, 0, 0.0)]))

    done, thread = threading.Event(), threading.Thread(target=beat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
