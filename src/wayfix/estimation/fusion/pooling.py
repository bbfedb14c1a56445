"""Evidence for a localizer whose single readings say little: a beam through a crowd, or the range of one beacon."""

import math

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import SECOND, Estimate
from wayfix.estimation.fusion.likelihood import blurred

POOLED = 2.0  # s of readings: enough for each beacon to be heard, and for a person to pass


class Pool:
    """Its own estimate, but only along the directions that its latest readings know, and no surer than they are.
    What it has from odometry or from a hint is thereby left out."""

    def __init__(self, lasts: float) -> None:
        self.lasts, self._stamp, self._information = lasts, 0, np.zeros((3, 3))

    def evidence(self, estimate: Estimate, information: Floats) -> Evidence:
        """`information` is the newest reading's, about the base's pose."""
        kept, self._stamp = math.exp(-abs(estimate.stamp - self._stamp) / SECOND / POOLED), estimate.stamp
        self._information = kept * self._information + information
        known = blurred(self._information, estimate.covariance)
        return Evidence.gaussian(estimate.pose, (known + known.T) / 2).of(lasts=self.lasts)
