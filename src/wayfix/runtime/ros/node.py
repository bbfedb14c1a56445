"""AMCL's topics and services, and what it lacks: diagnostics, and a topic that says whether to drive."""

import logging
import math
import time
from typing import Any, ClassVar

import numpy as np

from wayfix.core import se2
from wayfix.core.messages import (
    SECOND,
    Estimate,
    Imu,
    Message,
    NewMap,
    Odometry,
    Particles,
    PointCloud,
    Reset,
    Scan,
    Status,
    Transform,
)
from wayfix.io.ros import nav2, types
from wayfix.io.ros.diagnostics import ERROR, WARN, Diagnosis, diagnose, report
from wayfix.io.ros.frames import frame_name
from wayfix.io.ros.reading import to_reset
from wayfix.io.ros.writing import link, pose_with_covariance
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.ros.maps import Maps
from wayfix.runtime.ros.rclpy_link import RclpyLink
from wayfix.runtime.ros.sensors import Sensors
from wayfix.runtime.ros.settings import Ros2Settings
from wayfix.runtime.ros.topics import PATIENCE, Clock, Topic, connect

log = logging.getLogger(__name__)

# Seconds between two of each. The network is surveyed more often while something is amiss.
CHECKS, REPORTS, CLOUDS, SURVEYS, SURVEYS_AMISS = 0.05, 1.0, 0.5, 10.0, 0.5


class Ros2Node(Operator):
    inputs: ClassVar[dict[str, type[Message]]] = {"pose": Estimate, "map_to_odom": Transform, "particles": Particles}
    optional = ("particles",)
    outputs: ClassVar[dict[str, type[Message]]] = {
        "odometry": Odometry,
        "scan": Scan,
        "cloud": PointCloud,
        "imu": Imu,
        "map": NewMap,
        "reset": Reset,
        "update": Message,
    }
    on_robot_only = brings_sensors = True
    tick_period = 0.005
    settings: Ros2Settings

    def setup(self) -> None:
        settings, self.names, self.clock = self.settings, self.settings.names(), Clock()
        self.frame = frame_name(settings.map_frame)
        for name in (settings.scan_topic, settings.odom_topic, settings.imu_topic, settings.map_topic):
            self.names.resolve(name)
        self.estimate: Estimate | None = None
        self.diagnosis: Diagnosis | None = None
        self.blind, self.estimated_at, self.corrected_at = True, 0.0, 0
        self._done_at: dict[str, float] = {}

    def open(self) -> None:
        """Subscribing is left to the first tick, as the other nodes may take long yet."""
        self.ros, settings, resolve = connect(self.settings), self.settings, self.names.resolve
        self.simulator = self.topic("/clock", nav2.CLOCK) if settings.use_sim_time else None
        self.sensors = Sensors(self.topic, self.clock, settings, self.robot, self._placement.outputs)
        map_topic = self.topic(settings.map_topic, types.GRID, latched=True)
        self.maps = Maps(map_topic, settings.first_map_only) if self.is_wired("map") else None
        self.initial_poses = self.topic("initialpose", types.POSE)
        self.poses = self.ros.advertise(resolve("amcl_pose"), types.POSE, latched=True)
        self.tf = self.ros.advertise(resolve("/tf"), types.TF) if settings.tf_broadcast else None
        self.diagnostics = self.ros.advertise(resolve("/diagnostics"), nav2.DIAGNOSTICS)
        self.localized = self.ros.advertise(resolve("localized"), nav2.BOOL, latched=True)
        clouds = {"particle_cloud": nav2.PARTICLES, "particlecloud": nav2.POSES} if self.is_wired("particles") else {}
        self.clouds = [self.ros.advertise(resolve(name), kind) for name, kind in clouds.items()]
        self.started_at: float | None = None

    def topic(self, name: str, *kinds: str, latched: bool = False) -> Topic:
        return Topic(self.ros, self.clock, self.names.resolve(name), *kinds, latched=latched)

    def tick(self) -> None:
        self.clock.advance(self.simulator.take() if self.simulator else ())
        if self.maps and (self.maps.take(self.clock.stamp) or self.is_due("map", REPORTS)) and self.maps.current:
            self.send("map", self.maps.current)
        for port, message in self.sensors.take():
            self.send(port, message)
        for message in self.initial_poses.take():
            self.set_pose(message)
        if self.started_at is None:
            self.started_at, self.services = time.monotonic(), self.offer_services()
        for requests, handle in self.services:
            for request in requests.take():
                handle(request)
        if self.is_due("check", CHECKS):
            self.check(settled=time.monotonic() > self.started_at + PATIENCE)

    def close(self) -> None:
        self.localized.publish({"data": False})
        for resource in (self.ros, self.maps):
            if resource:
                resource.close()

    def offer_services(self) -> list[tuple[Any, Any]]:
        """Each one's requests, and what handles them."""
        if not isinstance(ros := self.ros, RclpyLink):
            return []
        offered = [
            ("reinitialize_global_localization", nav2.EMPTY, {}, "", self.search),
            ("set_initial_pose", nav2.SET_POSE, {}, types.POSE, self.set_pose),
            *[("request_nomotion_update", nav2.EMPTY, {}, "", self.update)] * self.is_wired("update"),
            ("~/get_state", nav2.GET_STATE, nav2.ACTIVE, "", lambda _: None),
        ]
        return [
            (ros.serve(self.names.resolve(name, "service"), kind, response, request), handle)
            for name, kind, response, request, handle in offered
        ]

    def set_pose(self, message: Any) -> None:
        reset, frame = to_reset(message), frame_name(message.header.frame_id)
        if frame not in ("", self.frame):
            log.warning(f"An initial pose in {frame} is ignored: give it in {self.frame}.")
        elif not np.isfinite(reset.pose).all():
            log.warning("An initial pose with NaN or infinity in it is ignored.")
        else:
            self.send("reset", reset)

    def search(self, _: object) -> None:
        self.send("reset", Reset(self.clock.stamp, se2.pose(), np.eye(3), search=True))

    def update(self, _: object) -> None:
        self.send("update", Message(self.clock.stamp))

    def on_pose(self, estimate: Estimate) -> None:
        before, self.estimate, self.estimated_at = self.estimate, estimate, self.clock.elapsed
        if before and before.status is not estimate.status:
            self.check(settled=True)
        if estimate.status is not Status.INITIALIZING and not self.blind:
            self.poses.publish(pose_with_covariance(estimate, self.frame))

    def on_map_to_odom(self, transform: Transform) -> None:
        withheld = (Status.INITIALIZING,) if self.settings.tf_while_lost else (Status.INITIALIZING, Status.LOST)
        if transform.stamp == self.corrected_at:  # tf takes one transform for each moment
            return
        odom, self.corrected_at = self.sensors.tf.odom, transform.stamp
        if self.tf and odom and self.estimate and self.estimate.status not in withheld and not self.blind:
            stamp = transform.stamp + round(self.settings.transform_tolerance * SECOND)
            self.tf.publish({"transforms": [link(stamp, self.frame, odom, transform.pose)]})

    def on_particles(self, particles: Particles) -> None:
        if len(particles.poses) and self.is_due("particles", CLOUDS):
            for publisher, fields in zip(self.clouds, nav2.particle_clouds(particles, self.frame), strict=True):
                publisher.publish(fields)

    def check(self, settled: bool) -> None:
        """Tell ROS how things stand: once a second, and at once when that changes."""
        faults = [fault for fault in (self.sensors.laser_fault(), self.maps and self.maps.fault()) if fault]
        self.blind = bool(faults)
        faults += filter(None, [self.sensors.odometry_fault()])
        estimate = self.estimate if self.clock.elapsed - self.estimated_at < PATIENCE else None
        diagnosis = diagnose(estimate, faults)
        if self.simulator and self.clock.standing > self.settings.scan_timeout and diagnosis.level < ERROR:
            diagnosis = diagnosis._replace(level=WARN, cause=f"{self.simulator.name} stands still, and so do scans.")
        changed, self.diagnosis = diagnosis != self.diagnosis, diagnosis
        if self.is_due("report", REPORTS) or changed:
            self.diagnostics.publish(report(self.clock.stamp, self.names.full, diagnosis, estimate))
            self.localized.publish({"data": diagnosis.localized})
            self._health.state = diagnosis.cause if faults else "ok"
            if diagnosis.level == ERROR and settled:
                log.warning(diagnosis.cause)
            elif diagnosis.level < ERROR and changed:
                log.info(diagnosis.cause)
            if settled:
                self.warn()
        if isinstance(self.ros, RclpyLink) and self.is_due("survey", SURVEYS_AMISS if faults else SURVEYS):
            self.ros.ask_for_survey()

    def warn(self) -> None:
        """Of what does not stop localization."""
        for topic in (self.simulator, self.sensors.imu):
            if topic and (silence := topic.silence(PATIENCE)):
                log.warning(f"{silence} It is done without.")
        if self.sensors.spare_mount_used:
            log.warning(f"tf does not join {self.sensors.tf.base} to the laser: the robot file's mount is used.")
        if (self.ros.survey or {}).get(name := self.names.resolve("amcl_pose")):
            log.warning(f"Another node publishes {name} too. Is AMCL still running?")

    def is_due(self, job: str, period: float) -> bool:
        if due := time.monotonic() - self._done_at.get(job, -math.inf) >= period:
            self._done_at[job] = time.monotonic()
        return due
