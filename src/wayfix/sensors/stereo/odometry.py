"""Visual odometry: what all cameras with depth share, and that of a stereo camera."""

import logging
from abc import ABC, abstractmethod
from functools import cache
from typing import Generic, NamedTuple

import cv2
import numpy as np
from pydantic import Field

from wayfix.core import se2, se3
from wayfix.core.arrays import Bools, Floats, kernel
from wayfix.core.messages import SECOND, StereoImage, VisualMotion
from wayfix.core.robot import Mount
from wayfix.core.settings import Settings
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base
from wayfix.sensors.stereo.blindness import BlindnessWatch
from wayfix.sensors.stereo.egomotion import FEWEST, fit, median, ransac, squared_errors
from wayfix.sensors.stereo.frame import AnyFrame, BaseFrame, Frame
from wayfix.sensors.stereo.offset import DisparityOffset
from wayfix.sensors.stereo.prior import PLANAR, MotionPrior, Prediction
from wayfix.sensors.stereo.window import Window

log = logging.getLogger(__name__)

LONGEST_GAP = SECOND  # between frames that are still matched
KEY_FLOW = 0.012  # rad: until the background has moved this far in the image, the key frame is kept
KEY_INLIER_SHARE = 0.3  # of its first match's inliers. With fewer it is replaced, even at rest.
MIN_OFFSET_STEP = 0.1  # baselines. A shorter step tells nothing of the disparity's offset.
MAX_TRANSLATION_SIGMA = 3.0  # baselines. With more, the inliers are all far away or in a line.
MAX_DEPTH = 20.0  # m. A point that is further counts as this far, since its disparity is mostly noise.

# The noise of a match is learned, because from frame to frame a walker moves little more than a pixel.
INITIAL_NOISE = 0.2  # pixels
MIN_NOISE = 0.08  # pixels, which is about what subpixel refinement reaches
NOISE_GAIN = 0.1  # the weight of the newest frame
INLIER_SIGMAS = 5.0  # wide, since the errors of good matches have long tails

# A search near the prediction has probably missed if its inliers are fewer than either of these.
GOOD_INLIER_SHARE = 0.4  # of the matches that it found
GOOD_MATCH_SHARE = 0.15  # of the setting `matches`
WIDE_SEARCH_GAIN = 2.0  # times as many inliers, which a search of the whole window must then find to be preferred

# Less than this beside RANSAC's winner is taken for false matches, and not for a second thing that moves.
MIN_SECOND_SHARE = 0.15  # of the matches
MIN_SECOND_MATCHES = 1.5 * FEWEST
MIN_SECOND_VOTES = 0.3  # of the winner's

# Matches on one spot of the floor plan share their votes in RANSAC.
SPOT_RADIUS = 0.35  # m, which takes in a person
SPOT_VOTES = 4  # about what as much wall gives


class StereoVoSettings(Settings):
    threshold: int = Field(30, ge=1, le=2000)
    """The weakest filter response that makes a feature. Lower it for dim or bare scenes."""
    matches: int = Field(300, ge=30, le=10_000)
    """The most matches that are kept by bucketing."""
    iterations: int = Field(60, ge=1, le=10_000)
    """Of RANSAC."""
    inlier_error: float = Field(1.5, gt=0, le=20)
    """The largest reprojection error of an inlier, in pixels."""


class _Solution(NamedTuple):
    pixels: Floats
    """The matches with the key frame, as `Frame.match` gives them."""
    motion: Floats
    """Of the background."""
    is_inlier: Bools


class VisualOdometry(ABC, Generic[AnyFrame]):
    """Follows the background from a key frame to each new frame.

    Motions here are 4 x 4 matrices that take points from an earlier optical frame to a later one, in baselines.
    """

    def __init__(self, settings: StereoVoSettings, rng: np.random.Generator) -> None:
        self.settings = settings
        self.rng = rng
        self.pose = se2.pose()
        self.offset = DisparityOffset()
        self._prior = MotionPrior()
        self._window = Window[AnyFrame]()
        self._key: AnyFrame | None = None
        self._key_inliers = 0  # of the first frame that was matched to it
        self._from_key: Floats = np.eye(4)  # to the last frame
        self._stamp = 0  # of the last frame
        self._noise = INITIAL_NOISE  # of a match, in pixels
        self._blindness: BlindnessWatch | None = BlindnessWatch()  # None once it has warned

    @abstractmethod
    def _remedy(self) -> str:
        """Return what to check on this kind of camera if it gives no motion."""

    def _track(self, frame: AnyFrame, mount: Mount, wheels: Floats | None) -> VisualMotion:
        """Return the motion since the last frame, and warn once if none is found for long."""
        motion = self._find_motion(frame, mount, wheels)
        if self._blindness:
            self._blindness.add(frame.stamp, frame.pixels, found_motion=motion.inliers > 0)
            if self._blindness.is_blind:
                self._blindness = None
                log.warning(
                    f"The camera's pictures change, but no motion is found in them. {self._remedy()}, "
                    "that it gives at least a frame a second, and that the view is neither dark nor bare."
                )
        return motion

    def _find_motion(self, frame: AnyFrame, mount: Mount, wheels: Floats | None) -> VisualMotion:
        key = self._key
        since = self._stamp
        self._stamp = frame.stamp
        if key is None or key.camera != frame.camera or not 0 <= frame.stamp - since <= LONGEST_GAP:
            return self._start_anew(frame, frame.stamp, 0)

        prediction = self._prior.predict(since, frame.stamp) if wheels is None else Prediction(wheels, 0.0)
        pixels, motion, is_inlier = self._search(key, frame, prediction, mount)
        offset = self.offset.pixels
        matches = key.normalised(pixels, offset)
        inliers = matches[is_inlier]
        if len(inliers) < FEWEST:
            return self._start_anew(frame, since, len(matches))

        if np.abs(motion[:, 3]).sum() > MIN_OFFSET_STEP:
            self.offset.learn(matches, motion, frame.camera.fx, self.settings.inlier_error)
        motion, information, noise = fit(inliers, motion, frame.camera.fx)
        self._noise += NOISE_GAIN * (max(noise, MIN_NOISE) - self._noise)
        covariance = np.linalg.inv(information)
        if not np.trace(covariance[:3, :3]) < MAX_TRANSLATION_SIGMA**2:
            return self._start_anew(frame, since, len(matches))

        motion = self._window.adjust(frame, motion, information, offset)
        from_last = motion @ se3.inverse(self._from_key)
        self._from_key = motion
        if self._needs_new_key(inliers, is_first_match=since == key.stamp):
            self._window.add(key, pixels[is_inlier, :3], motion)
            self._key = frame
            self._from_key = np.eye(4)
        return self._report(frame, since, from_last, covariance, len(matches), inliers, mount)

    def _search(self, key: AnyFrame, frame: AnyFrame, prediction: Prediction | None, mount: Mount) -> _Solution:
        """Match near where the prediction puts the features, and in the whole window if that finds too little."""
        if prediction is None:
            return self._solve(key, frame, self._from_key, spread=None)
        to_base, from_base, _ = _mounting(mount, frame.camera.baseline)
        prior = se3.rigid(from_base @ se3.inverse(se3.from_planar(prediction.step)) @ to_base @ self._from_key)
        near = self._solve(key, frame, prior, prediction.spread)
        inliers = near.is_inlier.sum()
        if inliers >= max(GOOD_INLIER_SHARE * len(near.pixels), GOOD_MATCH_SHARE * self.settings.matches):
            return near
        wide = self._solve(key, frame, prior, spread=None)
        return wide if wide.is_inlier.sum() > WIDE_SEARCH_GAIN * inliers else near

    def _solve(self, key: AnyFrame, frame: AnyFrame, prior: Floats, spread: float | None) -> _Solution:
        """Match the frames and find the background's motion. With no `spread`, the whole window is searched."""
        prior = prior[:3]
        pixels = key.match(frame, None if spread is None else prior, self.settings.matches, spread or 0.0)
        matches = key.normalised(pixels, self.offset.pixels)
        if len(matches) < FEWEST:
            return _Solution(pixels, prior, np.zeros(len(pixels), bool))
        limit = min(INLIER_SIGMAS * self._noise, self.settings.inlier_error) / frame.camera.fx
        return _Solution(pixels, *self._background(matches, _votes(matches, frame.camera.baseline), prior, limit))

    def _background(self, matches: Floats, votes: Floats, prior: Floats, limit: float) -> tuple[Floats, Bools]:
        """Return the background's motion and its inliers.

        RANSAC's winner may be a person. A second motion is preferred if it is behind the first and nearer the prior.
        """
        motion, is_inlier = self._ransac(matches, votes, prior, limit)
        is_left_over = ~is_inlier
        if not is_inlier.any() or is_left_over.sum() <= max(MIN_SECOND_SHARE * len(matches), MIN_SECOND_MATCHES):
            return motion, is_inlier

        second_motion, _ = self._ransac(matches[is_left_over], votes[is_left_over], prior, limit)
        is_second_inlier = squared_errors(matches, second_motion) < limit**2
        first = matches[is_inlier & ~is_second_inlier]
        second = matches[is_second_inlier & is_left_over]
        has_votes = votes @ is_second_inlier > MIN_SECOND_VOTES * (votes @ is_inlier)
        if len(first) and len(second) >= FEWEST and has_votes:
            is_behind = median(second[:, 2]) < median(first[:, 2])
            if is_behind and median(squared_errors(second, prior)) < median(squared_errors(first, prior)):
                return second_motion, is_second_inlier
        return motion, is_inlier

    def _ransac(self, matches: Floats, votes: Floats, prior: Floats, limit: float) -> tuple[Floats, Bools]:
        running = np.cumsum(votes)
        samples = np.searchsorted(running, running[-1] * self.rng.random((self.settings.iterations, 3)))
        return ransac(matches, votes, prior, samples, limit)

    def _needs_new_key(self, inliers: Floats, *, is_first_match: bool) -> bool:
        """Return whether the view has moved, or so little is left of the key frame that a new one is better anyway."""
        if is_first_match:
            self._key_inliers = len(inliers)
        flow = median(np.abs(inliers[:, 3:5] - inliers[:, :2]).sum(axis=1))
        return flow > KEY_FLOW or len(inliers) < max(2 * FEWEST, KEY_INLIER_SHARE * self._key_inliers)

    def _report(
        self,
        frame: BaseFrame,
        since: int,
        from_last: Floats,
        covariance: Floats,
        matches: int,
        inliers: Floats,
        mount: Mount,
    ) -> VisualMotion:
        """Add the motion from the last frame to the total and to the prior, and return it for the base."""
        camera = frame.camera
        to_base, from_base, adjoint = _mounting(mount, camera.baseline)
        step = to_base @ se3.inverse(from_last) @ from_base
        motion = np.concatenate([step[:3, 3], cv2.Rodrigues(step[:3, :3])[0].ravel()])
        covariance = adjoint @ covariance @ adjoint.T
        self.pose = se2.compose(self.pose, motion[PLANAR])

        depths = camera.baseline / np.maximum(inliers[:, 5], camera.baseline / MAX_DEPTH)
        spread = _spread(inliers[:, 3] * depths, depths)
        pixels = inliers[:, 3:5] * (camera.fx, camera.fy) + (camera.cx, camera.cy)
        found = VisualMotion(frame.stamp, since, motion, covariance, self.pose, matches, len(inliers), spread, pixels)
        self._prior.update(found, median(depths))
        return found

    def _start_anew(self, frame: AnyFrame, since: int, matches: int) -> VisualMotion:
        """Make this frame the key frame, and report that no motion was found."""
        self._key = frame
        self._from_key = np.eye(4)
        self._window = Window()
        self._noise = max(self._noise, INITIAL_NOISE)
        return VisualMotion(frame.stamp, since, np.zeros(6), np.eye(6), self.pose, matches, 0, 0.0, np.empty((0, 2)))


class StereoVo(VisualOdometry[Frame]):
    """Visual odometry on rectified stereo pairs."""

    def step(self, image: StereoImage, mount: Mount, wheels: Floats | None = None) -> VisualMotion:
        """Return the motion since the last frame. `wheels` is the base's planar step since then, if it is known."""
        frame = Frame(image, self.settings.threshold)
        motion = self._track(frame, mount, wheels)
        if not motion.inliers and frame.looks_swapped():
            log.warning("The eyes look swapped: check the left and right of the camera and of its calibration.")
        return motion

    def _remedy(self) -> str:
        return "Check that the calibration is this camera's, that both eyes are clear"


def _spread(sides: Floats, depths: Floats) -> float:
    """Return the diagonal of the box round points on the floor plan, without the outer eighth at each edge."""
    ordered = np.sort([sides, depths], axis=1)
    outer = len(depths) // 8
    return float(np.hypot(*(ordered[:, -1 - outer] - ordered[:, outer])))


def warm_up() -> None:
    """Run on made-up frames, so that the kernels are compiled before the robot moves."""
    rng = np.random.default_rng(0)
    vo = StereoVo(StereoVoSettings(), rng)
    wall = cv2.blur(rng.integers(0, 256, (100, 200), np.uint8), (3, 3))
    for left in (0, 4, 8):
        pair = np.hstack([wall[:, left : left + 160], wall[:, left + 6 : left + 166]]).astype(np.uint8)
        vo.step(Pinhole(100.0, 100.0, 80.0, 50.0, 0.1).stereo_image(left, pair), Mount())


@kernel
def _votes(matches: Floats, baseline: float) -> Floats:
    """Return each match's vote. Those on one spot of the floor share a few: a person is small, however near."""
    depth = baseline / np.maximum(matches[:, 2], 1e-3)
    side = matches[:, 0] * depth
    votes = np.empty(len(matches))
    for i in range(len(matches)):
        neighbours = 0
        for j in range(len(matches)):
            neighbours += (side[j] - side[i]) ** 2 + (depth[j] - depth[i]) ** 2 < SPOT_RADIUS**2
        votes[i] = min(SPOT_VOTES / neighbours, 1.0)
    return votes


@cache
def _mounting(mount: Mount, baseline: float) -> tuple[Floats, Floats, Floats]:
    """Return the transform from the optical frame in baselines to the base in metres, its inverse and its adjoint."""
    rigid = optical_to_base(mount)
    to_base = rigid * (baseline, baseline, baseline, 1)
    return to_base, np.linalg.inv(to_base), se3.adjoint(rigid) * np.repeat([baseline, 1], 3)
