"""The disparity of a point at infinity, which should be 0.

Heat and knocks turn one eye against the other by a fraction of a pixel. That does little to near points
and much to far ones, and so bends the scale of the motion. It shows as the two disagreeing.
"""

import numpy as np

from wayfix.core.arrays import Floats, kernel
from wayfix.sensors.stereo.egomotion import polish, squared_errors

PRIOR_SIGMA, LARGEST, PROBE = 0.3, 3.0, 0.25  # pixels
MEMORY = 0.995  # of each earlier frame
INDEPENDENT = 0.1  # the share of a frame's evidence that is new: the same things stay in view


class DisparityOffset:
    def __init__(self) -> None:
        self._estimate = self._information = 0.0

    @property
    def pixels(self) -> float:
        """What to add to each disparity. Slanted surfaces fake small estimates, so those are shrunk."""
        return self._estimate**3 / (self._estimate**2 + PRIOR_SIGMA**2)

    def learn(self, matches: Floats, motion: Floats, focal_length: float, limit: float) -> None:
        """Fit a parabola to the error that is left at three offsets. `limit` is in pixels, `motion` egomotion's."""
        less, same, more = (
            _misfit(matches, motion, shift / focal_length, 2 * limit / focal_length, limit / 3 / focal_length)
            for shift in self._estimate - self.pixels + np.array([-PROBE, 0.0, PROBE])
        )
        slope, curvature = INDEPENDENT * (more - less) / (2 * PROBE), INDEPENDENT * (more + less - 2 * same) / PROBE**2
        self._information = MEMORY * self._information + max(curvature, 0.0)
        step = np.clip(-slope / (self._information + PRIOR_SIGMA**-2), -PROBE, PROBE)
        self._estimate = float(np.clip(self._estimate + step, -LARGEST, LARGEST))


@kernel
def _misfit(matches: Floats, motion: Floats, shift: float, limit: float, sigma: float) -> float:
    """The negative log-likelihood, with heavy tails, of the best motion with all disparities shifted."""
    shifted, total = matches.copy(), 0.0
    for i in range(len(shifted)):
        shifted[i, 2] += shift
        shifted[i, 5] += shift
    for error in squared_errors(shifted, polish(shifted, motion, limit)[0]):
        total += np.log1p(min(error, limit**2) / sigma**2)
    return 2 * total
