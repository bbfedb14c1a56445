"""Evidence for a localizer whose single readings say little: a beam through a crowd, or the range of one beacon."""

import math

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import SECOND, Estimate
from wayfix.estimation.fusion.likelihood import blurred

POOLED_SECONDS = 2.0  # of readings: enough for each beacon to be heard, and for a person to pass


class Pool:
    """Gives the localizer's own estimate, along the directions that its latest readings know.

    The evidence is no surer than those readings are, so what the localizer has only from odometry or from a hint is
    left out. It is marked as holding history, so that the estimator does not count it as new again and again.
    """

    def __init__(self, lasts: float) -> None:
        self.lasts = lasts
        self._stamp = 0
        self._information = np.zeros((3, 3))

    def evidence(self, estimate: Estimate, information: Floats) -> Evidence:
        """Add the newest reading's information about the base's pose, and return the evidence."""
        kept = math.exp(-abs(estimate.stamp - self._stamp) / SECOND / POOLED_SECONDS)
        self._stamp = estimate.stamp
        self._information = kept * self._information + information
        known = blurred(self._information, estimate.covariance)
        return Evidence.estimated(estimate.pose, (known + known.T) / 2, self.lasts)
