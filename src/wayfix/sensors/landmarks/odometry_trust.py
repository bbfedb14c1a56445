"""How far to trust the odometry, learned from the corrections that it needs."""

import numpy as np

from wayfix.core.arrays import Floats

WINDOW, RATE = 12, 0.2
LEAST, MOST = (0.5, 0.5, 0.03), (2.0, 2.0, 3.0)  # a gyro is far better than wheels, but distance never is


class OdometryTrust:
    """With the right noise, successive corrections are independent. With too little they add up, with too much
    they undo each other. Unlike their size, that does not depend on how noisy the readings are.
    """

    def __init__(self) -> None:
        self.factors = np.ones(3)  # on the stated noise of [forward, left, turn]
        self._corrections: list[Floats] = []

    def add(self, correction: Floats) -> None:
        self._corrections.append(correction)
        if len(self._corrections) == WINDOW:
            corrections, self._corrections = np.array(self._corrections), []
            together, apart = corrections.sum(axis=0) ** 2, (corrections**2).sum(axis=0) + 1e-12
            position, heading = together[:2].sum() / apart[:2].sum(), together[2] / apart[2]
            excess = np.minimum([position, position, heading], 4.0) - 1.2  # readings' errors add up a little too
            self.factors = np.clip(self.factors * np.exp(RATE * excess), LEAST, MOST)
