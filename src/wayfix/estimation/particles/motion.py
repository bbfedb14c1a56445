"""The motion model of a particle filter's prediction: one or more Gaussian steps."""

from dataclasses import dataclass, field

import numpy as np

from wayfix.core.arrays import Floats

# Standard deviations in m, m and rad that are added to each step's, because stamps and mounts are never exact.
JITTER = np.array([0.004, 0.004, 0.002])


@dataclass(frozen=True, eq=False)
class Motion:
    """A step with its noise. Where the robot may have moved in several ways, or modes, each has a row."""

    step: Floats
    """The step from the previous pose, as [forward, left, turn]."""
    sigmas: Floats
    """The standard deviations of those three."""
    changes: Floats = field(default_factory=lambda: np.ones((1, 1)))
    """The transition matrix: row i has the probability of each mode, for a particle that was in mode i."""
