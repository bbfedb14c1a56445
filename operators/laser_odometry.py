"""Odometry by matching each scan to a local map of what stands still. Between scans, the wheels carry it on."""

import numpy as np

import wayfix
from wayfix import Beams, Odometry
from wayfix.library import SECOND, CalibrationWatch, LaserOdometry, LaserOdometrySettings, OdometryTrack

SILENT = SECOND  # without a scan, after which the wheels are on their own
PATIENCE = 1.0  # s that scans wait for the wheels after a restart, as only their total can bridge it


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "*": Beams}
    optional = needs_one_of = ("odometry", "*")
    outputs = {"odometry": Odometry, "beams": Beams}
    passes_on, refines = ("odometry", "odometry"), ("odometry", "beams")
    settings: LaserOdometrySettings

    def setup(self) -> None:
        self.method, self.wheels = LaserOdometry(self.settings, epoch=self.restarts << 32), OdometryTrack()
        self.watch = CalibrationWatch(self.robot, in_background=not self.replaying)
        self.newest: Odometry | None = None
        self.scanned: int | None = None
        self.first_scan_at: float | None = None
        self.news = False

    def open(self) -> None:
        if not self.replaying:
            self.method.warm_up()

    def on_odometry(self, odometry: Odometry) -> None:
        self.wheels.add(odometry)
        self.watch.add_wheels(odometry)
        self.newest, self.news = odometry, bool(self.wheels)
        if self.wheels and not self.has_scans(odometry.stamp):
            self.method.coast(self.wheels.latest)

    def on_other(self, port: str, beams: Beams) -> None:
        self.first_scan_at = self.first_scan_at or self.now()
        expects_wheels = self.restarts and self.is_wired("odometry") and not self.wheels
        if expects_wheels and self.now() < self.first_scan_at + PATIENCE:
            return
        counting = self.wheels and not self.wheels.has_stopped(beams.stamp)
        beams = self.method.step(self.wheels.at(beams.stamp) if counting else None, beams)
        self.scanned = beams.stamp if len(beams.ends) else self.scanned
        self.tell(beams.stamp)
        self.send("beams", beams)
        self.watch.add_beams(port, beams)
        self.news = bool(counting and self.newest and self.newest.stamp > beams.stamp)

    def settle(self, stamp: int) -> None:
        if self.news and self.newest:
            self.tell(self.newest.stamp)
        self.news = False

    def has_scans(self, stamp: int) -> bool:
        return self.scanned is not None and abs(stamp - self.scanned) < SILENT

    def tell(self, stamp: int) -> None:
        (pose, drift), newest = self.method.ahead(self.wheels.at(stamp)), self.newest
        source = "laser" if self.has_scans(stamp) or not newest else newest.source
        counted = self.wheels.counted_at(stamp) if self.wheels else np.empty(0)
        reason = newest.reason if newest else "no wheels"
        self.send("odometry", Odometry(stamp, pose, source, reason, self.restarts, counted, drift.ravel()))


if __name__ == "__main__":
    Operator.run()
