"""Stereo visual odometry."""

import logging
from functools import cache

import cv2
import numpy as np
from pydantic import Field

from wayfix.core import se2, se3
from wayfix.core.arrays import Bools, Floats, kernel
from wayfix.core.messages import SECOND, StereoImage, VisualMotion
from wayfix.core.robot import Mount
from wayfix.core.settings import Settings
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base
from wayfix.sensors.stereo.egomotion import FEWEST, fit, median, ransac, squared_errors
from wayfix.sensors.stereo.frame import Frame
from wayfix.sensors.stereo.offset import DisparityOffset
from wayfix.sensors.stereo.window import Window

log = logging.getLogger(__name__)

LONGEST_GAP = SECOND  # between frames that are still matched
KEY_FLOW = 0.012  # rad: until the background has moved this far in the image, the key frame is kept


class StereoVoSettings(Settings):
    threshold: int = Field(30, ge=1, le=2000)
    """The weakest filter response that makes a feature. Lower it for dim or bare scenes."""
    matches: int = Field(300, ge=30, le=10_000)
    """The most matches that are kept by bucketing."""
    iterations: int = Field(60, ge=1, le=10_000)
    """Of RANSAC."""
    inlier_error: float = Field(1.5, gt=0, le=20)
    """The largest reprojection error of an inlier, in pixels."""


class StereoVo:
    """Motions here are 4 x 4 matrices that take points from an earlier optical frame to a later one, in baselines."""

    def __init__(self, settings: StereoVoSettings, rng: np.random.Generator) -> None:
        self.settings, self.rng = settings, rng
        self.pose, self.offset = se2.pose(), DisparityOffset()
        self._key: Frame | None = None
        self._window = Window()
        self._stamp = self._key_inliers = 0
        self._noise = 0.2  # of a match, in pixels
        self._from_key: Floats = np.eye(4)  # to the last frame
        self._velocity: Floats | None = None  # the last step

    def step(self, image: StereoImage, mount: Mount, wheels: Floats | None = None) -> VisualMotion:
        """`wheels` is the base's planar step since the last frame, if odometry tells it."""
        frame, key = Frame(image, self.settings.threshold), self._key
        since, self._stamp = self._stamp, image.stamp
        if key is None or key.camera != frame.camera or not 0 <= image.stamp - since <= LONGEST_GAP:
            return self._start_anew(frame, image.stamp, 0)

        expected, (to_base, from_base, _) = self._velocity, _mounting(mount, frame.camera.baseline)
        if wheels is not None:
            expected = from_base @ se3.inverse(se3.from_planar(wheels)) @ to_base
        prior = self._from_key if expected is None else se3.rigid(expected @ self._from_key)
        pixels, motion, agree = self._solve(key, frame, prior, narrow=expected is not None)
        if expected is not None and agree.sum() < max(0.4 * len(pixels), 0.15 * self.settings.matches):
            retry = self._solve(key, frame, prior, narrow=False)  # the prior may have been wrong
            if retry[2].sum() > 2 * agree.sum():
                pixels, motion, agree = retry
        matches = key.normalised(pixels, offset := self.offset.pixels)
        if len(inliers := matches[agree]) < FEWEST:
            return self._start_anew(frame, since, len(matches))

        if np.abs(motion[:, 3]).sum() > 0.1:  # a tenth of the baseline: standing still tells nothing
            self.offset.learn(matches, motion, frame.camera.fx, self.settings.inlier_error)
        motion, information, noise = fit(inliers, motion, frame.camera.fx)
        self._noise += 0.1 * (max(noise, 0.08) - self._noise)
        covariance = np.linalg.inv(information)
        if not np.trace(covariance[:3, :3]) < 3**2:  # the inliers are all far, or in a line
            return self._start_anew(frame, since, len(matches))
        motion = self._window.adjust(frame, motion, information, offset)
        self._velocity, self._from_key = motion @ se3.inverse(self._from_key), motion
        flow = median(np.abs(inliers[:, 3:5] - inliers[:, :2]).sum(axis=1))
        if flow > KEY_FLOW or len(inliers) < 2 * FEWEST or self._is_fading(len(inliers), since == key.stamp):
            self._window.add(key, pixels[agree, :3], motion)
            self._key, self._from_key = frame, np.eye(4)
        return self._report(frame, since, covariance, len(matches), inliers, mount)

    def _solve(self, key: Frame, frame: Frame, prior: Floats, narrow: bool) -> tuple[Floats, Floats, Bools]:
        """The matches in pixels, the background's motion, and which of them agree with it."""
        camera, prior = frame.camera, prior[:3]
        pixels = key.match(frame, prior if narrow else None, self.settings.matches)
        matches = key.normalised(pixels, self.offset.pixels)
        # As tight as the noise allows: from frame to frame a walker moves little more than a pixel.
        limit = min(5 * self._noise, self.settings.inlier_error) / camera.fx
        if len(matches) < FEWEST:
            return pixels, prior, np.zeros(len(pixels), bool)
        votes = _votes(matches, camera.baseline)
        motion, agree = self._ransac(matches, votes, prior, limit)
        if agree.any() and np.count_nonzero(~agree) > max(0.15 * len(matches), 1.5 * FEWEST):
            # The winner may still be a person. The background is behind them, and moves as expected.
            other_motion, _ = self._ransac(matches[~agree], votes[~agree], prior, limit)
            other_agree = squared_errors(matches, other_motion) < limit**2
            ours, theirs = matches[agree & ~other_agree], matches[other_agree & ~agree]
            if len(ours) and len(theirs) >= FEWEST and votes @ other_agree > 0.3 * (votes @ agree):
                surprise = [median(squared_errors(group, prior)) for group in (ours, theirs)]
                if median(theirs[:, 2]) < median(ours[:, 2]) and surprise[1] < surprise[0]:
                    motion, agree = other_motion, other_agree
        return pixels, motion, agree

    def _ransac(self, matches: Floats, votes: Floats, prior: Floats, limit: float) -> tuple[Floats, Bools]:
        running = np.cumsum(votes)
        samples = np.searchsorted(running, running[-1] * self.rng.random((self.settings.iterations, 3)))
        return ransac(matches, votes, prior, samples, limit)

    def _is_fading(self, inliers: int, first_match: bool) -> bool:
        """Whether so little is left of the key frame that a new one is better, even standing still."""
        if first_match:
            self._key_inliers = inliers
        return inliers < 0.3 * self._key_inliers

    def _report(
        self, frame: Frame, since: int, covariance: Floats, matches: int, inliers: Floats, mount: Mount
    ) -> VisualMotion:
        assert self._velocity is not None
        camera = frame.camera
        to_base, from_base, adjoint = _mounting(mount, camera.baseline)
        step = to_base @ se3.inverse(self._velocity) @ from_base
        motion = np.concatenate([step[:3, 3], cv2.Rodrigues(step[:3, :3])[0].ravel()])
        self.pose = se2.compose(self.pose, motion[[0, 1, 5]])
        depth = camera.baseline / np.maximum(inliers[:, 5], camera.baseline / 20)
        plan = np.sort([inliers[:, 3] * depth, depth], axis=1)
        spread = float(np.hypot(*(plan[:, -1 - len(depth) // 8] - plan[:, len(depth) // 8])))
        pixels = inliers[:, 3:5] * (camera.fx, camera.fy) + (camera.cx, camera.cy)
        covariance = adjoint @ covariance @ adjoint.T
        return VisualMotion(frame.stamp, since, motion, covariance, self.pose, matches, len(inliers), spread, pixels)

    def _start_anew(self, frame: Frame, since: int, matches: int) -> VisualMotion:
        if frame.looks_swapped():
            log.warning("The eyes look swapped: check the left and right of the camera and of its calibration.")
        self._key, self._from_key, self._velocity, self._window = frame, np.eye(4), None, Window()
        self._noise = max(self._noise, 0.2)
        return VisualMotion(frame.stamp, since, np.zeros(6), np.eye(6), self.pose, matches, 0, 0.0, np.empty((0, 2)))


def warm_up() -> None:
    """Run on made-up frames, so that the kernels are compiled before the robot moves."""
    rng = np.random.default_rng(0)
    vo, wall = StereoVo(StereoVoSettings(), rng), cv2.blur(rng.integers(0, 256, (100, 200), np.uint8), (3, 3))
    for left in (0, 4, 8):
        pair = np.hstack([wall[:, left : left + 160], wall[:, left + 6 : left + 166]]).astype(np.uint8)
        vo.step(Pinhole(100.0, 100.0, 80.0, 50.0, 0.1).stereo_image(left, pair), Mount())


@kernel
def _votes(matches: Floats, baseline: float) -> Floats:
    """Matches that stand on the same spot of the floor share a few votes: a person is small, however near."""
    depth = baseline / np.maximum(matches[:, 2], 1e-3)
    side, votes = matches[:, 0] * depth, np.empty(len(matches))
    for i in range(len(matches)):
        neighbours = 0
        for j in range(len(matches)):
            neighbours += (side[j] - side[i]) ** 2 + (depth[j] - depth[i]) ** 2 < 0.35**2
        votes[i] = min(4 / neighbours, 1.0)
    return votes


@cache
def _mounting(mount: Mount, baseline: float) -> tuple[Floats, Floats, Floats]:
    """From the optical frame in baselines to the base frame in metres; back; and the first for a small motion."""
    rigid = optical_to_base(mount)
    to_base = rigid * (baseline, baseline, baseline, 1)
    return to_base, np.linalg.inv(to_base), se3.adjoint(rigid) * np.repeat([baseline, 1], 3)
