"""What the particles are told of the robot's motion."""

from dataclasses import dataclass, field

import numpy as np

from wayfix.core.arrays import Floats

JITTER = np.array([0.004, 0.004, 0.002])  # added at each update: stamps and mounts are never exact
PROOF_OF_REVERSE = 0.15  # m


@dataclass(frozen=True, eq=False)
class Motion:
    step: Floats
    """[forward, left, turn] from the previous pose."""
    sigmas: Floats
    """Or a row of each for every way that the robot may have moved."""
    changes: Floats = field(default_factory=lambda: np.ones((1, 1)))
    """For a particle that has followed one of those ways so far, the probability of each now."""
