"""A simulated camera: not quite where robot.yaml says, not quite as calibrated, noisy, and blurred in turns."""

import math

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import SECOND, ColourImage, DepthImage, StereoImage
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.simulation.camera_flaws import CameraFlaws
from wayfix.simulation.drive import Drive
from wayfix.simulation.flaws import Flaws
from wayfix.simulation.people import Crowd
from wayfix.simulation.render import Scene
from wayfix.simulation.scenario import Camera

SIGNS = np.array([-1, 1], np.float32)
BORDER = 0.03  # of the width, rendered beyond the picture so that it can be tilted


class SimulatedCamera:
    def __init__(
        self, settings: Camera, scene: Scene, robot: Drive, rng: np.random.Generator, flaws: Flaws | None = None
    ) -> None:
        self.settings = settings
        self.scene = scene
        self.robot = robot
        self.rng = rng
        width = settings.width
        height = settings.height
        mount = settings.mount
        focal = width / 2 / math.tan(settings.field_of_view / 2)
        self.calibration = Pinhole(focal, focal, (width - 1) / 2, (height - 1) / 2, settings.baseline)

        # What the operators are not told.
        flaws = flaws or Flaws("camera", 0, kind=True)
        self._flaws = CameraFlaws(robot, flaws.rng, kind=flaws.kind)
        focal_error, baseline_error, self._squint = settings.calibration_error * rng.standard_normal(3) * (1, 1, 0.1)
        self._baseline = settings.baseline * (1 + baseline_error)
        x, y, roll, pitch, yaw = settings.mount_error * rng.standard_normal(5)
        self._place = se2.pose(mount.x + x, mount.y + y, mount.yaw + yaw)
        true = Pinhole(focal * (1 + focal_error), focal * (1 + focal_error), self.calibration.cx, self.calibration.cy)
        border = round((BORDER + abs(mount.pitch) + abs(mount.roll)) * width + self._flaws.steepest * focal)
        self._level = Pinhole(true.fx, true.fy, true.cx + border, true.cy + border)
        self._size = (width + 2 * border, height + 2 * border)
        self._roll = mount.roll + roll
        tilt = _turned(-mount.pitch - pitch, 0, 0) @ _turned(0, 0, self._roll)
        self._to_ray = tilt @ np.linalg.inv(true.matrix())
        self._grain = settings.noise * rng.standard_normal(3 * width * height, np.float32)

    def stereo(self, stamp: int, crowd: Crowd) -> StereoImage:
        eyes = [self._develop(self._view(stamp, crowd, eye)[0], stamp) for eye in (0, 1)]
        return self.calibration.stereo_image(stamp, np.hstack(eyes))

    def rgbd(self, stamp: int, crowd: Crowd) -> tuple[ColourImage, DepthImage]:
        """The depth has a structured-light camera's noise, and is 0 outside 0.4 to 8 m."""
        grey, depth = self._view(stamp, crowd, 0, depth=True)
        v, u = np.ogrid[: self.settings.height, : self.settings.width]
        by_u, by_v, constant = self._to_level(stamp)[2]
        depth = self._tilt(depth, stamp, cv2.INTER_NEAREST) / (by_u * u + by_v * v + constant)
        depth += 0.0015 * depth**2 * self._noise() / max(self.settings.noise, 1e-6)
        millimetres = np.where((depth > 0.4) & (depth < 8), 1000 * depth, 0).astype(np.uint16)
        colour = self.calibration.image(ColourImage, stamp, self._develop(grey, stamp), "mono8")
        return colour, self.calibration.image(DepthImage, stamp, millimetres, "mono16")

    def _view(self, stamp: int, crowd: Crowd, eye: int, depth: bool = False) -> tuple[Floats, Floats]:
        lean = se2.pose(self.settings.mount.z * self._flaws.pitch(stamp / SECOND))
        left = se2.compose(self.robot.at(stamp / SECOND), self._place + lean)
        x, y, yaw = se2.compose(left, se2.pose(0, -eye * self._baseline * math.cos(self._roll), eye * self._squint))
        place = np.array([x, y, self.settings.mount.z - eye * self._baseline * math.sin(self._roll), yaw])
        return self.scene.view(crowd, complex(*left[:2]), place, self._level, self._size, depth, self._flaws.gloss)

    def _to_level(self, stamp: int) -> Floats:
        """From a pixel to the level camera's. The base pitches about its own axle, wherever the camera looks."""
        pitch = self._flaws.pitch(stamp / SECOND)
        yaw = self._place[2]
        turned = _turned(-pitch * math.cos(yaw), 0, pitch * math.sin(yaw))
        return np.asarray(self._level.matrix() @ turned @ self._to_ray)

    def _tilt(self, level: Floats, stamp: int, interpolation: int) -> Floats:
        size = (self.settings.width, self.settings.height)
        flags = interpolation | cv2.WARP_INVERSE_MAP
        return cv2.warpPerspective(level, self._to_level(stamp), size, flags=flags, borderMode=cv2.BORDER_REPLICATE)

    def _develop(self, level: Floats, stamp: int) -> Bytes:
        seconds = stamp / SECOND
        flaws = self._flaws
        end = seconds + self.settings.exposure * flaws.exposure(seconds)
        swept = self.robot.at(end)[2] - self.robot.at(seconds)[2], flaws.pitch(end) - flaws.pitch(seconds)
        across, down = (math.hypot(0.5, angle * self.calibration.fx / math.sqrt(12)) for angle in swept)
        grey = self._tilt(level, stamp, cv2.INTER_LINEAR)
        grey = cv2.GaussianBlur(grey, (0, 2 * round(2 * down) + 1), across, sigmaY=down)
        flaws.add_glare(grey, seconds, self.calibration)
        # The gain wanders, and every few seconds it steps.
        gain = 1 + self.settings.flicker * (0.7 * math.sin(seconds / 2) + 0.3 * (-1) ** int(seconds / 7))
        gain *= flaws.exposure(seconds)
        return np.asarray(cv2.addWeighted(grey, gain, self._noise(), 1.0, 0.0, dtype=cv2.CV_8U), np.uint8)

    def _noise(self) -> Floats:
        width = self.settings.width
        height = self.settings.height
        start = self.rng.integers(2 * width * height)
        signs = self.rng.choice(SIGNS, width + height)
        # Fresh numbers would cost as much as the picture. The signs keep two draws from being shifted copies.
        grain = self._grain[start : start + width * height].reshape(height, width)
        return np.asarray(grain * signs[:width] * signs[width:, None])


def _turned(*vector: float) -> Floats:
    return np.asarray(cv2.Rodrigues(np.array(vector, float))[0])
