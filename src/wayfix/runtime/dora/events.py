"""Taking events from Dora."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

log = logging.getLogger(__name__)

Event = dict[str, Any]

SINK_NICENESS = 5
SINK_DELAY = 0.015  # s; what woke a sink has also set the pose on its way, and that needs the cores more


def arrivals(
    dora: Any, period: float | Callable[[], float] | None, *, gives_way: bool = False
) -> Iterator[list[Event]]:
    """Yield each lot of events as it arrives, and one at least every `period` seconds if that is given.

    A node that `gives_way` runs at a lower priority, and lets the others go first.
    """
    if gives_way:
        os.nice(SINK_NICENESS)
    while (event := dora.next(period() if callable(period) else period)) is not None:
        if gives_way:
            time.sleep(SINK_DELAY)
        refuse_parameter(event)
        yield [event, *drain(dora)]


def drain(dora: Any) -> list[Event]:
    """Return the events that have arrived, without waiting."""
    try:
        events = list(dora.drain())
    except RuntimeError:  # every input has closed
        return [{"type": "STOP"}]
    for event in events:
        refuse_parameter(event)
    return events


def refuse_parameter(event: Event) -> None:
    """Answer `dora param set` and `delete` in the node's log. Dora itself reports success whatever the node does."""
    if event["type"].startswith("PARAM_"):
        log.warning(
            f"`dora param` cannot change {event.get('id')}: a wayfix node reads its settings only when it starts. "
            "Set it under `env` in the dataflow, and start that again."
        )
