"""A drive's odometry without a laser, as the dataflow's `odometry_gate` gives it."""

from collections.abc import Iterator

from wayfix.core.messages import Imu, Message, Odometry, StereoImage, VisualMotion
from wayfix.estimation.odometry.correction import Correction
from wayfix.mapping.drive import Drive
from wayfix.mapping.operators import GATE, STEREO_VO, Operators
from wayfix.sensors.cameras.calibration import STEREO


def with_gated_odometry(drive: Drive, use_stereo: bool) -> Iterator[Message]:
    """Yield a drive's messages, with the gate's odometry in place of the wheels and the gyro.

    With `use_stereo`, visual odometry feeds the gate too, and each `VisualMotion` comes just before the odometry that
    it went into. A dataflow that has no gate gives the wheels as they are.
    """
    streams = drive.streams(Odometry)
    if streams:  # a gyro alone would have the robot turn on the spot
        streams += drive.streams(Imu)
    if use_stereo:
        cameras = drive.streams(StereoImage)
        streams += cameras
        drive = drive.with_default_mounts([STEREO, *(camera.name for camera in cameras)])
    operators = Operators(drive, [GATE, STEREO_VO], streams)
    replaced = (Odometry, Imu) if GATE in operators else (Imu,)
    correction = Correction(drive.robot)
    for step in operators.play_all():
        yield from operators.sent(STEREO_VO, VisualMotion)
        yield from operators.sent(GATE, Odometry)
        for _, message in step.messages:
            if not isinstance(message, replaced):
                yield correction.apply(message)
