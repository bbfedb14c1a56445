"""The node that stands in for AMCL. To AMCL's topics and services it adds diagnostics, and whether to drive."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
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
    SmoothPose,
    Status,
    Transform,
)
from wayfix.io.ros import nav2, types
from wayfix.io.ros.diagnostics import ERROR, WARN, Diagnosis, diagnose, report
from wayfix.io.ros.frames import frame_name
from wayfix.io.ros.reading import to_reset
from wayfix.io.ros.writing import Fields, link, pose_with_covariance, smooth_odometry
from wayfix.runtime.operators.operator import Operator
from wayfix.runtime.ros.floors import FloorTopics
from wayfix.runtime.ros.maps import Maps
from wayfix.runtime.ros.rclpy_link import Inbox, RclpyLink
from wayfix.runtime.ros.sensors import Sensors
from wayfix.runtime.ros.settings import Ros2Settings
from wayfix.runtime.ros.topics import DISCOVERY_TIME, Clock, Topic, connect

log = logging.getLogger(__name__)

CHECK_PERIOD = 0.05  # s between looks for faults; short beside `scan_timeout`, so that a dead laser is told promptly
REPORT_PERIOD = 1.0  # s between diagnostics while nothing changes, as is usual in ROS
MAP_PERIOD = 1.0  # s between reminders of the map, for a localizer that has restarted
PARTICLES_PERIOD = 0.5  # s between particle clouds, which are large and only for display
SURVEY_PERIOD = 10.0  # s between listings of ROS's publishers, which take a query for each topic
SURVEY_PERIOD_IN_FAULT = 0.5  # s; the listing explains a fault, and shows when a missing publisher appears
ESTIMATE_TIMEOUT = 3.0  # s after which the last estimate no longer counts; more than a localizer takes to restart

Handler = Callable[[Any], None]  # takes a service's request


class Ros2Node(Operator):
    """Brings a ROS robot's sensors, map and requests into the dataflow, and publishes the pose as AMCL does."""

    inputs: ClassVar[dict[str, type[Message]]] = {
        "pose": Estimate,
        "map_to_odom": Transform,
        "particles": Particles,
        "smooth": SmoothPose,
    }
    optional = ("particles", "smooth")
    outputs: ClassVar[dict[str, type[Message]]] = {
        "odometry": Odometry,
        "scan": Scan,
        "cloud": PointCloud,
        "imu": Imu,
        "map": NewMap,
        "reset": Reset,
        "update": Message,
    }
    on_robot_only = True
    brings_sensors = True
    tick_period = 0.005  # s; ROS is polled at each tick, so a scan may wait this long
    settings: Ros2Settings

    def setup(self) -> None:
        settings = self.settings
        self.names = settings.names()
        for name in (settings.scan_topic, settings.odom_topic, settings.imu_topic, settings.map_topic):
            self.names.resolve(name)  # so that `wayfix check` finds a name that ROS does not allow
        self.frame = frame_name(settings.map_frame)
        self.clock = Clock()
        self._has_own_grid = bool(self.shared.map) and "grid" in self.site.layers()

        self.estimate: Estimate | None = None
        self.estimated_at = 0.0  # the clock's `elapsed` when `estimate` came
        self.corrected_at = 0  # the stamp of the last map_to_odom
        self._jumps = 0  # of the smooth pose
        self.diagnosis: Diagnosis | None = None
        self.blind = True  # whether scans or the map are missing, in which case no pose is published
        self._last_done_at: dict[str, float] = {}  # for each periodic job

    def open(self) -> None:
        """Join ROS. Subscriptions and services begin at the first tick, since other nodes may be slow to start."""
        self.ros = connect(self.settings)
        self._prepare_subscriptions()
        self._create_publishers()
        self.floors = self._create_floor_topics()
        self.started_at: float | None = None  # the host's time of the first tick

    def tick(self) -> None:
        """Pass on what has come from ROS, and look for faults."""
        self.clock.advance(self.simulator.take() if self.simulator else ())
        self._pass_on_map()
        for port, message in self.sensors.take():
            self.send(port, message)
        for message in self.initial_poses.take():
            self.set_pose(message)
        if self.floors:
            self._pass_on_floor(self.floors)

        if self.started_at is None:
            self.started_at = time.monotonic()
            self.services = self.offer_services()
        for requests, handle in self.services:
            for request in requests.take():
                handle(request)

        if self.is_due("check", CHECK_PERIOD):
            self.check(settled=time.monotonic() > self.started_at + DISCOVERY_TIME)

    def close(self) -> None:
        self.localized.publish({"data": False})
        self.ros.close()
        if self.maps:
            self.maps.close()

    def is_due(self, job: str, period: float) -> bool:
        """Return whether `period` seconds have passed since a job was last due. If so, its next period begins."""
        now = time.monotonic()
        if now - self._last_done_at.get(job, -math.inf) < period:
            return False
        self._last_done_at[job] = now
        return True

    # From ROS to the dataflow.

    def topic(self, name: str, *kinds: str, latched: bool = False) -> Topic:
        """Return a subscription to a topic of one of these ROS types, after applying namespace and remappings."""
        return Topic(self.ros, self.clock, self.names.resolve(name), *kinds, latched=latched)

    def offer_services(self) -> list[tuple[Inbox, Handler]]:
        """Offer AMCL's services, and return each one's requests with their handler. Dora's bridge has no services."""
        ros = self.ros
        if not isinstance(ros, RclpyLink):
            return []
        services = []

        def offer(name: str, type_name: str, handle: Handler, response: Fields, request: str = "") -> None:
            requests = ros.serve(self.names.resolve(name, "service"), type_name, response, request)
            services.append((requests, handle))

        offer("reinitialize_global_localization", nav2.EMPTY, self.search, response={})
        offer("set_initial_pose", nav2.SET_POSE, self.set_pose, response={}, request=types.POSE)
        if self.is_wired("update"):
            offer("request_nomotion_update", nav2.EMPTY, self.update, response={})
        offer("~/get_state", nav2.GET_STATE, lambda _: None, response=nav2.ACTIVE)  # as a lifecycle node would
        return services

    def set_pose(self, message: Any) -> None:
        """Restart the localizers from a PoseWithCovarianceStamped, such as RViz's 2D Pose Estimate."""
        reset = to_reset(message)
        frame = frame_name(message.header.frame_id)
        if frame not in ("", self.frame):
            log.warning(f"An initial pose in {frame} is ignored: give it in {self.frame}.")
        elif not np.isfinite(reset.pose).all():
            log.warning("An initial pose with NaN or infinity in it is ignored.")
        else:
            self.send("reset", replace(reset, why="the topic initialpose"))

    def search(self, _: object) -> None:
        """Start global localization."""
        self.send("reset", Reset(self.clock.stamp, se2.pose(), np.eye(3), search=True, why="a ROS service"))

    def update(self, _: object) -> None:
        """Ask the localizers for a measurement update, although the robot has not moved."""
        self.send("update", Message(self.clock.stamp))

    def _prepare_subscriptions(self) -> None:
        settings = self.settings
        self.simulator = self.topic("/clock", nav2.CLOCK) if settings.use_sim_time else None
        self.sensors = Sensors(self.topic, self.clock, settings, self.robot, self._placement.outputs)
        map_topic = self.topic(settings.map_topic, types.GRID, latched=True)
        self.maps = Maps(map_topic, settings.first_map_only) if self.is_wired("map") else None
        self.initial_poses = self.topic("initialpose", types.POSE)

    def _pass_on_floor(self, floors: FloorTopics) -> None:
        for floor in floors.take_requests():
            if floor in self.site.floors:
                told = Reset(self.clock.stamp, se2.pose(), np.eye(3), True, floor, keeps_pose=True, why="a ROS topic")
                self.send("reset", told)
            else:
                log.warning(f"The site has no floor {floor!r:.60}. It has {', '.join(self.site.floors)}.")
        floors.publish(self.estimate.floor if self.estimate else self.floor, self.clock.stamp, self.frame)

    def _pass_on_map(self) -> None:
        """Send the map when it is new, and again at intervals."""
        if not self.maps:
            return
        is_new = self.maps.take(self.clock.stamp)
        should_send = is_new or self.is_due("map", MAP_PERIOD)
        if should_send and self.maps.current:
            self.send("map", self.maps.current)

    # From the dataflow to ROS.

    def on_pose(self, estimate: Estimate) -> None:
        previous = self.estimate
        self.estimate = estimate
        self.estimated_at = self.clock.elapsed
        if previous and previous.status is not estimate.status:
            self.check(settled=True)
        if estimate.status is not Status.INITIALIZING and not self.blind:
            self.poses.publish(pose_with_covariance(estimate, self.frame))

    def on_map_to_odom(self, transform: Transform) -> None:
        if transform.stamp == self.corrected_at:  # tf takes one transform for each moment
            return
        self.corrected_at = transform.stamp
        odom_frame = self.sensors.tf.odom
        if self.tf and odom_frame and self._may_broadcast():
            valid_until = transform.stamp + round(self.settings.transform_tolerance * SECOND)
            self.tf.publish({"transforms": [link(valid_until, self.frame, odom_frame, transform.pose)]})

    def on_smooth(self, smooth: SmoothPose) -> None:
        if smooth.jumps != self._jumps:  # It is told first, so that a controller can expect it.
            self._jumps = smooth.jumps
            self.jumped.publish({"data": True})
        if smooth.status is not Status.LOST and not self.blind:
            base = self.sensors.tf.base or self.settings.base_frame
            self.smooth.publish(smooth_odometry(smooth, self.frame, base))

    def on_particles(self, particles: Particles) -> None:
        if len(particles.poses) and self.is_due("particles", PARTICLES_PERIOD):
            messages = nav2.particle_clouds(particles, self.frame)
            for publisher, message in zip(self.clouds, messages, strict=True):
                publisher.publish(message)

    def _create_publishers(self) -> None:
        advertise = self.ros.advertise
        resolve = self.names.resolve
        self.poses = advertise(resolve("amcl_pose"), types.POSE, latched=True)
        self.tf = advertise(resolve("/tf"), types.TF) if self.settings.tf_broadcast else None
        self.diagnostics = advertise(resolve("/diagnostics"), nav2.DIAGNOSTICS)
        self.localized = advertise(resolve("localized"), nav2.BOOL, latched=True)
        if self.is_wired("smooth"):
            self.smooth = advertise(resolve("smooth_odom"), types.ODOMETRY)
            self.jumped = advertise(resolve("smooth_jumped"), nav2.BOOL)
        self.clouds = []
        if self.is_wired("particles"):
            self.clouds.append(advertise(resolve("particle_cloud"), nav2.PARTICLES))
            self.clouds.append(advertise(resolve("particlecloud"), nav2.POSES))

    def _create_floor_topics(self) -> FloorTopics | None:
        if not (self._floor_names or self.settings.publish_map):
            return None
        map_topic = self.settings.map_topic if self.settings.publish_map else None
        return FloorTopics(self.ros, self.names.resolve, self.topic("set_floor", types.STRING), self.site, map_topic)

    def _may_broadcast(self) -> bool:
        """Return whether the pose is good enough for the transform from map to odom to be published."""
        if self.blind or not self.estimate:
            return False
        if self.estimate.status is Status.LOST:
            return self.settings.tf_while_lost
        return self.estimate.status is not Status.INITIALIZING

    # Diagnostics.

    def check(self, settled: bool) -> None:
        """Look for faults, and publish the diagnosis when it has changed or a report is due.

        `settled` says that discovery has had its time. Until then a silent topic is not worth a warning in the log.
        """
        laser_fault = self.sensors.laser_fault()
        map_fault = self.maps.fault() if self.maps and not self._has_own_grid else None
        odometry_fault = self.sensors.odometry_fault()
        faults = [fault for fault in (laser_fault, map_fault, odometry_fault) if fault]
        self.blind = bool(laser_fault or map_fault)

        is_recent = self.clock.elapsed - self.estimated_at < ESTIMATE_TIMEOUT
        estimate = self.estimate if is_recent else None
        diagnosis = self._diagnose(estimate, faults)
        changed = diagnosis != self.diagnosis
        self.diagnosis = diagnosis

        if self.is_due("report", REPORT_PERIOD) or changed:
            self.diagnostics.publish(report(self.clock.stamp, self.names.full, diagnosis, estimate))
            self.localized.publish({"data": diagnosis.localized})
            self._health.state = diagnosis.cause if faults else "ok"
            self._log_diagnosis(diagnosis, changed=changed, settled=settled)

        survey_period = SURVEY_PERIOD_IN_FAULT if faults else SURVEY_PERIOD
        if isinstance(self.ros, RclpyLink) and self.is_due("survey", survey_period):
            self.ros.ask_for_survey()

    def warn(self) -> None:
        """Log the problems that do not stop localization."""
        for topic in (self.simulator, self.sensors.imu):
            if topic and (silence := topic.silence(DISCOVERY_TIME)):
                log.warning(f"{silence} It is done without.")
        if self.sensors.spare_mount_used:
            log.warning(f"tf does not join {self.sensors.tf.base} to the laser: the robot file's mount is used.")
        pose_topic = self.names.resolve("amcl_pose")
        other_publishers = self.ros.survey or {}
        if other_publishers.get(pose_topic):
            log.warning(f"Another node publishes {pose_topic} too. Is AMCL still running?")

    def _diagnose(self, estimate: Estimate | None, faults: list[str]) -> Diagnosis:
        """Return the diagnosis. While a simulator is paused no timeout can expire, so the pause itself is reported."""
        diagnosis = diagnose(estimate, faults)
        if self.simulator and self.clock.standing > self.settings.scan_timeout and diagnosis.level < ERROR:
            return diagnosis._replace(level=WARN, cause=f"{self.simulator.name} stands still, and so do scans.")
        return diagnosis

    def _log_diagnosis(self, diagnosis: Diagnosis, *, changed: bool, settled: bool) -> None:
        if diagnosis.level == ERROR and settled:
            log.warning(diagnosis.cause)
        elif diagnosis.level < ERROR and changed:
            log.info(diagnosis.cause)
        if settled:
            self.warn()
