"""The arbiter: follows the most reliable localizer, and gives a pose for every odometry message."""

import numpy as np

import wayfix
from wayfix import Estimate, Odometry, Status, Transform, se2
from wayfix.arbiters.switch import Switch, SwitchSettings

HINT_PERIOD = 200_000_000  # ns


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "*": Estimate}
    optional = ("odometry", "*")
    outputs = {"pose": Estimate, "map_to_odom": Transform, "hint": Estimate}
    settings: SwitchSettings

    def setup(self) -> None:
        start = None if self.restarted else self.shared.start
        # With no localizer at all, the pose is odometry's: from the start pose, or else the origin.
        status = Status.DEGRADED if start or not self.is_wired("*") else Status.INITIALIZING
        covariance = np.diag(self.shared.start_sigma if start else [0.01] * 3) ** 2
        self.switch = Switch(self.settings, Estimate(0, se2.pose(*start or ()), covariance, 1.0, status, "odometry"))
        self.newest: int | None = None
        self.hinted = -HINT_PERIOD

    def on_odometry(self, odometry: Odometry) -> None:
        self.switch.add_odometry(odometry)
        self.newest = odometry.stamp

    def on_other(self, port: str, estimate: Estimate) -> None:
        self.switch.add_estimate(port, estimate)

    def settle(self, stamp: int) -> None:
        if not self.replaying and self.newest is not None:
            stamp = max(stamp, self.newest)  # an estimate arrives after newer odometry, and corrects that
        pose = self.switch.step(stamp)
        self.send("pose", pose)
        if self.is_wired("map_to_odom"):
            self.send("map_to_odom", Transform(stamp, self.switch.map_to_odom(pose)))
        if abs(stamp - self.hinted) >= HINT_PERIOD:
            self.hinted = stamp
            self.send("hint", pose)


if __name__ == "__main__":
    Operator.run()
