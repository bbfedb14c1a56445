"""The one scheduler. Dora's nodes, mapping, calibration, the benchmarks and users' programs all run operators by it.

It keeps one of two kinds of time.

- In recorded time, `step` runs every operator once on the messages of one stamp. Nothing is dropped, and feedback
  such as the arbiter's hint takes effect a fixed number of steps later, so the result does not depend on timing.
- On the robot, `run_waiting` runs the operators on whatever has arrived, and never waits for a silent input.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from wayfix.core.messages import Message, Reset
from wayfix.runtime.background import BackgroundStage
from wayfix.runtime.copies import as_received
from wayfix.runtime.placement import RESET
from wayfix.runtime.stage import LAG, Input, Messages, Runnable, Stage

Sent = list[tuple[str, Message]]  # each with the output that it came from, as `node/output`


class Pipeline:
    """Operators and the wires between them. Each operator's placement says what feeds its inputs."""

    def __init__(self, operators: Sequence[Runnable], in_background: Sequence[Runnable] = ()) -> None:
        """On the robot, sinks may be given `in_background`, where each has a thread of its own."""
        self.stages = _in_flow_order([*map(Stage, operators), *map(BackgroundStage, in_background)])
        self.steps_done = 0
        self._closed = False
        self._listeners: dict[str, list[Input]] = defaultdict(list)
        self._goes_on_from: set[str] = set()  # the outputs that give urgent work to a stage further down
        for stage in self.stages:
            for each in stage.inputs:
                self._listeners[each.source].append(each)
                if stage.is_urgent and not each.is_feedback:
                    self._goes_on_from.add(each.source)

    def outer_inputs(self) -> list[Input]:
        """Return the inputs that are fed from outside this pipeline."""
        own_ids = {stage.id for stage in self.stages}
        wired = [each for stage in self.stages for each in stage.inputs if each.source]
        return [each for each in wired if each.sender not in own_ids]

    def step(self, stamp: int, arrivals: Iterable[tuple[str, Message]] = ()) -> Sent:
        """In recorded time: run each operator once. `arrivals` are messages from outside, each with its source."""
        (sent,) = self.run_steps([(stamp, arrivals)])
        return sent

    def run_steps(self, steps: Sequence[tuple[int, Iterable[tuple[str, Message]]]]) -> list[Sent]:
        """Run up to LAG steps, with the results of `step`, and return what was sent at each.

        Each operator goes through them all before the next begins, which keeps its code in the processor's cache.
        """
        assert len(steps) <= LAG, "feedback would be due before it is sent"
        first = self.steps_done
        for number, (_, arrivals) in enumerate(steps, first):
            for source, message in arrivals:
                self._deliver(source, message, number)
        sent: list[Sent] = [[] for _ in steps]
        for stage in self.stages:
            for number, (stamp, _) in enumerate(steps, first):
                sent[number - first] += self._pass_on(stage, stage.run_step(number, stamp), number)
        self.steps_done += len(steps)
        return sent

    def run_waiting(self) -> Iterator[Sent]:
        """On the robot: run the operators that have work, and yield what they sent whenever a chain of them ends.

        The last message of a chain, such as the pose, is the most urgent, so it comes first.
        """
        held: Sent = []
        for stage in self.stages * 2:  # the second round is for feedback
            if not stage.has_work():
                continue
            sent = self._pass_on(stage, stage.run_waiting())
            held = sent + held
            if not any(source in self._goes_on_from for source, _ in sent):
                yield held
                held = []
        if held:
            yield held

    def reset(self, reset: Reset) -> None:
        """Give a pose to each operator that has a `reset` input, whether or not that is wired."""
        for stage in self.stages:
            for each in stage.inputs:
                if each.port == RESET and each.kind is Reset:
                    each.put(as_received(Reset, reset), self.steps_done - each.delay)

    def close(self) -> Sent:
        """Close the operators, once. What one sends as it closes still reaches those that come after it."""
        if self._closed:
            return []
        self._closed = True
        sent = []
        for stage in self.stages:
            sent += self._pass_on(stage, stage.close())
        return sent

    def _pass_on(self, stage: Stage, messages: Messages, step: int = 0) -> Sent:
        sent = [(f"{stage.id}/{port}", message) for port, message in messages]
        for source, message in sent:
            self._deliver(source, message, step)
        return sent

    def _deliver(self, source: str, message: Message, step: int) -> None:
        for listener in self._listeners.get(source, ()):
            listener.put(as_received(listener.kind, message), step)


def _in_flow_order(stages: list[Stage]) -> list[Stage]:
    """Put each stage after those that feed it. Where stages form a loop, they keep the order that they have."""
    ordered: list[Stage] = []
    remaining = list(stages)
    while remaining:
        remaining_ids = {stage.id for stage in remaining}
        ready = [stage for stage in remaining if remaining_ids.isdisjoint(_feeders(stage))]
        first = (ready or remaining)[0]
        ordered.append(first)
        remaining.remove(first)
    return ordered


def _feeders(stage: Stage) -> list[str]:
    return [each.sender for each in stage.inputs if not each.is_feedback]
