from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.support.cloud_scenes import (
    FIRST_STAMP,
    MOUNT,
    Scene,
    arc,
    corridor,
    crowd,
    drive,
    hall,
    stamp_of,
    street,
    sweep,
)
from support import slow
from wayfix import Odometry, PointCloud
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.estimation.odometry.gate import Gate, GateSettings
from wayfix.estimation.odometry.gyro import GYRO
from wayfix.sensors.clouds.odometry import CloudOdometry
from wayfix.sensors.clouds.settings import CloudOdometrySettings

STREET = Scene(street(1000, length=60))
CHI_SQUARE_99 = 9.21


def totals_of(messages):
    """The odometry after each message that gives any."""
    odometry = CloudOdometry(CloudOdometrySettings())
    totals = []
    for message in messages:
        is_measured = isinstance(message, PointCloud) and odometry.add_cloud(message, MOUNT)
        if isinstance(message, Odometry):
            odometry.add_odometry(message)
        totals.append(odometry.total(message.stamp, is_measured))
    return [total for total in totals if total]


def messages_of(*arguments, **options):
    slow()
    return [message for _, message in drive(*arguments, **options)]


def error_of(total, route):
    return se2.difference(total.pose, route((total.stamp - FIRST_STAMP) / SECOND))


def is_covered(total, route):
    error = error_of(total, route)[:2]
    covariance = total.drift.reshape(3, 3)[:2, :2] + 0.01**2 * np.eye(2)
    return error @ np.linalg.solve(covariance, error) < CHI_SQUARE_99


def blinded(cloud):
    return replace(cloud, points=cloud.points[:0], delays=cloud.delays[:0])


@pytest.mark.parametrize(("speed", "turn_rate"), [(20, 0.0), (-20, 0.1), (8, -0.3)])
@pytest.mark.parametrize("second_sweep", [0.1, 0.4])
def test_it_starts_in_motion(speed, turn_rate, second_sweep):
    route = arc(speed, turn_rate)
    totals = totals_of(sweep(STREET, route, seconds) for seconds in (0, second_sweep, second_sweep + 0.1))
    assert_allclose(error_of(totals[-1], route), 0, atol=0.05)


def test_it_finds_a_robot_that_braked_while_sweeps_were_dropped():
    def route(seconds):
        return se2.pose(10 * seconds - 2 * seconds**2)

    totals = totals_of(sweep(STREET, route, seconds) for seconds in (0, 0.1, 0.2, 0.3, 1.8, 1.9, 2.0))
    assert_allclose(error_of(totals[-1], route), 0, atol=0.1)  # constant velocity would be 5 m off


def test_a_blind_lidar_does_not_mean_that_the_robot_stands_still():
    route = arc(5)
    clouds = [sweep(STREET, route, seconds) for seconds in (0, 0.1, 0.2, 1.0, 2.0, 2.1)]
    clouds[3:5] = map(blinded, clouds[3:5])
    *_, seen, blind, longer_blind, seen_again = totals_of(clouds)
    assert longer_blind.pose[0] == pytest.approx(10, abs=1.0)  # The velocity fades.
    assert seen.drift[0] < 0.1**2 < blind.drift[0] < longer_blind.drift[0] <= seen_again.drift[0]
    assert_allclose(error_of(seen_again, route), 0, atol=0.05)


def test_on_a_ramp_the_pose_is_that_on_the_floor_plan():
    ramp = Scene(street(1000, length=40), profile=((-1000, 0), (3, 0), (23, 5), (1000, 5)))
    route = arc(6)
    last = totals_of(messages_of(ramp, route, 3))[-1]
    assert_allclose(error_of(last, route), 0, atol=0.1)  # along the ground it has driven 0.46 m more
    assert_allclose(last.off_plane[0], 3.75, atol=0.15)
    assert_allclose(last.off_plane[1:], [0, -np.arctan(0.25)], atol=0.02)


def test_in_a_bare_corridor_the_wheels_give_the_distance_and_the_walls_the_heading():
    route = arc(1.5)
    last = totals_of(messages_of(Scene(corridor()), route, 4, wheel_scale=1.02, veer=0.03))[-1]
    assert_allclose(error_of(last, route), [0.12, 0, 0], atol=0.02)
    assert last.drift[0] > 0.07**2 * 6 > 2 * last.drift[4]


def test_in_a_bare_corridor_with_no_wheels_the_distance_is_unknown():
    route = arc(1.5)
    totals = totals_of(messages_of(Scene(corridor()), route, 1.5))
    assert all(is_covered(total, route) for total in totals)
    assert abs(error_of(totals[-1], route)[1]) < 0.02


@pytest.mark.parametrize("wheel_scale", [0.0, -1.0])
def test_wheels_that_are_wrong_are_overruled(wheel_scale):
    route = arc(4)
    assert_allclose(error_of(totals_of(messages_of(STREET, route, 1, wheel_scale))[-1], route), 0, atol=0.1)


def test_people_do_not_move_it():
    route = arc(1, 0.3)
    totals = totals_of(messages_of(Scene(hall(1000), walkers=crowd(1000, 80)), route, 3))
    assert_allclose(error_of(totals[-1], route), 0, atol=0.05)


def test_the_wheels_carry_on_when_the_lidar_dies():
    route = arc(1, 0.2)
    clouds = messages_of(STREET, route, 0.5, wheel_scale=1.0)
    totals = totals_of([*clouds, *(Odometry(stamp_of(k / 10), route(k / 10)) for k in range(6, 60))])
    assert (totals[len(clouds)].source, totals[-1].source) == ("cloud", "wheels")
    assert_allclose(error_of(totals[-1], route), 0, atol=0.03)
    assert totals[-1].drift[0] > 0.1**2


def test_before_the_first_sweep_it_passes_on_the_drift_that_a_gyro_alone_states():
    gate = Gate(GateSettings())
    turns = [gate.add_wheels(Odometry(stamp_of(k / 50), se2.pose(), GYRO), k / 50) for k in range(100)]
    assert_allclose(totals_of(turns)[-1].drift, turns[-1].drift, atol=1e-9)


def test_a_few_rings_leave_the_wheels_as_they_are():
    route = arc(1, 0.2)
    messages = messages_of(STREET, route, 0.3, wheel_scale=1.1)
    for i, cloud in enumerate(messages):
        if isinstance(cloud, PointCloud):
            level = np.abs(cloud.points[:, 2]) < 0.03 * np.linalg.norm(cloud.points, axis=1)
            messages[i] = replace(cloud, points=cloud.points[level], delays=cloud.delays[level])
    last = totals_of(messages)[-1]
    assert last.source == "wheels"
    assert_allclose(last.pose, messages[-2].pose, atol=1e-9)


def test_a_sweep_of_another_place_moves_it_only_as_the_wheels_say():
    still = arc(0)
    elsewhere = Scene(corridor())
    messages = []
    for k, scene in enumerate([STREET, STREET, STREET, elsewhere, elsewhere]):
        messages += [Odometry(stamp_of(k / 10), se2.pose()), sweep(scene, still, k / 10)]
    assert_allclose(totals_of(messages)[-1].pose, 0, atol=0.02)


def test_it_goes_on_after_the_clock_is_set_back():
    route = arc(2)
    clouds = [sweep(STREET, route, k / 10) for k in range(8)]
    clouds[4:] = [replace(cloud, stamp=cloud.stamp - 3600 * SECOND) for cloud in clouds[4:]]
    assert totals_of(clouds)[-1].pose[0] == pytest.approx(1.3, abs=0.03)  # half a step is lost with the clock


def test_repeated_sweeps_and_points_that_are_not_finite_are_left_out():
    route = arc(2)
    clouds = [sweep(STREET, route, seconds) for seconds in (0, 0.1, 0.1, 0.2, 0.2, 0.1, 0.3)]
    clouds[-1].points[:2] = [[np.nan] * 3, [np.inf] * 3]
    totals = totals_of(clouds)
    assert len(totals) == 4
    assert_allclose(error_of(totals[-1], route), 0, atol=0.03)
