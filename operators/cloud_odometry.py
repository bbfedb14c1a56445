"""Odometry in six degrees of freedom, by registering a 3-D lidar's whole cloud to a local map. Wheels are its prior."""

import wayfix
from wayfix import Odometry, PointCloud
from wayfix.library import CloudOdometrySettings


class Operator(wayfix.Operator):
    inputs = {"odometry": Odometry, "cloud": PointCloud}
    optional = ("odometry", "cloud")
    outputs = {"odometry": Odometry}
    refines = ("odometry",)
    settings: CloudOdometrySettings

    def setup(self) -> None:
        from wayfix.library import CloudOdometry  # this loads small_gicp, which a check of the dataflow does not need

        self.method = CloudOdometry(self.settings, epoch=self.restarts)
        self.unanswered: int | None = None  # the stamp of a message from the wheels that is still to be answered

    def on_odometry(self, odometry: Odometry) -> None:
        if self.method.add_odometry(odometry):
            self.unanswered = odometry.stamp

    def on_cloud(self, cloud: PointCloud) -> None:
        if self.method.add_cloud(cloud, self.robot.mount_of(cloud)):
            self.send_total(cloud.stamp, is_measured=True)
        elif self.unanswered is None:
            self.send_total(cloud.stamp, is_measured=False)

    def settle(self, stamp: int) -> None:
        if self.unanswered is not None:
            self.send_total(self.unanswered, is_measured=False)

    def send_total(self, stamp: int, is_measured: bool) -> None:
        if stamp == self.unanswered:
            self.unanswered = None
        if total := self.method.total(stamp, is_measured):
            self.send("odometry", total)


if __name__ == "__main__":
    Operator.run()
