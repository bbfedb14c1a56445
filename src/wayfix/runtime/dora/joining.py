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
SLOW_POLL_PERIOD = 0.5  # s, once the wait has become long, since looking takes time from those that are starting
NAME_AFTER = 10.0  # s of waiting, after which the log says for whom
LONGEST_IDLE = 60.0  # s in which the starting neighbours use no processor time; then they hang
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
        dora = _join_with_neighbours()  # a node that fails before it joins would end the whole dataflow
    return node, dora


def _spans_machines() -> bool:
    return bool(re.search(r"(?m)^ +machine: (?!null)", os.environ[CONFIG_VARIABLE]))


def _join_with_neighbours() -> Any:
    """A TCP socket is the sign of being ready: other makers' nodes open one to Dora, and ours open this one."""
    with socket.create_server(("127.0.0.1", 0)):
        wait_until_ready(_neighbours())
        return DoraNode()


def wait_until_ready(neighbours: list[psutil.Process]) -> None:
    """Wait until each process is ready to join, or has ended. Raises StartRefusedError if one hangs."""
    began = time.monotonic()
    last_busy = began
    work_done = 0.0
    starting = neighbours
    while starting := [process for process in starting if _is_starting(process)]:
        now = time.monotonic()
        if now - began < NAME_AFTER:
            time.sleep(POLL_PERIOD)
            continue
        names = " and ".join(f"node {_config_value(process, 'node_id')}" for process in starting)
        log.warning(f"Waiting for {names} to finish starting. No node can run until then.")

        # One may be idle only because it waits for a kernel that another is compiling, so they are judged together.
        work = _processor_time([*starting, *_helpers_of(neighbours)])
        if abs(work - work_done) > IDLE_PROCESSOR_TIME:
            work_done = work
            last_busy = now
        if now - last_busy > LONGEST_IDLE or now - began > LONGEST_START:
            cause = f"it hangs while starting, and has held up the dataflow for {now - began:.0f} s"
            raise StartRefusedError(names, cause, "Stop the dataflow, and look at that node's log.")
        time.sleep(SLOW_POLL_PERIOD)


def _is_starting(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE and not _has_socket(process)
    except psutil.Error:
        return False


def _helpers_of(processes: list[psutil.Process]) -> list[psutil.Process]:
    """Return the processes that these have started, such as those that compile kernels ahead."""
    helpers = []
    for process in processes:
        with suppress(psutil.Error):
            helpers += process.children(recursive=True)
    return helpers


def _processor_time(processes: list[psutil.Process]) -> float:
    seconds = 0.0
    for process in processes:
        with suppress(psutil.Error):
            times = process.cpu_times()
            seconds += times.user + times.system
    return seconds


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
