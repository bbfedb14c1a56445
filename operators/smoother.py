"""Gives a controller the pose and its velocity at a set rate, predicted to the present, with gentle corrections."""

import time

import wayfix
from wayfix import Estimate, Odometry, SmoothPose
from wayfix.library import SECOND, Smoother, SmootherSettings

SAME_CLOCK = SECOND  # If the sensors' stamps are this near to the host's time, they are by its clock.
LONGEST_GAP = 5 * SECOND  # of a recording that is filled with outputs


class Operator(wayfix.Operator):
    inputs = {"wheels": Odometry, "odometry": Odometry, "pose": Estimate}
    optional = ("wheels", "odometry")
    outputs = {"smooth": SmoothPose}
    settings: SmootherSettings

    def setup(self) -> None:
        self.method = Smoother(self.settings)
        self.period = round(SECOND / self.settings.rate)
        self.due: int | None = None  # the stamp of the next output
        self.offset = 0  # of the sensors' clock from the host's

    def on_wheels(self, odometry: Odometry) -> None:
        self.catch_up(odometry.stamp)
        self.method.add_wheels(odometry)

    def on_odometry(self, odometry: Odometry) -> None:
        self.catch_up(odometry.stamp)
        self.method.add_odometry(odometry)

    def on_pose(self, estimate: Estimate) -> None:
        self.catch_up(estimate.stamp)
        self.method.add_estimate(estimate)
        offset = estimate.stamp - time.time_ns()
        self.offset = offset if abs(offset) > SAME_CLOCK else 0

    def catch_up(self, stamp: int) -> None:
        """In a replay, send the outputs that would have been due before a message came."""
        if not self.replaying:
            return
        if self.due is None or abs(stamp - self.due) > LONGEST_GAP:
            self.due = stamp
        while self.due < stamp:
            self.send_at(self.due)
            self.due += self.period

    def tick(self) -> None:
        """On the robot, send the output that is due, and ask to be called again when the next one is."""
        if self.replaying:
            return
        now = time.monotonic_ns()
        if self.due is None or now >= self.due:
            self.send_at(time.time_ns() + self.offset)
            is_on_time = self.due is not None and now < self.due + self.period
            self.due = (self.due if self.due and is_on_time else now) + self.period
        self.wake_at(self.due / SECOND)

    def send_at(self, stamp: int) -> None:
        if smooth := self.method.at(stamp):
            self.send("smooth", smooth)


if __name__ == "__main__":
    Operator.run()
