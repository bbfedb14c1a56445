"""How noisy the robot's motion really is, learned from the corrections that it needs."""

import numpy as np

from wayfix.core.arrays import Floats

WINDOW = 12  # corrections that are judged together
RATE = 0.2  # of learning, for each window
EXPECTED_RATIO = 1.2  # It would be 1, but the readings' errors add up a little too.
MAX_RATIO = 4.0  # so that one slip does not teach too much

# The bounds of the factors on odometry's noise. A gyro is far better than wheels, but the distance never is.
LEAST = (0.5, 0.5, 0.03)
MOST = (2.0, 2.0, 3.0)
MIN_AGILITY = 0.25
MAX_AGILITY = 3.0


class OdometryTrust:
    """With the right noise, successive corrections are independent.

    With too little they add up, and with too much they undo each other. Unlike their size, that does not depend on how
    noisy the readings are.
    """

    def __init__(self) -> None:
        self.factors = np.ones(3)
        """On odometry's stated noise of [forward, left, turn]."""
        self.agility = 1.0
        """The factor on the changes of velocity, where there is no odometry."""
        self._corrections: list[Floats] = []

    def add(self, correction: Floats) -> None:
        self._corrections.append(correction)
        if len(self._corrections) < WINDOW:
            return
        corrections = np.array(self._corrections)
        self._corrections = []

        square_of_sum = corrections.sum(axis=0) ** 2
        sum_of_squares = (corrections**2).sum(axis=0) + 1e-12
        position = square_of_sum[:2].sum() / sum_of_squares[:2].sum()
        heading = square_of_sum[2] / sum_of_squares[2]
        growth = np.exp(RATE * (np.minimum([position, position, heading], MAX_RATIO) - EXPECTED_RATIO))
        self.factors = np.clip(self.factors * growth, LEAST, MOST)
        self.agility = min(max(self.agility * growth[0], MIN_AGILITY), MAX_AGILITY)
