"""The main loop of a Dora node that runs a pipeline."""

from collections.abc import Callable
from typing import Any

from wayfix.runtime.dora.events import arrivals
from wayfix.runtime.dora.live import LiveSession
from wayfix.runtime.dora.lockstep import LockstepSession
from wayfix.runtime.dora.session import SendOutput, Session
from wayfix.runtime.pipeline import Pipeline
from wayfix.runtime.placement import Placement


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
        tick_period = min(stage.operator.tick_period for stage in session.pipeline.stages)
        lots = arrivals(dora, tick_period, gives_way=gives_way)
    for events in lots:
        if not session.feed(events, dora.send_output):
            break
        after_each_lot(dora.send_output)
    session.finish()
