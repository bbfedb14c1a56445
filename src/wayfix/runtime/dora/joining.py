"""Joining a dataflow on the robot, so that a slow start is never taken for a hang, and a hang is named.

Dora's `health_check_timeout` runs from the moment that a node joins, and joining blocks until the last node has.
So each node sets up first, waits until its neighbours are ready too, and only then joins.
"""

import logging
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

from wayfix.core.errors import StartRefusedError
from wayfix.core.messages import Health
from wayfix.runtime.dora.codec import pack
from wayfix.runtime.placement import CONFIG_VARIABLE, HEALTH

log = logging.getLogger(__name__)

POLL_PERIOD = 0.05  # s
NAME_AFTER = 10.0  # s of waiting, after which the log says for whom
LONGEST_IDLE = 60.0  # s in which a starting neighbour uses no processor time; then it hangs
LONGEST_START = 600.0  # s, even for one that is busy; compiling the kernels on a small computer takes a few minutes
IDLE_PROCESSOR_TIME = 0.5  # s, which a process that only polls may use in LONGEST_IDLE
BEAT_PERIOD = 0.5  # s

SetUp = TypeVar("SetUp")


def join(set_up: Callable[[], SetUp]) -> tuple[SetUp, Any]:
    """Return what `set_up` gives, and the connection to Dora."""
    if _spans_machines():  # the other machines' nodes cannot be watched, so it joins first
        dora = _join_with_neighbours()
        with _beating(dora.send_output):
            return set_up(), dora
    try:
        node = set_up()
    finally:
        dora = _join_with_neighbours()  # a node that fails before it joins would hold up the whole dataflow
    return node, dora


def _spans_machines() -> bool:
    return bool(re.search(r"(?m)^ +machine: (?!null)", os.environ[CONFIG_VARIABLE]))


def _join_with_neighbours() -> Any:
    """A TCP socket is the sign of being ready: other makers' nodes open one to Dora, and ours open this one."""
    with socket.create_server(("127.0.0.1", 0)):
        wait_until_ready(_neighbours())
        return DoraNode()


class _Neighbour:
    """A process of the same dataflow, watched while it starts."""

    def __init__(self, process: psutil.Process) -> None:
        self.process = process
        self.name = _config_value(process, "node_id")
        self._processor_time = 0.0
        self._last_busy = time.monotonic()

    def is_starting(self) -> bool:
        try:
            return self.process.status() != psutil.STATUS_ZOMBIE and not _has_socket(self.process)
        except psutil.Error:
            return False

    def idle_seconds(self) -> float:
        with suppress(psutil.Error):
            family = [self.process, *self.process.children(recursive=True)]
            processor_time = sum(sum(process.cpu_times()[:4]) for process in family)
            if processor_time > self._processor_time + IDLE_PROCESSOR_TIME:
                self._processor_time = processor_time
                self._last_busy = time.monotonic()
        return time.monotonic() - self._last_busy


def wait_until_ready(processes: list[psutil.Process]) -> None:
    """Wait until each process is ready to join, or has ended. Raises StartRefusedError if one hangs."""
    began = time.monotonic()
    starting = [_Neighbour(process) for process in processes]
    while starting := [neighbour for neighbour in starting if neighbour.is_starting()]:
        waited = time.monotonic() - began
        if waited > NAME_AFTER:
            log.warning(f"Waiting for {_names(starting)} to finish starting. No node can run until then.")
            hung = [each for each in starting if each.idle_seconds() > LONGEST_IDLE or waited > LONGEST_START]
            if hung:
                cause = f"it hangs while starting, and has held up the dataflow for {waited:.0f} s"
                raise StartRefusedError(_names(hung), cause, "Stop the dataflow, and look at that node's log.")
        time.sleep(POLL_PERIOD)


def _names(neighbours: list[_Neighbour]) -> str:
    return " and ".join(f"node {neighbour.name}" for neighbour in neighbours)


def _has_socket(process: psutil.Process) -> bool:
    """A node may run under a wrapper, such as uv or a shell, so its children count too."""
    return bool(process.net_connections("tcp")) or any(map(_has_socket, process.children()))


def _neighbours() -> list[psutil.Process]:
    """Return the processes that this machine's daemon has started for this dataflow."""
    own_id = _config_value(psutil.Process(), "dataflow_id")
    if not own_id:
        return []
    for parent in psutil.Process().parents():
        if _config_value(parent, "dataflow_id") != own_id:  # so this one is the daemon
            return [child for child in parent.children() if _config_value(child, "dataflow_id") == own_id]
    return []


def _config_value(process: psutil.Process, key: str) -> str:
    """Return a value that Dora gave to a process. It is empty for a process that Dora did not start."""
    try:
        config = process.environ().get(CONFIG_VARIABLE, "")
    except psutil.Error:
        return ""
    line = re.search(rf"(?m)^{key}: (.*)", config)
    return line[1] if line else ""


@contextmanager
def _beating(send_output: Callable[..., None]) -> Iterator[None]:
    """Send heartbeats from a thread, for as long as reading maps and compiling kernels takes."""
    done = threading.Event()

    def beat() -> None:
        while not done.wait(BEAT_PERIOD):
            send_output(HEALTH, *pack([Health(time.time_ns(), "starting", 0, 0, 0.0)]))

    thread = threading.Thread(target=beat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
