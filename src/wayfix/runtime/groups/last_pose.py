"""Keeping the pose through the restart of a group.

A restarted arbiter learns the pose from the localizers, and a restarted localizer from the arbiter. In one group they
die together. So the group keeps the arbiter's last hint in a file, and after a restart carries it on by the odometry
that comes from outside the group.
"""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from wayfix.core import se2
from wayfix.core.messages import Estimate, Odometry, Reset
from wayfix.core.reliability import BELIEVED
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.pipeline import Pipeline, Sent
from wayfix.runtime.placement import HINT, Placement, Shared
from wayfix.runtime.stage import Input, Stage

ODOMETRY_WAIT = 0.5  # s that a restarted group waits for odometry
RECORD = np.dtype(
    [("pose", float, 3), ("covariance", float, (3, 3)), ("odometry", float, 3), ("epoch", float), ("floor", "U255")]
)


class GuardedPipeline(Pipeline):
    """A pipeline on the robot that keeps its last pose, if it has both an arbiter and a localizer."""

    def __init__(self, operators: Sequence[Operator], in_background: Sequence[Operator], group: Placement) -> None:
        super().__init__(operators, in_background)
        self._last_pose = None
        if arbiter := self._find_arbiter():
            outer = self.outer_inputs()
            odometry = next((each for each in arbiter.inputs if each.kind is Odometry and each in outer), None)
            with suppress(OSError):  # with nowhere to write, a restart ends in a search
                self._last_pose = LastPose(f"{arbiter.id}/{HINT}", odometry, group)

    def run_waiting(self) -> Iterator[Sent]:
        if self._last_pose and (reset := self._last_pose.look_at_odometry()):
            self.reset(reset)
        for sent in super().run_waiting():
            yield sent
            if self._last_pose:
                self._last_pose.keep_hints(sent)

    def close(self) -> Sent:
        if self._last_pose:
            self._last_pose.forget()
        return super().close()

    def _find_arbiter(self) -> Stage | None:
        """Return the stage that gives hints to another."""
        senders = {each.sender for stage in self.stages for each in stage.inputs if each.port == HINT}
        return next((stage for stage in self.stages if stage.id in senders), None)


class LastPose:
    """The arbiter's last hint and the odometry at that moment, in a temporary file."""

    def __init__(self, hint_source: str, odometry_input: Input | None, group: Placement) -> None:
        self._hint_source = hint_source
        self._odometry_input = odometry_input
        self._odometry: Odometry | None = None
        self._start_covariance = np.diag(group.read(Shared).start_sigma) ** 2
        self._deadline: float | None = None

        self._path = Path(tempfile.gettempdir(), f"wayfix-{group.dataflow_id}-{group.node_id}")
        self._path.touch(0o600)
        self._file = self._path.open("r+b", buffering=0)
        content = self._file.read()
        self._from_before_restart = np.frombuffer(content, RECORD)[0] if len(content) == RECORD.itemsize else None

    def look_at_odometry(self) -> Reset | None:
        """Note the odometry that waits at the arbiter. Once after a restart, return the pose to go on from."""
        record = self._from_before_restart
        if self._odometry_input and self._odometry_input.waiting:
            # The pose is resumed before all that waits, and is otherwise kept after it.
            _, odometry = self._odometry_input.waiting[-1 if record is None else 0]
            assert isinstance(odometry, Odometry)
            self._odometry = odometry
        if record is None:
            return None

        self._deadline = self._deadline or time.monotonic() + ODOMETRY_WAIT
        if self._odometry_input and not self._odometry and time.monotonic() < self._deadline:
            return None
        self._from_before_restart = None
        return self._carried_on(record)

    def keep_hints(self, sent: Sent) -> None:
        for source, message in sent:
            if source == self._hint_source and isinstance(message, Estimate) and self._from_before_restart is None:
                with suppress(OSError):
                    self._write(message)

    def forget(self) -> None:
        self._file.close()
        self._path.unlink(missing_ok=True)

    def _write(self, hint: Estimate) -> None:
        self._file.seek(0)
        if hint.status not in BELIEVED:
            self._file.truncate()
            return
        odometry_pose = self._odometry.pose if self._odometry else se2.pose()
        epoch = self._odometry.epoch if self._odometry else np.nan
        self._file.write(np.array([(hint.pose, hint.covariance, odometry_pose, epoch, hint.floor)], RECORD).tobytes())

    def _carried_on(self, record: np.void) -> Reset:
        pose = record["pose"].copy()
        odometry = self._odometry
        if odometry and odometry.epoch == record["epoch"]:
            pose = se2.compose(pose, se2.between(record["odometry"].copy(), odometry.pose))
        stamp = odometry.stamp if odometry else time.time_ns()
        covariance = record["covariance"] + self._start_covariance
        return Reset(stamp, pose, covariance, floor=str(record["floor"]), why="the process has restarted")
