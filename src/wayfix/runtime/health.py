"""What a node tells of itself: warnings, errors, and the work that it did."""

import json
import logging
import os
import re
import sys
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

log = logging.getLogger(__name__)

JOURNAL_VARIABLE = "WAYFIX_JOURNAL"  # names the file that `wayfix replay` follows
REPEAT_AFTER = 60.0  # s before a warning that keeps coming is given again


class NodeHealth:
    """Counts a node's work, and writes its messages to Dora's log or, in a replay, to the journal."""

    def __init__(self, node_id: str, label: str = "") -> None:
        self.node_id = node_id
        self.label = label  # says which operator it is, where several write to one node's log
        self.state = "ok"
        self.handled = 0  # messages
        self.busy = 0.0  # s of processor time
        self.dropped: Counter[str] = Counter()
        self._journal = os.environ.get(JOURNAL_VARIABLE)
        self._last_told: dict[str, float] = {}

    def begin_work(self) -> None:
        """From now on, put this thread's log messages down to this node."""
        _at_work[threading.current_thread()] = self

    def drop(self, port: str, count: int, why: str) -> None:
        """Count messages that were lost on their way to an input, and warn of them."""
        self.begin_work()
        self.dropped[port] += count
        log.warning(f"Input {port} has dropped {self.dropped[port]} messages so far: {why}.")

    def finish(self) -> None:
        self.tell("finished", handled=self.handled, seconds=round(self.busy, 3), dropped=dict(self.dropped))

    def tell_record(self, record: logging.LogRecord) -> None:
        """Tell a log message, unless one that differs only in its numbers has just been told. No event is left out."""
        if getattr(record, "is_event", False):
            self.tell("note", text=record.getMessage())
            return
        wording = re.sub(r"[-\d.]+", "", str(record.msg))
        now = time.monotonic()
        last = self._last_told.get(wording)
        if last is not None and (self._journal or now - last <= REPEAT_AFTER):
            return
        self._last_told[wording] = now
        event = "warning" if record.levelno >= logging.WARNING else "note"
        self.tell(event, text=record.getMessage())

    def tell(self, event: str, **details: Any) -> None:
        if self._journal:
            line = json.dumps({"node": self.node_id, "event": event} | details) + "\n"
            with Path(self._journal).open("ab", buffering=0) as file:  # one write, so that nodes' lines do not mix
                file.write(line.encode())
        elif event != "progress":
            text = details.get("text") or json.dumps(details)
            print(f"{event}: {self.label}{text}", file=sys.stderr, flush=True)


_at_work: WeakKeyDictionary[threading.Thread, NodeHealth] = WeakKeyDictionary()


def node_at_work() -> NodeHealth:
    """Return the health of the node that this thread is working for, or else the main thread."""
    return _at_work.get(threading.current_thread()) or _at_work.get(threading.main_thread()) or NodeHealth("")


class _ToNodeAtWork(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        node_at_work().tell_record(record)


def take_over_logging() -> None:
    """In a process that Dora started: send the library's log to the node at work, and nowhere else."""
    logger = logging.getLogger("wayfix")
    logger.handlers = [_ToNodeAtWork()]
    logger.propagate = False
    logger.setLevel(logging.INFO)
