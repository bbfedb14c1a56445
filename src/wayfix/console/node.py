"""The console's node. It listens to the robot, and leaves the clients and all slow work to helper processes."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from wayfix.console.api import CONFLICT, Api
from wayfix.console.black_box import BlackBox
from wayfix.console.first_map import FirstMap, Saved
from wayfix.console.requests import Answer, RefusedError, Request
from wayfix.console.scene import Scene, describe_smooth
from wayfix.console.sensor_watch import SensorWatch
from wayfix.console.settings import ConsoleSettings
from wayfix.console.web_link import WebLink
from wayfix.core import messages, se2
from wayfix.core.messages import SECOND, Beams, Estimate, Health, Message, NewMap, Notice, Odometry, Reset, SmoothPose
from wayfix.estimation.odometry.correction import Correction
from wayfix.io.recordings.transcript import RESETS, RecordedMap, Transcript
from wayfix.io.results.journal import INCIDENT, MAP, SENSOR, Journal
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.placement import source_of
from wayfix.site.grid import Grid
from wayfix.site.layers import Site, UnmappedSite

log = logging.getLogger(__name__)

VIEW_PERIOD = 0.19  # s between the views that a page is sent: every fourth look at the inputs
SMOOTH_PERIOD = 0.003  # s between looks at the inputs while a client follows the smooth pose
SENSORS: dict[str, type[Message]] = {
    "imu": messages.Imu,
    "wheels": Odometry,
    "lidar": messages.Scan,
    "rear_lidar": messages.Scan,
    "cloud": messages.PointCloud,
    "stereo": messages.StereoImage,
    "colour": messages.ColourImage,
    "depth": messages.DepthImage,
    "camera": messages.CameraImage,
    "gnss": messages.GnssFix,
    "beacons": messages.BeaconReading,
    "sightings": messages.Sightings,
}
SPORADIC = "beacons", "sightings"
SHOWN_CAMERAS = "stereo", "colour", "camera"  # the first that is wired


class Console(Operator):
    """The sensors' inputs are named as the recorder's are. Any other input takes a driver's `health`."""

    inputs: ClassVar[dict[str, type[Message]]] = SENSORS | {
        "map": NewMap,
        "reset": Reset,
        "odometry": Odometry,
        "beams": Beams,
        "pose": Estimate,
        "smooth": SmoothPose,
        "*": Health,
    }
    optional = tuple(port for port in inputs if port != "pose")
    outputs: ClassVar[dict[str, type[Message]]] = {"request": Reset, "notice": Notice}
    on_robot_only = True
    can_wait = True
    _samples_images = True
    settings: ConsoleSettings

    def open(self) -> None:
        self._senders = {port: source_of(wire).split("/")[-2] for port, wire in self._placement.inputs.items()}
        streams = {port: kind for port, kind in SENSORS.items() if port in self._senders}
        self.scene = Scene()
        self.black_box = BlackBox(self.settings, self.robot)
        self.first_map: FirstMap | None = None
        if isinstance(self.site, UnmappedSite) and not self.is_wired("map"):
            self.first_map = FirstMap(self.site.root, self.settings, self.shared, self.robot, streams)
            log.info(f"There is no map in {self.site.root} yet. Drive round, and save the map in the console.")
        self._sensors = SensorWatch({port: self._senders[port] for port in streams}, SPORADIC)
        self._shown_camera = next((port for port in SHOWN_CAMERAS if port in streams), None)
        self._journal = Journal()
        self._transcript = Transcript(None if self.restarts or self.first_map else self.shared.start_as_reset())
        self._api = Api(self)
        self._web = WebLink(self.settings)
        self._given_grid: Grid | None = None  # from the input `map`
        self._revisions = {"map": 0, "marks": 0}
        self._pose_came_at = time.monotonic()
        self._published: Estimate | None = None
        self._smooth: SmoothPose | None = None  # until it is published
        self._viewed_at = 0.0

    def on_pose(self, pose: Estimate) -> None:
        self._pose_came_at = time.monotonic()
        self.scene.add_pose(pose)
        self.black_box.add_pose(pose)
        self._keep_events(self._journal.add_estimate(pose))
        if pose.floor and pose.floor != self.site.floor and pose.floor in self.site.floors:
            self._show_site(self._site_on(pose.floor))

    def on_smooth(self, smooth: SmoothPose) -> None:
        self._smooth = smooth

    def on_odometry(self, odometry: Odometry) -> None:
        self._journal.add_odometry(odometry)
        self.scene.odometry.add(odometry.stamp, odometry.pose)
        if self.first_map:
            self.first_map.add_odometry(odometry)

    def on_beams(self, beams: Beams) -> None:
        self.scene.add_beams(beams)

    def on_reset(self, reset: Reset) -> None:
        self._record(RESETS, reset)
        self._keep_events(self._journal.add_reset(reset))

    def on_map(self, new: NewMap) -> None:
        self._record("map", new)

    def on_other(self, port: str, message: Message) -> None:
        if isinstance(message, Health):
            self._sensors.add_health(self._senders[port], message.state)
            return
        self._sensors.add_message(port, time.monotonic())
        if port == self._shown_camera and isinstance(message, messages.Image):
            self.scene.image = message
        if self.first_map:
            self.first_map.add(port, message)
        self._record(port, message)

    def tick(self) -> None:
        """The server starts here and not in `open`, as a node with a TCP socket counts as ready to join."""
        with _sparing_the_robot():
            self._web.serve(self._answer)
            self._publish()
        with _sparing_the_robot():
            for what, why in self._sensors.changes(time.monotonic()):
                self._tell(SENSOR, what, why)
            for what, why in self.black_box.tick():
                self._tell(INCIDENT, what, why)
            if self.first_map and (saved := self.first_map.tick()):
                self._localize_on(saved)

    def close(self) -> None:
        self._web.close()
        if self.first_map:
            self.first_map.close()
        self.black_box.close()

    # For the HTTP interface.

    def shown_site(self) -> Site:
        return self.site

    def shown_grid(self) -> Grid | None:
        return self._given_grid or (self.site.drawn_grid if "grid" in self.site.files else None)

    def state(self) -> dict[str, Any]:
        first_map = self.first_map
        return {
            "mode": "localizing" if not first_map else "saving" if first_map.is_saving else "mapping",
            "note": first_map.note() if first_map else "",
            "pose": self.scene.describe_pose(),
            "sensors": self._sensors.describe(),
            "floors": list(self.site.floors),
            "shown_floor": self.site.floor,
            "has_picture": self.scene.image is not None,
        }

    def stamp_now(self) -> int:
        """Return the time by the sensors' clock, which under ROS may be a simulator's."""
        if not self.scene.pose:
            return time.time_ns()
        return self.scene.pose.stamp + round((time.monotonic() - self._pose_came_at) * SECOND)

    def request(self, reset: Reset) -> None:
        """Have `pose_store` pass a reset on to the localizers."""
        if not self.is_wired("request"):
            raise RefusedError(
                CONFLICT, "Nothing listens to the console. Wire its `request` to pose_store's `console`."
            )
        self.send("request", reset)

    def marks_have_changed(self, why: str, *, changes_map: bool) -> None:
        self._revisions["marks"] += 1
        if changes_map:
            pose = self.scene.pose.pose if self.scene.pose else se2.pose()
            covariance = np.diag(self.shared.start_sigma) ** 2
            self.request(Reset(self.stamp_now(), pose, covariance, keeps_pose=True, why=why, site_changed=True))

    # The rest.

    def _answer(self, request: Request) -> Answer:
        with _sparing_the_robot():
            return self._api.answer(request)
        return Answer.of({"error": "The console has failed at this. Its log says why."}, 500)

    def _publish(self) -> None:
        if self.scene.pose is not self._published or not self.scene.pose:
            self._published = self.scene.pose
            self._web.publish("pose", self.scene.describe_pose())
        if self._smooth:
            self._web.publish("smooth", describe_smooth(self._smooth))
            self._smooth = None
        if "smooth" in self._web.followed:
            self.wake_at(time.monotonic() + SMOOTH_PERIOD)
        if "view" in self._web.followed and time.monotonic() > self._viewed_at + VIEW_PERIOD:
            self._viewed_at = time.monotonic()
            self._web.publish("view", self._view())

    def _view(self) -> dict[str, Any]:
        """Return the state with what else a page draws. A revision that changes tells it to fetch that part again."""
        revisions = self._revisions | {"events": self.scene.event_count}
        view = self.state() | {"revisions": revisions}
        if not self.first_map:
            return view | {"scan": self.scene.scan(self.shown_grid())}
        revisions["map"] = -self.first_map.revision - 1
        pose = self.first_map.pose()
        if pose is None:
            return view
        return view | {"mapping_pose": pose.tolist(), "scan": self.scene.scan(None, self.first_map.odom_to_map)}

    def _record(self, port: str, message: Message) -> None:
        for stream, entry in self._transcript.add(port, message):
            self.black_box.add(stream, entry)
            if isinstance(entry, RecordedMap):
                self._given_grid = entry.grid
                self._revisions["map"] += 1
                self._tell(MAP, "changed", f"{self._senders['map']} has sent one")

    def _localize_on(self, saved: Saved) -> None:
        """Have the localizers read the new site, and go on from where mapping has left the robot."""
        self.first_map = None
        self._show_site(self._site_on(None))
        pose = se2.pose() if saved.pose is None else saved.pose
        covariance = np.diag(self.shared.start_sigma) ** 2
        self._tell(MAP, f"saved in {self.site.root}", saved.verdict)
        why = "the first map is saved"
        self.request(Reset(self.stamp_now(), pose, covariance, saved.pose is None, why=why, site_changed=True))

    def _show_site(self, site: Site) -> None:
        self.site = site
        self.scene.trail.clear()
        self._revisions["map"] += 1
        self._revisions["marks"] += 1

    def _tell(self, kind: str, what: str, why: str) -> None:
        """Make an event of the console's own. `results` logs it, and writes its row."""
        notice = Notice(self.stamp_now(), kind, what, why)
        self.send("notice", notice)
        self._keep_events([notice])

    def _keep_events(self, notices: list[Notice]) -> None:
        for notice in notices:
            self.scene.add_event(notice)
            self.black_box.add_event(notice, has_map=not self.first_map)

    def _dispatch(self, port: str, message: Message) -> None:
        with _sparing_the_robot():
            super()._dispatch(port, message)

    @cached_property
    def _corrections(self) -> dict[str, Correction]:
        """It records the data as it is."""
        return {}


@contextmanager
def _sparing_the_robot() -> Iterator[None]:
    """The console shares its process with the localizers, so no failure of its own may end that."""
    try:
        yield
    except Exception as error:
        log.warning(f"The console has failed at something, and goes on. {type(error).__name__}: {error}")
