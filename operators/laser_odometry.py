"""Odometry by matching each scan to a local map of what stands still. Between scans, the wheels carry it on."""

import numpy as np

import wayfix
from wayfix import Beams, Odometry
from wayfix.library import (
    CLOUD,
    SECOND,
    CalibrationWatch,
    LaserOdometry,
    LaserOdometrySettings,
    OdometryTrack,
    drift_between,
)

SCAN_TIMEOUT = SECOND  # without a scan, after which the wheels carry the pose alone
WHEELS_TIMEOUT = 1.0  # s that scans wait for the wheels after a restart, since only the wheels' total can bridge it
EPOCHS_PER_RESTART = 2**32  # so that a restarted process never repeats an epoch


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "*": Beams}
    optional = ("odometry", "*")
    needs_one_of = ("odometry", "*")
    outputs = {"odometry": Odometry, "beams": Beams}
    passes_on = ("odometry", "odometry")
    refines = ("odometry", "beams")
    settings: LaserOdometrySettings

    def setup(self) -> None:
        self.method = LaserOdometry(self.settings, epoch=self.restarts * EPOCHS_PER_RESTART)
        self.wheels = OdometryTrack()
        self.watch = CalibrationWatch(self.robot, in_background=not self.replaying)
        self.newest: Odometry | None = None  # the last message from the wheels
        self.is_odometry_due = False  # whether that message is still to be answered
        self.last_scan_stamp: int | None = None  # of the last scan that had any beams
        self.first_scan_at: float | None = None  # by `now`

    def open(self) -> None:
        if not self.replaying:
            self.method.warm_up()

    def on_odometry(self, odometry: Odometry) -> None:
        self.wheels.add(odometry)
        self.watch.add_wheels(odometry)
        before = self.newest
        self.newest = odometry
        self.is_odometry_due = bool(self.wheels)
        if self.is_following(odometry.stamp):
            self.method.follow(self.wheels.latest, drift_between(before, odometry))
        elif self.wheels and not self.has_scans(odometry.stamp):
            self.method.coast(self.wheels.latest, odometry.stamp, drift_between(before, odometry))

    def on_other(self, port: str, beams: Beams) -> None:
        """Match a scan from any laser, and send the odometry and the beams for its stamp."""
        self.first_scan_at = self.first_scan_at or self.now()
        if self.is_waiting_for_wheels(self.first_scan_at):
            return
        has_wheels = self.has_wheels(beams.stamp)
        if self.is_following(beams.stamp):
            self.method.follow(self.wheels.at(beams.stamp), np.zeros((3, 3)))
            beams = self.method.place(beams)
        else:
            wheels = self.wheels.at(beams.stamp) if has_wheels else None
            velocity = self.wheels.velocity(beams.stamp) if has_wheels and self.method.reversed_sweeps else None
            beams = self.method.step(wheels, beams, velocity)
        if len(beams.ends):
            # A late laser is still alive, so its silence is counted from the wheels' time when the scan came.
            self.last_scan_stamp = max(beams.stamp, self.newest.stamp) if has_wheels and self.newest else beams.stamp

        self.send_odometry(beams.stamp)
        self.send("beams", beams)
        self.watch.add_beams(port, beams)
        # A scan that arrives late has also corrected the pose at the wheels' newer stamp.
        self.is_odometry_due = has_wheels and self.newest is not None and self.newest.stamp > beams.stamp

    def settle(self, stamp: int) -> None:
        if self.is_odometry_due and self.newest:
            self.send_odometry(self.newest.stamp)
        self.is_odometry_due = False

    def is_waiting_for_wheels(self, since: float) -> bool:
        expects_wheels = self.restarts > 0 and self.is_wired("odometry") and not self.wheels
        return expects_wheels and self.now() < since + WHEELS_TIMEOUT

    def is_following(self, stamp: int) -> bool:
        """Return whether the odometry is from a 3-D lidar's whole cloud, which a slice of it could only spoil."""
        is_from_cloud = self.newest is not None and self.newest.source == CLOUD
        return self.settings.follow_cloud and is_from_cloud and self.has_wheels(stamp)

    def has_wheels(self, stamp: int) -> bool:
        return bool(self.wheels) and not self.wheels.has_stopped(stamp)

    def has_scans(self, stamp: int) -> bool:
        return self.last_scan_stamp is not None and abs(stamp - self.last_scan_stamp) < SCAN_TIMEOUT

    def send_odometry(self, stamp: int) -> None:
        """Send the pose of the last scan, carried on to this stamp."""
        wheels = self.wheels.at(stamp)
        is_following = self.is_following(stamp)
        if is_following:
            self.method.follow(wheels, np.zeros((3, 3)))
        pose, drift = self.method.ahead(wheels if self.has_wheels(stamp) else None, stamp)
        source = self.newest.source if self.newest and (is_following or not self.has_scans(stamp)) else "laser"
        reason = self.newest.reason if self.newest else "no wheels"
        counted = self.wheels.counted_at(stamp) if self.wheels else np.empty(0)
        off_plane = self.newest.off_plane if self.newest else np.empty(0)
        self.send("odometry", Odometry(stamp, pose, source, reason, self.restarts, counted, drift.ravel(), off_plane))


if __name__ == "__main__":
    Operator.run()
