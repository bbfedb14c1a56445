"""The ports that the laser localizers share, which is what lets one replace the other."""

from typing import ClassVar, Protocol

from wayfix.arrays import Floats
from wayfix.messages import Beams, Estimate, Message, Odometry
from wayfix.runtime.localizer import Localizer


class Method(Protocol):
    def start_at(self, pose: Floats, covariance: Floats) -> None: ...

    def step(self, odometry: Floats, beams: Beams) -> Estimate: ...


class LaserLocalizer(Localizer):
    """Takes beams on any number of ports, one for each laser."""

    inputs: ClassVar[dict[str, type[Message]]] = {"odometry": Odometry, "hint": Estimate, "*": Beams}
    layers = ("grid",)
    method: Method

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.method.start_at(pose, covariance)

    def on_other(self, port: str, beams: Beams) -> None:
        self.publish(self.method.step(self.odometry_at(beams.stamp), beams))
