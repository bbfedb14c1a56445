"""Reading a drive for a laser's map: its segments and returns, with the robot file put right where it is wrong."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Beams, Odometry
from wayfix.core.robot import Robot
from wayfix.estimation.odometry import watch
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.front_end import LaserFrontEnd, laser_streams
from wayfix.mapping.laser.history import LocalizationHistory
from wayfix.mapping.laser.segments import Segment, Segmenter
from wayfix.mapping.laser.self_check import Finding, SelfCheck
from wayfix.mapping.occupancy import check_size
from wayfix.mapping.operators import missing_operator
from wayfix.mapping.returns import ReturnsLog
from wayfix.runtime.steps import Step
from wayfix.site.grid import Grid

# After this long with no message at all, the robot may be anywhere. Loggers stall for a few seconds.
MAX_GAP = 5 * SECOND
# The size of the site is checked after every so many scans, so that one which cannot fit is refused early.
SIZE_CHECK_PERIOD = 2000
# How often a drive is read again. One correction may bring out the next, as of mirrored scans that are also late.
MAX_CORRECTIONS = 3


class LaserReading:
    """One pass over a drive. With a grid, and perhaps the first pose on it, the robot is also localized there."""

    def __init__(self, drive: Drive, resolution: float, grid: Grid | None = None, start: Floats | None = None) -> None:
        self.drive = drive
        self.check = SelfCheck(drive.robot)
        self.history = LocalizationHistory()
        self._front_end = LaserFrontEnd(drive, laser_streams(drive), grid, start)
        self._segmenter = Segmenter(self._front_end.odometry)
        self._returns = ReturnsLog(resolution, self._front_end.odometry.settings.range_sigma)
        self._last_stamp: int | None = None
        self._is_new_recording = False
        self.segments: list[Segment] = self._segmenter.segments
        self.returns = self._returns.all

    def read(self) -> "LaserReading":
        """Play the whole drive."""
        try:
            for step in self.drive.steps():
                self.add(step)
        finally:
            self._front_end.close()
        self._segmenter.finish()
        if not self.returns:
            raise missing_operator(self.drive, "laser")
        return self

    def add(self, step: Step) -> None:
        """Play the drive's next step."""
        front_end = self._front_end
        if self._last_stamp is not None and step.stamp - self._last_stamp > MAX_GAP:
            front_end.odometry.start_new_map()
            self._is_new_recording |= self.drive.file_at(step.stamp) != self.drive.file_at(self._last_stamp)
        self._last_stamp = step.stamp
        front_end.play(step)

        for _, message in step.messages:
            if isinstance(message, Odometry):
                self.check.add_wheels(message)
        if front_end.dlm:
            for beams, estimate in front_end.localized_scans():
                self._add_scan(beams)
                self.history.add(beams, estimate, front_end.dlm)
        else:
            for beams in front_end.scans():
                self._add_scan(beams)

    def findings(self) -> list[Finding]:
        """Return how the drive has contradicted its robot."""
        return self.check.findings(self._front_end.odometry.reversed_sweeps)

    def _add_scan(self, beams: Beams) -> None:
        self._segmenter.add(beams, is_new_recording=self._is_new_recording)
        self._is_new_recording = False
        self._returns.add(beams)
        self.check.add_scan(beams)

        segment = self.segments[-1]
        if len(segment.poses) % SIZE_CHECK_PERIOD == 0:
            positions = np.array([segment.poses[scan][:2] for scan in segment.key_scans], np.float32)
            _, smallest_size, _ = cv2.minAreaRect(positions)
            check_size(smallest_size, self._returns.resolution)


class Corrected(NamedTuple):
    reading: LaserReading
    findings: list[str]
    """How the drive contradicted the robot file. The reading's own drive has the corrected robot."""


def read_corrected(drive: Drive, resolution: float, grid: Grid | None = None, start: Floats | None = None) -> Corrected:
    """Read a drive, and read it again for as long as it contradicts the robot that it was read with."""

    def read(robot: Robot) -> LaserReading:
        with _without_the_watch():
            return LaserReading(drive.with_robot(robot), resolution, grid, start).read()

    reading = read(drive.robot)
    accepted: dict[str, str] = {}  # the last words on each entry of the robot file
    for _ in range(MAX_CORRECTIONS):
        findings = reading.findings()
        if not findings:
            break
        robot = reading.drive.robot
        for finding in findings:
            robot = robot.updated(finding.change)
        reading = read(robot)
        accepted |= {_subject(finding): finding.text for finding in findings}
    return Corrected(reading, list(accepted.values()))


def _subject(finding: Finding) -> str:
    """Return a finding's words without their figures, which a later pass may refine."""
    return "".join(character for character in finding.text if not character.isdigit())


@contextmanager
def _without_the_watch() -> Iterator[None]:
    """Keep laser odometry from advising `wayfix calibrate` of a fault that mapping is about to put right itself."""
    logger = logging.getLogger(watch.__name__)
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = was_disabled
