"""A drive as a list of segments. A new one starts wherever laser odometry broke off."""

from dataclasses import dataclass, field

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.mapping.laser.submaps import KeyFrame, Submap
from wayfix.mapping.motion import distances_driven, motion_between
from wayfix.sensors.laser.odometry import LaserOdometry

# The motion between key frames, in metres plus radians. Laser odometry drifts by about a centimetre over it.
KEY_FRAME_SPACING = 1.0
# A key frame holds the surfaces that were seen in this many metres of driving, which fills in what people hid.
KEY_FRAME_HISTORY = 2.0
# Key frames in a submap: enough to outvote a bad match, and few enough for the submap to be rigid.
SUBMAP_FRAMES = 5
SUBMAP_LENGTH = SUBMAP_FRAMES * KEY_FRAME_SPACING


@dataclass(eq=False)
class Segment:
    """A stretch of unbroken laser odometry. Its key frames are the nodes 1, 2, 3 and so on."""

    first_scan: int
    """That scan's number among all those of the drive."""
    follows: "Segment | None"
    """The segment before it, if odometry across the break is worth trying."""
    stamps: list[int] = field(default_factory=list)
    poses: list[Floats] = field(default_factory=list)
    """Of each scan, by laser odometry."""
    key_scans: list[int] = field(default_factory=list)
    """For each key frame, the index of its scan in those two lists."""
    submaps: list[Submap] = field(default_factory=list)

    @property
    def scans(self) -> slice:
        """Its scans among all those of the drive."""
        return slice(self.first_scan, self.first_scan + len(self.stamps))

    def metres(self) -> float:
        """Return the distance driven. It goes by the key frames, so that the jitter at rest does not add up."""
        return float(distances_driven(np.array([self.poses[scan] for scan in self.key_scans]))[-1])


class Segmenter:
    """Cuts laser odometry's scans into segments, key frames and submaps. Call `add` with each, and then `finish`."""

    def __init__(self, odometry: LaserOdometry) -> None:
        self.segments: list[Segment] = []
        self._odometry = odometry
        self._frames: list[KeyFrame] = []  # of the submap that is being gathered
        self._last_scan: Beams | None = None
        self._last_key_scan: Beams | None = None
        # The local map of the last scan. Laser odometry has replaced its own by the time that it reports a break.
        self._local_map = odometry.map

    def add(self, beams: Beams, *, is_new_recording: bool = False) -> None:
        """Take the scan that laser odometry has just matched."""
        if self._last_scan is None or beams.epoch != self._last_scan.epoch:
            self._start_segment(is_new_recording)
        segment = self.segments[-1]
        segment.stamps.append(beams.stamp)
        segment.poses.append(beams.pose)
        self._last_scan = beams
        self._local_map = self._odometry.map

        last_key = self._last_key_scan
        if last_key is None or motion_between(last_key.pose, beams.pose) >= KEY_FRAME_SPACING:
            self._add_key_frame(beams)
        if len(self._frames) == SUBMAP_FRAMES:
            self._end_submap()

    def finish(self) -> None:
        """End the last segment at the latest scan, however few key frames its last submap has."""
        if self._last_scan and self._last_scan is not self._last_key_scan:
            self._add_key_frame(self._last_scan)
        if self._frames:
            self._end_submap()

    def _start_segment(self, is_new_recording: bool) -> None:
        self.finish()
        previous = self.segments[-1] if self.segments else None
        first_scan = previous.scans.stop if previous else 0
        self.segments.append(Segment(first_scan, follows=None if is_new_recording else previous))
        self._last_key_scan = None

    def _add_key_frame(self, beams: Beams) -> None:
        """Make the latest scan a key frame."""
        segment = self.segments[-1]
        segment.key_scans.append(len(segment.stamps) - 1)
        self._last_key_scan = beams
        node = len(segment.key_scans)
        self._frames.append(KeyFrame.of(node, beams, self._local_map.standing(KEY_FRAME_HISTORY)))

    def _end_submap(self) -> None:
        surfaces = self._local_map.standing(SUBMAP_LENGTH)
        self.segments[-1].submaps.append(Submap(self._frames, surfaces, self._odometry.settings.range_sigma))
        self._frames = []
