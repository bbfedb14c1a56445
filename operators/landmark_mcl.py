"""Localizes by landmarks and by beacons' presence, range or signal strength, with or without odometry."""

import logging

from wayfix import BeaconReading, Estimate, Localizer, Odometry, Reset, Sightings
from wayfix.library import Floats, Follower, LandmarkMcl, LandmarkSettings, Particles, Register, impossibility

log = logging.getLogger("wayfix.landmark_mcl")

PERIOD = 200_000_000  # ns between estimates while there is no reading


class Operator(Localizer):
    inputs = {"odometry": Odometry, "hint": Estimate, "reset": Reset, "beacons": BeaconReading, "sightings": Sightings}
    outputs = {"estimate": Estimate, "particles": Particles}
    optional = ("odometry", "beacons", "sightings")
    needs_one_of = ("beacons", "sightings")
    layers = ("beacons or landmarks",)
    settings: LandmarkSettings

    def setup(self) -> None:
        site = self.site
        beacons = Register("beacon", site.beacons if "beacons" in site.files else {})
        landmarks = Register("landmark", site.landmarks if "landmarks" in site.files else {})
        self.filter = LandmarkMcl(beacons, landmarks, self.settings, self.rng, self.robot.mounts.get("beacons"))
        self.follower = Follower(self.filter)
        self.idle = not (beacons.points or landmarks.points)
        if self.idle:
            log.info("The site has neither beacons.csv nor landmarks.csv, so `landmark_mcl` is idle.")

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        self.filter.start_at(pose, covariance)
        self.follower = Follower(self.filter)

    def forget(self) -> None:
        self.filter.forget()

    def on_odometry(self, odometry: Odometry) -> None:
        super().on_odometry(odometry)
        if not self.idle and abs(odometry.stamp - self.follower.stamp) >= PERIOD:
            self.reach(odometry.stamp)
            self.tell()

    def on_other(self, port: str, reading: BeaconReading | Sightings) -> None:
        if why := impossibility(reading):
            log.warning(f"A reading is skipped: {why}.")
        elif not self.idle:
            self.reach(reading.stamp)
            self.filter.take(reading)
            self.tell()

    def reach(self, stamp: int) -> None:
        moment = self.moment_at(stamp)
        self.follower.follow(stamp, moment)

    def tell(self) -> None:
        self.publish(self.filter.estimate(self.follower.stamp))
        if self.is_wired("particles") and self.filter.particles:
            self.send("particles", Particles(self.follower.stamp, self.filter.particles.poses[::10]))

    def close(self) -> None:
        self.filter.beacons.report()
        self.filter.landmarks.report()


if __name__ == "__main__":
    Operator.run()
