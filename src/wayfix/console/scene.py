"""What the robot is doing just now, as the page shows it: the pose, its trail, the scan, the picture and the events."""

import math
import time
from collections import deque
from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.core.causes import remedy_for
from wayfix.core.messages import SECOND, Beams, Estimate, Image, Notice, SmoothPose, Status, StereoImage
from wayfix.core.reliability import BELIEVED, cause_of
from wayfix.sensors.cameras.pinhole import to_bgr
from wayfix.site.grid import OCCUPIED, Grid

TRAIL_SPACING = 0.2  # m
TRAIL_LENGTH = 3000  # points
KEPT_EVENTS = 200
RECENT_POSES = 512  # some seconds at the highest usual rates
SCAN_LIFE = 2.0  # s for which a laser's last scan is shown
SHOWN_BEAMS = 360  # of each laser
WALL_DISTANCE = 0.1  # m from an occupied cell within which a beam has hit the map's wall
TAUGHT_SCANS = 40  # at most
REST_TIME = 2 * SECOND
REST_MOTION = 0.02  # metres plus radians, which laser odometry may wander at rest
PICTURE_WIDTH = 640  # pixels


class RecentPoses:
    """The last poses of one source, to be looked up by stamp."""

    def __init__(self, poses: Iterable[tuple[int, Floats]] = ()) -> None:
        self.poses = deque(poses, RECENT_POSES)

    def add(self, stamp: int, pose: Floats) -> None:
        self.poses.append((stamp, pose))

    def latest(self) -> Floats | None:
        return self.poses[-1][1] if self.poses else None

    def near(self, stamp: int) -> Floats | None:
        """Return the pose that is nearest in time, unless that is over a second away."""
        found = None
        gap = SECOND
        for then, pose in reversed(self.poses):
            if abs(then - stamp) < gap:
                found = pose
                gap = abs(then - stamp)
            elif then < stamp and found is not None:
                break
        return found


class Scene:
    """Taking a message costs next to nothing. The work is done when a page asks."""

    def __init__(self) -> None:
        self.pose: Estimate | None = None
        self.odometry = RecentPoses()
        self.trail: deque[Floats] = deque(maxlen=TRAIL_LENGTH)
        self.image: Image | None = None
        self.event_count = 0
        self._poses = RecentPoses()
        self._scans: dict[str, tuple[float, Beams]] = {}  # of each laser, after the time at which it came
        self._last_scans: deque[Beams] = deque(maxlen=TAUGHT_SCANS)
        self._events: deque[Notice] = deque(maxlen=KEPT_EVENTS)
        self._jpeg: tuple[Image, bytes] | None = None

    @property
    def floor(self) -> str:
        return self.pose.floor if self.pose else ""

    def add_pose(self, pose: Estimate) -> None:
        if pose.floor != self.floor:
            self.trail.clear()
        self.pose = pose
        self._poses.add(pose.stamp, pose.pose)
        if pose.status in BELIEVED and (not self.trail or math.dist(self.trail[-1][:2], pose.pose[:2]) > TRAIL_SPACING):
            self.trail.append(pose.pose)

    def add_beams(self, beams: Beams) -> None:
        self._scans[beams.sensor] = time.monotonic(), beams
        self._last_scans.append(beams)

    def scans_at_rest(self) -> list[Beams]:
        """Return the scans of the last two seconds, or none if the robot has moved in that time."""
        is_current = any(time.monotonic() < came_at + SCAN_LIFE for came_at, _ in self._scans.values())
        scans = [beams for beams in self._last_scans if self._last_scans[-1].stamp - beams.stamp < REST_TIME]
        poses = [pose for beams in scans if (pose := self.odometry.near(beams.stamp)) is not None]
        has_moved = any(se2.amount_of_motion(se2.between(poses[0], pose)) > REST_MOTION for pose in poses)
        return scans if is_current and not has_moved else []

    def add_event(self, notice: Notice) -> None:
        self._events.append(notice)
        self.event_count += 1

    def events(self) -> list[dict[str, Any]]:
        return [
            {"t": each.stamp / SECOND, "kind": each.kind, "what": each.what, "why": each.why} for each in self._events
        ]

    def describe_pose(self) -> dict[str, Any]:
        """Return the answer to GET /api/pose."""
        pose = self.pose or Estimate(time.time_ns(), se2.pose(), np.zeros((3, 3)), 0.0, Status.INITIALIZING)
        x, y, yaw = _finite(pose.pose).tolist()
        cause = cause_of(pose)
        return {
            "t": pose.stamp / SECOND,
            "x": x,
            "y": y,
            "yaw": yaw,
            "covariance": _finite(pose.covariance).tolist(),
            "reliability": pose.reliability if math.isfinite(pose.reliability) else 0.0,
            "status": str(pose.status),
            "cause": cause,
            "remedy": cause and remedy_for(cause),
            "source": pose.source,
            "floor": pose.floor,
            "anchor": pose.anchor,
        }

    def scan(self, grid: Grid | None, odom_to_map: Floats | None = None) -> dict[str, list[float]]:
        """Return the ends of the latest beams on the map, by what they have hit, each kind as x, y, x, y and so on.

        While the first map is being made they are placed by `odom_to_map`, and all that stands still is a wall.
        """
        kinds: dict[str, list[float]] = {"wall": [], "person": [], "new": []}
        for came_at, beams in self._scans.values():
            pose = (self._poses if odom_to_map is None else self.odometry).near(beams.stamp)
            if pose is None or not len(beams.ends) or time.monotonic() > came_at + SCAN_LIFE:
                continue
            shown = slice(None, None, math.ceil(len(beams.ends) / SHOWN_BEAMS))
            if odom_to_map is not None:
                pose = se2.compose(odom_to_map, pose)
            points = _finite(se2.transform(pose, beams.ends[shown]))
            is_person = _hit_people(beams)[shown]
            is_wall = _are_near_walls(grid, points) if grid else ~is_person
            for kind, chosen in ("wall", is_wall), ("person", is_person & ~is_wall), ("new", ~is_person & ~is_wall):
                kinds[kind] += points[chosen].round(2).ravel().tolist()
        return kinds

    def picture(self) -> bytes | None:
        """Return the camera's latest picture as a small JPEG. Of a stereo pair it is the left eye's."""
        image = self.image
        if image and not (self._jpeg and self._jpeg[0] is image):
            pixels = image.pixels[:, : image.pixels.shape[1] // 2] if isinstance(image, StereoImage) else image.pixels
            scale = min(PICTURE_WIDTH / pixels.shape[1], 1.0)
            small = cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
            self._jpeg = image, cv2.imencode(".jpg", to_bgr(small, image.encoding))[1].tobytes()
        return self._jpeg[1] if self._jpeg else None


def describe_smooth(smooth: SmoothPose) -> dict[str, Any]:
    """Return the answer to GET /api/smooth."""
    x, y, yaw = _finite(smooth.pose).tolist()
    forward, left, turn = _finite(smooth.velocity).tolist()
    return {
        "t": smooth.stamp / SECOND,
        "x": x,
        "y": y,
        "yaw": yaw,
        "forward": forward,
        "left": left,
        "turn": turn,
        "status": str(smooth.status),
        "jumps": smooth.jumps,
        "floor": smooth.floor,
        "anchor": smooth.anchor,
    }


def as_rows(poses: Iterable[Floats]) -> list[list[float]]:
    """Return poses or points for JSON, to the centimetre."""
    rows: list[list[float]] = _finite(np.array(list(poses))).round(2).tolist()
    return rows


def _finite(values: Floats) -> Floats:
    """JSON has no NaN."""
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=1e300, neginf=-1e300)


def _hit_people(beams: Beams) -> Bools:
    """Return for each beam whether what it has hit moves, by laser odometry or by a detector of people."""
    moves = np.zeros(len(beams.ends), bool)
    if len(beams.standing):
        moves |= beams.standing < 0.5
    if len(beams.person):
        moves |= beams.person > 0.5
    return moves


def _are_near_walls(grid: Grid, points: Floats) -> Bools:
    reach = min(max(round(WALL_DISTANCE / grid.resolution), 1), 3)
    offsets = np.arange(-reach, reach + 1)
    height, width = grid.cells.shape
    columns, rows = np.floor(grid.to_cells(points)).clip(-1, max(height, width)).astype(int).T
    near_rows = (rows[:, None, None] + offsets[:, None]).clip(0, height - 1)
    near_columns = (columns[:, None, None] + offsets).clip(0, width - 1)
    is_inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    return np.asarray(is_inside & (grid.cells[near_rows, near_columns] == OCCUPIED).any(axis=(1, 2)))
