"""A drive's odometry without a laser, as the dataflow's `odometry_gate` gives it."""

from collections.abc import Iterator
from dataclasses import replace

from wayfix.core.messages import ColourImage, DepthImage, Imu, Message, Odometry, StereoImage, VisualMotion
from wayfix.estimation.odometry.correction import Correction
from wayfix.graph.cameras import RGBD_VO
from wayfix.graph.options import Options
from wayfix.mapping.drive import Drive
from wayfix.mapping.operators import GATE, STEREO_VO, Operators
from wayfix.sensors.cameras.calibration import STEREO


def with_gated_odometry(drive: Drive, use_stereo: bool) -> Iterator[Message]:
    """Yield a drive's messages, with the gate's odometry in place of the wheels and the gyro.

    With `use_stereo`, the visual odometry of a stereo or else an RGB-D camera feeds the gate too. Each `VisualMotion`
    then comes just before the odometry that it went into. If the dataflow has no gate, or that has only the wheels,
    they are given as they are.
    """
    streams = drive.streams(Odometry)
    cameras = []
    if use_stereo:
        cameras = drive.streams(StereoImage) or drive.streams(ColourImage, DepthImage)
    if streams or cameras:  # a gyro alone would have the robot turn on the spot
        streams += drive.streams(Imu)
    streams += cameras
    drive = drive.with_default_mounts([STEREO, *(camera.name for camera in drive.streams(StereoImage))])
    operators = Operators(drive, [GATE, STEREO_VO, RGBD_VO], streams)
    if GATE not in operators and cameras and not drive.streams(Odometry) and drive.options.dataflow:
        operators.close()  # The user's dataflow has no odometry for this camera, so the stock graph's is taken.
        operators = Operators(replace(drive, options=Options()), [GATE, STEREO_VO, RGBD_VO], streams)
    if GATE not in operators or operators.only_passes_on(GATE):
        operators.close()
        yield from drive.messages()
        return
    correction = Correction(drive.robot)
    for step in operators.play_all():
        yield from operators.sent(STEREO_VO, VisualMotion)
        yield from operators.sent(RGBD_VO, VisualMotion)
        yield from operators.sent(GATE, Odometry)
        for _, message in step.messages:
            if not isinstance(message, Odometry | Imu):
                yield correction.apply(message)
