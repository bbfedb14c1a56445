import numpy as np

from wayfix import Estimate, Odometry, Status
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.runtime.operators.laser_localizer import LaserLocalizer
from wayfix.runtime.placement import Placement


class Laser(LaserLocalizer):
    layers = ()

    def setup(self):
        self.starts = 0

    def start_at(self, pose, covariance):
        self.starts += 1


def first_hint_taken(statuses):
    """The second in which it starts again, when it scans and is hinted ten times a second."""
    laser = Laser(Placement("laser", {}, {"odometry": "wheels/odometry", "hint": "switch/hint"}), opened=False)
    for scan, status in enumerate(statuses):
        stamp = scan * SECOND // 10
        laser.on_odometry(Odometry(stamp, se2.pose()))
        laser.odometry_at(stamp)
        if laser.starts:
            return scan // 10
        laser.publish(Estimate(stamp, se2.pose(), np.eye(3), 0.5, status, "laser"))
        laser.on_hint(Estimate(stamp, se2.pose(5, 0, 0), np.eye(3), 0.9, Status.TRACKING, "gps"))
    return None


def test_a_lost_laser_searches_for_two_seconds_before_it_takes_a_hint():
    assert first_hint_taken([Status.TRACKING] * 10 + [Status.LOST] * 40) == 3


def test_a_laser_that_found_itself_has_two_seconds_again():
    assert first_hint_taken(([Status.LOST] * 15 + [Status.TRACKING] * 5) * 3) is None


def test_a_laser_with_no_pose_takes_a_hint_at_once():
    assert first_hint_taken([Status.INITIALIZING] * 10) == 0


def test_a_hint_as_coarse_as_plain_gps_is_not_taken():
    laser = Laser(Placement("laser", {}, {"odometry": "wheels/odometry", "hint": "switch/hint"}), opened=False)
    for variance, starts in (4.0, 0), (0.25, 1):
        laser.on_hint(Estimate(0, se2.pose(), variance * np.eye(3), 0.3, Status.DEGRADED, "gps"))
        laser.odometry_at(0)
        assert laser.starts == starts


def test_an_estimate_names_the_device_that_its_inputs_come_from():
    wires = {"odometry": "wheels/odometry", "front": "laser/beams", "beacons": "beacons/beacons"}
    laser = Laser(Placement("laser", {}, wires), opened=False)
    laser.publish(Estimate(0, se2.pose(), np.eye(3), 0.5, Status.TRACKING, "laser"))
    ((_, estimate),) = laser._collect()
    assert estimate.reads == ("lidar",)
