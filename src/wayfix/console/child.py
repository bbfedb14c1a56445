"""The console's helper processes. Slow work is done in them, so that it never holds the pose up."""

import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from wayfix.runtime.placement import CONFIG_VARIABLE

NICENESS = 10  # of a helper, which leaves the cores to the localizers
_END = object()


class Child:
    """Runs a module, and exchanges Python objects with it through a pipe. No method waits for it, but `close`."""

    def __init__(self, module: str, folder: Path | None = None, niceness: int = NICENESS) -> None:
        """The module is looked for in `folder`, if one is given, and otherwise among the installed ones."""
        self._connection, theirs = Pipe()
        with theirs:
            arguments = ["-m", module, str(theirs.fileno())]
            self._process = start_python(arguments, niceness, folder, pass_fds=[theirs.fileno()])
        self._outbox: SimpleQueue[object] = SimpleQueue()
        self._sender = threading.Thread(target=self._send_all, daemon=True)
        self._sender.start()

    @property
    def backlog(self) -> int:
        """The number of objects that it has not taken yet."""
        return self._outbox.qsize()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def send(self, item: object) -> None:
        if self._sender.is_alive():
            self._outbox.put(item)

    def receive(self) -> list[Any]:
        """Return what it has sent since the last call."""
        items = []
        with suppress(EOFError, OSError):
            while self._connection.poll():
                items.append(self._connection.recv())
        return items

    def close(self, patience: float = 0.0) -> None:
        """Give it some seconds to end by itself, and then kill it."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._process.kill()
        self._process.wait()
        self._outbox.put(_END)
        self._sender.join()
        self._connection.close()

    def _send_all(self) -> None:
        with suppress(OSError):  # It has ended.
            while (item := self._outbox.get()) is not _END:
                self._connection.send(item)


def start_python(
    arguments: list[str], niceness: int = NICENESS, folder: Path | None = None, **options: Any
) -> "subprocess.Popen[bytes]":
    """Start this Python at a lower priority. It is not to take itself for a Dora node."""
    env = {name: value for name, value in os.environ.items() if name not in (CONFIG_VARIABLE, "PYTHONSAFEPATH")}
    command = [sys.executable, *([] if folder else ["-P"]), *arguments]
    process = subprocess.Popen(command, cwd=folder, env=env, stdin=subprocess.DEVNULL, **options)
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, os.getpriority(os.PRIO_PROCESS, 0) + niceness)
    return process


def connect_to_parent() -> Connection:
    """In a helper: return its end of the pipe. It ends when that closes, and so leaves Ctrl-C to the node."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.WARNING)  # The node's own operators have warned of the same data.
    return Connection(int(sys.argv[1]))
