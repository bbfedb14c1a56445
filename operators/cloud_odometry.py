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
        self.wheels_stamp: int | None = None  # of their last message
        self.is_odometry_due = False  # whether that message is still to be answered

    def on_odometry(self, odometry: Odometry) -> None:
        if self.method.add_odometry(odometry):
            self.wheels_stamp = odometry.stamp
            self.is_odometry_due = True

    def on_cloud(self, cloud: PointCloud) -> None:
        is_measured = self.method.add_cloud(cloud, self.robot.mount_of(cloud))
        if is_measured or not self.method.has_wheels(cloud.stamp):
            self.send_total(cloud.stamp, is_measured)
        if is_measured:  # A sweep that arrives late has also corrected the pose at the wheels' newer stamp.
            self.is_odometry_due = self.wheels_stamp is not None and self.wheels_stamp > cloud.stamp

    def settle(self, stamp: int) -> None:
        if self.is_odometry_due and self.wheels_stamp is not None:
            self.send_total(self.wheels_stamp, is_measured=False)
        self.is_odometry_due = False

    def send_total(self, stamp: int, is_measured: bool) -> None:
        if total := self.method.total(stamp, is_measured):
            self.send("odometry", total)


if __name__ == "__main__":
    Operator.run()
