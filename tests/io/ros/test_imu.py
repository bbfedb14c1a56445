from types import SimpleNamespace

import pytest

from wayfix.io.ros.reading import to_imu


def vector(x, y, z):
    return SimpleNamespace(x=x, y=y, z=z)


@pytest.mark.parametrize(
    ("frame", "force", "rate"),
    [
        ("imu", (0, 0, -9.8), -0.5),
        ("livox_frame", (0.02, 0, -0.99), -0.5),
        ("livox_frame", (0, 1, 0), 0.2),
        ("imu", (1, 0, 0), 0.5),
    ],
    ids=["upside down", "upside down, in g", "on its side, in g", "speeding up, with gravity taken out"],
)
def test_with_no_mount_up_is_where_gravity_is_felt(frame, force, rate):
    message = SimpleNamespace(
        header=SimpleNamespace(frame_id=frame),
        angular_velocity=vector(0.1, 0.2, 0.5),
        angular_velocity_covariance=[0],
        linear_acceleration=vector(*force),
    )
    assert to_imu(message, 0).turn_rate == pytest.approx(rate)
