"""The main loop of a Dora node that runs a pipeline."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from wayfix.runtime.dora.events import arrivals
from wayfix.runtime.dora.live import LiveSession
from wayfix.runtime.dora.lockstep import LockstepSession
from wayfix.runtime.dora.session import SendOutput, Session
from wayfix.runtime.pipeline import Pipeline
from wayfix.runtime.placement import Placement

SHORTEST_WAIT = 0.0005  # s


def open_session(pipeline: Pipeline, placement: Placement, *, copies: bool) -> Session:
    """`copies` says that Dora keeps nothing of the arrays that it is given to send."""
    if placement.lockstep:
        return LockstepSession(pipeline, placement)
    return LiveSession(pipeline, placement, copies=copies)


def serve(dora: Any, session: Session, *, gives_way: bool, after_each_lot: Callable[[SendOutput], None]) -> None:
    """Feed Dora's events to the session until the dataflow ends."""
    if session.placement.lockstep:
        lots = arrivals(dora, None)
    else:
        lots = arrivals(dora, partial(_longest_wait, session.pipeline), gives_way=gives_way)
    for events in lots:
        if not session.feed(events, dora.send_output):
            break
        after_each_lot(dora.send_output)
    session.finish()


def _longest_wait(pipeline: Pipeline) -> float:
    """Return the seconds until an operator wants a tick. One that has a thread of its own sees to that itself."""
    tick_period = min(stage.operator.tick_period for stage in pipeline.stages)
    wakes_at = min((stage.operator._wakes_at for stage in pipeline.stages if stage.is_urgent), default=math.inf)
    return min(tick_period, max(wakes_at - time.monotonic(), SHORTEST_WAIT))
