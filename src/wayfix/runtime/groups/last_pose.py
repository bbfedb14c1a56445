"""A restarted arbiter learns the pose from the localizers, and they from it. In one group they die together.

So the group keeps the arbiter's last hint in a file, and after a restart carries it on by the odometry from outside.
"""

import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from wayfix.core import se2
from wayfix.core.messages import Estimate, Odometry, Reset
from wayfix.core.reliability import BELIEVED
from wayfix.runtime.dora.arrow import WrongMessageError
from wayfix.runtime.dora.codec import unpack
from wayfix.runtime.dora.placement import HINT, RESET, Placement
from wayfix.runtime.dora.session import Event
from wayfix.runtime.groups.members import Member

PATIENCE = 0.5  # s that a restarted group waits for odometry
RECORD = np.dtype([("pose", float, 3), ("covariance", float, (3, 3)), ("odometry", float, 3), ("epoch", float)])


class LastPose:
    def __init__(self, arbiter: Member, port: str | None, path: Path) -> None:
        """`port` is the arbiter's input of odometry from outside the group."""
        self._arbiter, self._port, self._path = arbiter, port, path
        self._odometry: Event | None = None
        self._deadline: float | None = None
        path.touch(0o600)
        self._file = path.open("r+b", buffering=0)
        kept = self._file.read()
        self._kept = np.frombuffer(kept, RECORD)[0] if len(kept) == RECORD.itemsize else None

    @classmethod
    def of(cls, members: list[Member], group: Placement) -> Self | None:
        """None unless a localizer and its arbiter are both among them."""
        ids, hinting = {m.id for m in members}, {m.sources.get(HINT, "").partition("/")[0] for m in members}
        if not (arbiter := next((m for m in members if m.id in hinting), None)):
            return None
        outer = [port for port, source in arbiter.sources.items() if source.partition("/")[0] not in ids]
        port = next(
            (port for port, kind in arbiter.operator.inputs.items() if kind is Odometry and port in outer), None
        )
        try:
            return cls(arbiter, port, Path(tempfile.gettempdir(), f"wayfix-{group.dataflow_id}-{group.node_id}"))
        except OSError:  # with nowhere to write, a restart ends in a search
            return None

    def watch(self, members: list[Member]) -> None:
        """Call it before the members take what has arrived."""
        for event in self._arbiter.inbox:
            if event["type"] == "INPUT" and event["id"] == self._port:
                self._odometry = event
                if self._kept is not None:
                    break
        if self._kept is not None:
            self._deadline = self._deadline or time.monotonic() + PATIENCE
            if self._odometry or not self._port or time.monotonic() > self._deadline:
                self._resume(self._kept, members)

    def keep(self, hint: Estimate) -> None:
        if self._kept is not None:
            return
        with suppress(OSError):
            self._file.seek(0)
            if hint.status not in BELIEVED:
                self._file.truncate()
                return
            odometry = self._total()
            total = (odometry.pose, odometry.epoch) if odometry else (se2.pose(), np.nan)
            self._file.write(np.array([(hint.pose, hint.covariance, *total)], RECORD).tobytes())

    def forget(self) -> None:
        self._file.close()
        self._path.unlink(missing_ok=True)

    def _resume(self, kept: np.void, members: list[Member]) -> None:
        odometry, pose, self._kept = self._total(), kept["pose"].copy(), None
        if odometry and odometry.epoch == kept["epoch"]:
            pose = se2.compose(pose, se2.between(kept["odometry"].copy(), odometry.pose))
        covariance = kept["covariance"] + np.diag(self._arbiter.operator.shared.start_sigma) ** 2
        reset = Reset(odometry.stamp if odometry else time.time_ns(), pose, covariance)
        for operator in (member.operator for member in members if member.operator.inputs.get(RESET) is Reset):
            operator._outbox.extend(operator._handle(reset.stamp, [(RESET, reset)]))

    def _total(self) -> Odometry | None:
        with suppress(WrongMessageError):
            for odometry in unpack(Odometry, self._odometry)[-1:] if self._odometry else ():
                assert isinstance(odometry, Odometry)
                return odometry
        return None
