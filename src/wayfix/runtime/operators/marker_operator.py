"""The operator that localizes by printed tags, on any of the robot's cameras and on any floor."""

import math
from functools import cached_property
from typing import ClassVar

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import (
    SECOND,
    CameraImage,
    ColourImage,
    Estimate,
    Image,
    Message,
    Odometry,
    Reset,
    Status,
    StereoImage,
)
from wayfix.estimation.odometry.odometer import Moment
from wayfix.runtime.operators.localizer import Localizer
from wayfix.sensors.markers.cameras import TagCameras, TagFrame
from wayfix.sensors.markers.localizer import MarkerLocalizer, MarkerSettings
from wayfix.sensors.markers.trust import Witness
from wayfix.site.markers import Marker, TagId

WITNESS_LIFE = 10.0  # s after which the other localizers count as gone. In a replay their word comes seconds late.


class MarkerOperator(Localizer):
    """Any other input takes a further plain camera."""

    inputs: ClassVar[dict[str, type[Message]]] = {
        "odometry": Odometry,
        "hint": Estimate,
        "reset": Reset,
        "stereo": StereoImage,
        "colour": ColourImage,
        "camera": CameraImage,
        "*": CameraImage,
    }
    optional = ("odometry", "stereo", "colour", "camera", "*")
    needs_one_of = ("stereo", "colour", "camera")
    layers = ("markers",)
    settings: MarkerSettings
    _others_said: tuple[Estimate, Moment] | None = None

    def setup(self) -> None:
        """Read the tags of all floors, since one sighting tells the floor."""
        floors = [] if self.is_idle() else [site for site in self.site.each_floor() if "markers" in site.files]
        self._tables: dict[str, dict[TagId, Marker]] = {site.floor: site.markers for site in floors}
        families = {tag.family for table in self._tables.values() for tag in table}
        self._cameras = TagCameras(self.robot, families) if families else None
        self.method = MarkerLocalizer(self._tables.get(self.floor, {}), self.settings, self._placement.node_id)

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.method.start_at(pose, covariance)

    def forget(self) -> None:
        self.method.forget()

    def on_reset(self, reset: Reset) -> None:
        self._others_said = None
        super().on_reset(reset)

    def on_hint(self, hint: Estimate) -> None:
        """The arbiter's pose is another localizer's word, unless it is this one's own or mere odometry."""
        if hint.source not in ("odometry", self._placement.node_id):
            self._others_said = hint, self._running_odometer().at(hint.stamp)
        super().on_hint(hint)

    def on_other(self, port: str, image: Image) -> None:
        is_due = abs(image.stamp - self._looked_at.get(port, -math.inf)) >= 0.95 * SECOND / self.settings.max_rate
        frame = self._cameras.look(image) if self._cameras and is_due else None
        if not frame:
            return
        self._looked_at[port] = image.stamp
        self._find_floor(frame)
        moment = self.moment_at(frame.stamp)
        estimate = self.method.step(frame, moment, self._witness(moment))
        if estimate.status is not Status.INITIALIZING:
            self.publish(estimate)

    @cached_property
    def _looked_at(self) -> dict[str, int]:
        """The stamp of the last frame that was searched, for each input."""
        return {}

    def _witness(self, now: Moment) -> Witness | None:
        if not self._others_said:
            return None
        hint, then = self._others_said
        if abs(now.seconds - then.seconds) > WITNESS_LIFE:
            return None
        if hint.status is not Status.TRACKING:
            return Witness(then.seconds, None)
        step, noise = now.since(then)
        place = se2.compose(hint.pose, step), se2.propagate(hint.pose, hint.covariance, step, noise)
        return Witness(then.seconds, place)

    def _find_floor(self, frame: TagFrame) -> None:
        """Go to the floor whose tags are in view, unless some are on this one, or they are on several."""
        seen = {view.tag for view in frame.views}
        floors = [floor for floor, table in self._tables.items() if not seen.isdisjoint(table)]
        if len(floors) == 1 and floors[0] != self.floor:
            is_first = not self.floor
            self._enter_floor(floors[0])
            if not is_first:
                self._pending = None
                self.forget()

    def _enter_floor(self, floor: str) -> None:
        """Only the table changes. The pose carries over, as a lift's shaft is in one place on all floors."""
        self._set_floor(floor)
        self._others_said = None
        self.method.markers = self._tables.get(floor, {})
        self.method.trust.forget()

    def _is_off_floor(self) -> bool:
        return False
