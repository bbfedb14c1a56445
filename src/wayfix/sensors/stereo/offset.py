"""The disparity of a point at infinity, which should be 0.

Heat and knocks turn one eye against the other by a fraction of a pixel. That does little to near points
and much to far ones, and so bends the scale of the motion. It shows as the two disagreeing.
"""

import numpy as np

from wayfix.core.arrays import Floats, kernel
from wayfix.sensors.stereo.egomotion import polish, squared_errors

PRIOR_SIGMA = 0.3  # pixels by which a calibrated rig is usually off
MAX_OFFSET = 3.0  # pixels. A rig that is further off needs a new calibration.
PROBE = 0.25  # pixels to each side at which the error is tried, and so the longest step
MEMORY = 0.995  # the share of the information that each frame keeps, so about 200 frames count
INDEPENDENT = 0.1  # the share of a frame's evidence that is new: the same things stay in view


class DisparityOffset:
    def __init__(self) -> None:
        self._estimate = 0.0
        self._information = 0.0

    @property
    def pixels(self) -> float:
        """What to add to each disparity. Slanted surfaces fake small estimates, so those are shrunk."""
        return self._estimate**3 / (self._estimate**2 + PRIOR_SIGMA**2)

    def learn(self, matches: Floats, motion: Floats, focal_length: float, limit: float) -> None:
        """Fit a parabola to the error that is left at three offsets. `limit` is in pixels, `motion` egomotion's."""
        outlier_limit = 2 * limit / focal_length  # wide, so that a probe does not change who counts
        sigma = limit / 3 / focal_length
        shifts = self._estimate - self.pixels + np.array([-PROBE, 0.0, PROBE])
        less, same, more = (_misfit(matches, motion, shift / focal_length, outlier_limit, sigma) for shift in shifts)
        slope = INDEPENDENT * (more - less) / (2 * PROBE)
        curvature = INDEPENDENT * (more + less - 2 * same) / PROBE**2
        self._information = MEMORY * self._information + max(curvature, 0.0)
        step = np.clip(-slope / (self._information + PRIOR_SIGMA**-2), -PROBE, PROBE)
        self._estimate = float(np.clip(self._estimate + step, -MAX_OFFSET, MAX_OFFSET))


@kernel
def _misfit(matches: Floats, motion: Floats, shift: float, limit: float, sigma: float) -> float:
    """Return the negative log-likelihood, with heavy tails, of the best motion with all disparities shifted."""
    shifted = matches.copy()
    for i in range(len(shifted)):
        shifted[i, 2] += shift
        shifted[i, 5] += shift
    total = 0.0
    for error in squared_errors(shifted, polish(shifted, motion, limit)[0]):
        total += np.log1p(min(error, limit**2) / sigma**2)
    return 2 * total
