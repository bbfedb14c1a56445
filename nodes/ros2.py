"""Stands in for AMCL on a ROS 2 robot: takes /scan, /odom, /tf_static and /initialpose, gives /amcl_pose and /tf."""

import dataclasses
import logging
from typing import Any

import numpy as np
from pydantic import Field

import wayfix
from wayfix import Estimate, Odometry, Reset, Scan, Status, Transform
from wayfix.library import (
    SECOND,
    FrameTree,
    Mount,
    Ros2Bridge,
    frame_name,
    link,
    planar,
    pose_with_covariance,
    stamp_of,
    to_reset,
    to_scan,
    types,
)

log = logging.getLogger("wayfix.ros2")

PATIENCE = 3.0  # s for /tf_static to arrive: scans with a wrong mount would give a wrong pose


class Settings(wayfix.Settings):
    domain: int | None = Field(None, ge=0, le=232)
    """Instead of ROS_DOMAIN_ID."""
    scan_topic: str = "/scan"
    """A sensor_msgs/LaserScan."""
    odom_topic: str = "/odom"
    """A nav_msgs/Odometry, whose two frames are taken for odom and the base."""
    map_frame: str = "map"
    """The parent of the transform."""
    transform_tolerance: float = Field(1.0, ge=0)
    """Seconds that the transform is dated ahead by, as AMCL does."""


class Operator(wayfix.Operator):
    inputs = {"pose": Estimate, "map_to_odom": Transform}
    outputs = {"odometry": Odometry, "scan": Scan, "reset": Reset}
    on_robot_only = brings_sensors = True
    tick_period = 0.003
    settings: Settings

    def open(self) -> None:
        self.bridge = ros = Ros2Bridge("wayfix", self.settings.domain)
        self.scans = ros.subscribe(self.settings.scan_topic, types.SCAN)
        self.odometry = ros.subscribe(self.settings.odom_topic, types.ODOMETRY)
        self.mounts = ros.subscribe("/tf_static", types.TF, reliable=True, latched=True)
        self.requests = ros.subscribe("/initialpose", types.POSE)
        self.poses, self.tf = ros.advertise("/amcl_pose", types.POSE, latched=True), ros.advertise("/tf", types.TF)
        self.frames, self.odom_frame, self.base_frame, self.found = FrameTree(), "", "", False
        self.first_scan_at: float | None = None
        log.info(f"Waiting for {self.settings.scan_topic} and {self.settings.odom_topic}.")

    def tick(self) -> None:
        for message in self.mounts.take():
            self.frames.add(message, replace=True)
        for message in self.odometry.take():
            self.odom_frame, self.base_frame = (
                frame_name(message.header.frame_id),
                message.child_frame_id or "base_link",
            )
            pose = planar(message.pose.pose.position, message.pose.pose.orientation)
            self.send("odometry", Odometry(stamp_of(message), pose))
        for message in self.scans.take():
            self.pass_scan(message)
        for message in self.requests.take():
            if frame_name(message.header.frame_id) in ("", self.settings.map_frame):
                self.send("reset", to_reset(message))
            else:
                log.warning(
                    f"An /initialpose in {message.header.frame_id} is ignored: give it in {self.settings.map_frame}."
                )

    def pass_scan(self, message: Any) -> None:
        scan = to_scan(message, stamp_of(message), "lidar")
        pose = self.frames.pose_of(message.header.frame_id, self.base_frame)
        self.first_scan_at = self.first_scan_at or self.now()
        if pose is None and self.now() < self.first_scan_at + PATIENCE:
            return
        if pose is not None:
            scan = dataclasses.replace(scan, mount=np.array(list(Mount.from_matrix(pose).model_dump().values())))
        elif self.base_frame:
            log.warning(f"/tf_static does not join {self.base_frame} to {message.header.frame_id}: robot.yaml is used.")
        if self.base_frame:
            self.send("scan", scan)

    def on_pose(self, estimate: Estimate) -> None:
        self.found = estimate.status is not Status.INITIALIZING
        if self.found:
            self.poses.publish(pose_with_covariance(estimate, self.settings.map_frame))

    def on_map_to_odom(self, transform: Transform) -> None:
        if self.found and self.odom_frame:
            stamp = transform.stamp + round(self.settings.transform_tolerance * SECOND)
            self.tf.publish({"transforms": [link(stamp, self.settings.map_frame, self.odom_frame, transform.pose)]})


if __name__ == "__main__":
    Operator.run()
