"""What a node tells of itself: warnings, errors, and the work it did."""

import json
import logging
import os
import re
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

JOURNAL_VARIABLE = "WAYFIX_JOURNAL"
REPEAT_AFTER = 60.0  # s before a warning that keeps coming is given again
_LOGGER = logging.getLogger("wayfix")


class Health(logging.Handler):
    """Writes to Dora's log, or in a replay to the journal that `wayfix replay` follows."""

    def __init__(self, node_id: str) -> None:
        super().__init__(logging.INFO)
        self.node_id = node_id
        self.label = ""  # says which operator it is, where several write to one node's log
        self.state, self.handled = "ok", 0
        self.busy = 0.0  # seconds of processor time in the operator
        self.dropped: Counter[str] = Counter()
        self._journal = os.environ.get(JOURNAL_VARIABLE)
        self._last_given: dict[str, float] = {}

    def listen(self) -> None:
        _LOGGER.handlers, _LOGGER.propagate = [self], False
        if _LOGGER.level != logging.INFO:
            _LOGGER.setLevel(logging.INFO)

    @staticmethod
    def listening() -> "Health | None":
        """That of the operator at work."""
        return next((handler for handler in _LOGGER.handlers if isinstance(handler, Health)), None)

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        kind, now = re.sub(r"[-\d.]+", "", str(record.msg)), time.monotonic()
        last = self._last_given.get(kind)
        if last is None or (not self._journal and now - last > REPEAT_AFTER):
            self._last_given[kind] = now
            self.tell("warning" if record.levelno >= logging.WARNING else "note", text=text)

    def drop(self, port: str, count: int, why: str) -> None:
        self.dropped[port] += count
        logging.getLogger(__name__).warning(f"Input {port} has dropped {self.dropped[port]} messages so far: {why}.")

    def finish(self) -> None:
        self.tell("finished", handled=self.handled, seconds=round(self.busy, 3), dropped=dict(self.dropped))

    def tell(self, event: str, **details: Any) -> None:
        if self._journal:
            with Path(self._journal).open("ab", buffering=0) as file:  # one write, so that nodes do not mix
                file.write(json.dumps({"node": self.node_id, "event": event} | details).encode() + b"\n")
        elif event != "progress":
            print(f"{event}: {self.label}{details.get('text') or json.dumps(details)}", file=sys.stderr, flush=True)
