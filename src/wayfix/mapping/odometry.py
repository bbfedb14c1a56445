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
    it went into. If the dataflow has no gate, or that has only the wheels, they are given as they are.
    """
    streams = drive.streams(Odometry)
    if streams:  # a gyro alone would have the robot turn on the spot
        streams += drive.streams(Imu)
    if use_stereo:
        cameras = drive.streams(StereoImage)
        streams += cameras
        drive = drive.with_default_mounts([STEREO, *(camera.name for camera in cameras)])
    operators = Operators(drive, [GATE, STEREO_VO], streams)
    if GATE not in operators or operators.only_passes_on(GATE):
        operators.close()
        yield from drive.messages()
        return
    correction = Correction(drive.robot)
    for step in operators.play_all():
        yield from operators.sent(STEREO_VO, VisualMotion)
        yield from operators.sent(GATE, Odometry)
        for _, message in step.messages:
            if not isinstance(message, Odometry | Imu):
                yield correction.apply(message)
