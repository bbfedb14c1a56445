"""One operator of a pipeline, with the messages that wait at its inputs."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import ClassVar, Protocol

from wayfix.core.errors import InputError, choose_from
from wayfix.core.messages import Image, Message
from wayfix.runtime.health import NodeHealth
from wayfix.runtime.placement import BACK_EDGES, HINT, RESET, Placement, is_timer, source_of

LAG = 64  # steps by which feedback is delayed in recorded time, so that processes can work on different steps
MOST_WAITING_IMAGES = 2  # on the robot; with more, only the newest is handled
TOO_FAST = "they came faster than they were handled"

Messages = list[tuple[str, Message]]  # each with the name of its port


class Runnable(Protocol):
    """What a pipeline needs of an operator."""

    inputs: ClassVar[dict[str, type[Message]]]
    tick_period: ClassVar[float]
    _samples_images: ClassVar[bool]
    _wakes_at: float
    _health: NodeHealth
    _placement: Placement

    def kind_of(self, port: str) -> type[Message] | None: ...

    def tick(self) -> None: ...

    def close(self) -> None: ...

    def _handle(self, stamp: int, messages: Messages) -> Messages: ...

    def _collect(self) -> Messages: ...


@dataclass(eq=False)
class Input:
    port: str
    kind: type[Message]
    source: str
    """The output that feeds it, as `node/output`. It is empty for a `reset` that is not wired."""
    delay: int
    """The steps for which a message waits here, in recorded time."""
    waiting: deque[tuple[int, Message]] = field(default_factory=deque)
    """Each message, after the step at which it is due."""

    @property
    def sender(self) -> str:
        """The id of the node that feeds it."""
        return self.source.partition("/")[0]

    @property
    def is_feedback(self) -> bool:
        """Whether its messages may come from further down the graph."""
        return self.delay > 0 or self.port in BACK_EDGES

    def put(self, message: Message, step: int = 0) -> None:
        """Take a message that was sent at this step. On the robot there are no steps."""
        self.waiting.append((step + self.delay, message))


class Stage:
    """Each method that runs the operator returns what it sent."""

    is_urgent = True
    """Whether it is run before the messages of the stages that feed it go to other processes."""

    def __init__(self, operator: Runnable) -> None:
        self.operator = operator
        self.id = operator._placement.node_id
        self.health = operator._health
        self.inputs = _inputs_of(operator)
        self._ticked_at = 0.0

    def run_step(self, step: int, stamp: int) -> Messages:
        """In recorded time: handle the messages that are due at this step, even if there are none."""
        self.health.begin_work()
        due = []
        for each in self.inputs:
            while each.waiting and each.waiting[0][0] <= step:
                _, message = each.waiting.popleft()
                due.append((each.port, message))
        sent = self.operator._handle(stamp, due)
        self.operator.tick()
        return sent + self.operator._collect()

    def has_work(self) -> bool:
        """On the robot: whether a message waits, or it is time for a tick."""
        if any(each.waiting for each in self.inputs):
            return True
        now = time.monotonic()
        return now >= self.operator._wakes_at or now - self._ticked_at >= self.operator.tick_period / 2

    def run_waiting(self) -> Messages:
        """On the robot: handle all that waits, merged by stamp, since Dora keeps order only within an input."""
        self.health.begin_work()
        self._drop_old_images()
        sent = []
        while due := self._take_next():
            sent += self.operator._handle(due[0][1].stamp, due)
        self._ticked_at = time.monotonic()
        if self._ticked_at >= self.operator._wakes_at:
            self.operator._wakes_at = math.inf
        self.operator.tick()
        return sent + self.operator._collect()

    def close(self) -> Messages:
        """Handle what the operators before this one sent as they closed, and then close it."""
        self.health.begin_work()
        due = [(each.port, message) for each in self.inputs if not each.delay for _, message in each.waiting]
        sent = self.operator._handle(due[0][1].stamp, due) if due else []
        self.operator.close()
        return sent + self.operator._collect()

    def _take_next(self) -> Messages:
        """Take the oldest waiting message, and those at the front of other inputs that share its stamp."""
        inputs = [each for each in self.inputs if each.waiting]
        stamp = min(map(_next_stamp, inputs), default=None)
        return [(each.port, each.waiting.popleft()[1]) for each in inputs if _next_stamp(each) == stamp]

    def _drop_old_images(self) -> None:
        """Keep a slow operator from falling ever further behind its camera."""
        for each in self.inputs:
            if len(each.waiting) > MOST_WAITING_IMAGES and issubclass(each.kind, Image):
                if not self.operator._samples_images:
                    self.health.drop(each.port, len(each.waiting) - 1, TOO_FAST)
                each.waiting = deque([each.waiting[-1]])


def _next_stamp(each: Input) -> int:
    _, message = each.waiting[0]
    return message.stamp


def _inputs_of(operator: Runnable) -> list[Input]:
    """Return the inputs in the order in which they are handled: the declared ones, and then the others by name."""
    placement = operator._placement
    sources = {port: source_of(wire) for port, wire in placement.inputs.items() if not is_timer(wire)}
    if RESET in operator.inputs:
        sources.setdefault(RESET, "")
    declared = [port for port in operator.inputs if port in sources]
    others = sorted(sources.keys() - declared)
    role = placement.lockstep
    delayed = (HINT, *role.delayed) if role else ()

    inputs = []
    for port in (*declared, *others):
        kind = operator.kind_of(port)
        if kind is None:
            remedy = choose_from(port, operator.inputs)
            raise InputError("the dataflow", "no such input", remedy, f"{placement.node_id}.inputs.{port}")
        inputs.append(Input(port, kind, sources[port], LAG if port in delayed else 0))
    return inputs
