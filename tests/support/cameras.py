"""A simulated stereo camera in the corridor loop, with people placed at will."""

from functools import cache
from types import SimpleNamespace

import cv2
import numpy as np

from wayfix.core.messages import SECOND
from wayfix.simulation.camera import SimulatedCamera
from wayfix.simulation.drive import TICK, Drive
from wayfix.simulation.render import Scene
from wayfix.simulation.scenario import load_scenario

SCENARIO = load_scenario("corridor-loop")
MOUNT = SCENARIO.stereo.mount


@cache
def scene():
    return Scene(SCENARIO.floor(), SCENARIO.blank_walls, people=1)


def film(start, velocity, count, person=None, **changes):
    """Frames at 15 Hz. `person` gives a place, as a complex number, for each time."""
    path = Drive(np.array(start) + np.arange(0, count / 15 + 1, TICK)[:, None] * velocity)
    settings = SCENARIO.stereo.model_copy(update={"calibration_error": 0, "mount_error": 0} | changes)
    camera = SimulatedCamera(settings, scene(), path, np.random.default_rng(0))
    for i in range(count):
        places = np.array([person(i / 15)] if person else [], complex)
        crowd = SimpleNamespace(places=places, strides=places.real * 0, velocities=places * 0)
        yield camera.stereo(i * SECOND // 15, crowd)


def write_zed_files(folder, frames):
    """A side-by-side video, a factory calibration that fits it, and a robot file."""
    video = cv2.VideoWriter(str(folder / "zed.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 15, (1344, 376))
    for frame in frames:
        video.write(cv2.cvtColor(frame.pixels, cv2.COLOR_GRAY2BGR))
    video.release()
    lens = f"fx={frame.fx}\nfy={frame.fy}\ncx={frame.cx}\ncy={frame.cy}\n"
    (folder / "SN1.conf").write_text(f"[LEFT_CAM_VGA]\n{lens}[RIGHT_CAM_VGA]\n{lens}[STEREO]\nBaseline=120\n")
    mounts = f"{{lidar: {{x: 0.12, z: 0.3}}, stereo: {MOUNT.model_dump_json()}}}"
    (folder / "robot.yaml").write_text(f"mounts: {mounts}\ncalibrations: {{stereo: SN1.conf}}\n")
