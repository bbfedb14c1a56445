"""The ports that the laser localizers share, which is what lets one replace the other."""

from typing import ClassVar, Protocol

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, BeaconReading, Beams, Estimate, Message, Odometry, Particles, Reset, Status
from wayfix.runtime.operators.localizer import Localizer
from wayfix.sensors.landmarks.readings import impossibility, reach

OWN_SEARCH = 2 * SECOND  # for which a lost laser is left to itself: the hint may be its own old pose, carried on


class Method(Protocol):
    def start_at(self, pose: Floats, covariance: Floats) -> None: ...

    def forget(self) -> None: ...

    def narrow(self, centre: Floats, radius: float) -> None: ...

    def sample(self) -> Floats: ...

    def warm_up(self) -> None: ...

    def step(self, odometry: Floats, beams: Beams) -> Estimate: ...


class LaserLocalizer(Localizer):
    """Takes beams on any number of ports, one for each laser."""

    inputs: ClassVar[dict[str, type[Message]]] = {
        "odometry": Odometry,
        "hint": Estimate,
        "reset": Reset,
        "beacons": BeaconReading,
        "*": Beams,
    }
    optional = ("beacons",)
    outputs: ClassVar[dict[str, type[Message]]] = {"estimate": Estimate, "particles": Particles}
    layers = ("grid",)
    method: Method
    _lost_since: int | None = None

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.method.start_at(pose, covariance)

    def forget(self) -> None:
        self.method.forget()

    def open(self) -> None:
        """On the robot, compile or load every kernel before the first scan has to wait for it."""
        if not self.replaying:
            self.method.warm_up()

    def publish(self, estimate: Estimate) -> None:
        if estimate.status is Status.TRACKING:
            self._lost_since = None
        elif estimate.status is Status.LOST and self._lost_since is None:
            self._lost_since = estimate.stamp
        super().publish(estimate)

    def _wants(self, hint: Estimate) -> bool:
        if self._last and self._lost_since is not None and abs(self._last.stamp - self._lost_since) < OWN_SEARCH:
            return False
        return super()._wants(hint)

    def on_beacons(self, reading: BeaconReading) -> None:
        beacon = self.site.beacons.get(reading.beacon) if "beacons" in self.site.files else None
        if beacon and not impossibility(reading):
            self.method.narrow(np.array(beacon[:2]), reach(reading, beacon))

    def on_other(self, port: str, beams: Beams) -> None:
        if self.replaying or len(beams.pose) or not self._track.is_stale(beams.stamp):
            self.publish(self.method.step(self.odometry_at(beams.stamp), beams))
        if self.is_wired("particles"):
            self.send("particles", Particles(beams.stamp, self.method.sample()))
