"""What one sensor says about the pose. Where that holds odometry or history, it says so, and is not counted twice."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from wayfix.core.arrays import Floats

# The columns of a component.
WEIGHT = 0
X = 1
Y = 2
YAW = 3
RADIUS = 4
INFORMATION = 5
WIDTH = 14
LARGEST = 1e10  # of any number: beyond it, sums lose the centimetres


def is_covariance(matrix: Floats) -> bool:
    """Of a pose, or the inverse of one: finite, symmetric and not negative, but for rounding."""
    entries = matrix.ravel().tolist()
    size = sum(map(abs, entries))
    if not size < LARGEST:
        return False
    _, xy, xt, yx, _, yt, tx, ty, _ = entries
    asymmetry = max(abs(xy - yx), abs(xt - tx), abs(yt - ty))
    return size == 0 or (asymmetry <= 1e-4 * size and eigenvalues_exceed(matrix, -1e-6 * size))


def eigenvalues_exceed(matrix: Floats, least: float) -> bool:
    """Whether all those of a symmetric 3 x 3 matrix do.

    They do if the pivots of `matrix - least I` are all positive, which takes far less time than finding them.
    """
    xx, _, _, xy, yy, _, xt, yt, tt = matrix.ravel().tolist()
    first = xx - least
    if not first > 0:
        return False
    second = yy - least - xy * xy / first
    if not second > 0:
        return False
    coupling = yt - xy * xt / first
    return bool(tt - least - xt * xt / first - coupling * coupling / second > 0)


@dataclass(frozen=True, eq=False)
class Evidence:
    """A mixture of Gaussians and rings on the map. `Evidence()` is flat: the sensor abstains."""

    components: Floats = field(default_factory=lambda: np.empty((0, WIDTH)))
    lever: Floats = field(default_factory=lambda: np.zeros(3))
    """The pose on the base of what is measured, such as an antenna."""
    lasts: float = 0.0
    """Seconds for which the sensor repeats its error. Readings within them share one reading's weight."""
    holds_history: bool = False
    """Whether it is a filter's estimate, which earlier readings and odometry have gone into."""

    def __bool__(self) -> bool:
        return bool(np.count_nonzero(self.components[:, INFORMATION:]))

    @property
    def is_sound(self) -> bool:
        rows = self.components
        numbers = rows[:, :INFORMATION].ravel().tolist() + self.lever.tolist()
        if not (sum(map(abs, numbers)) < LARGEST and 0 <= self.lasts < LARGEST):
            return False
        return all(row[WEIGHT] > 0 <= row[RADIUS] and is_covariance(row[INFORMATION:].reshape(3, 3)) for row in rows)

    @property
    def is_gaussian(self) -> bool:
        return len(self.components) == 1 and not self.components[0, RADIUS]

    @classmethod
    def gaussian(cls, pose: ArrayLike, information: ArrayLike) -> "Evidence":
        """`information` is an inverse covariance, 3 x 3. It is zero along what the sensor cannot tell."""
        row = np.zeros((1, WIDTH))
        row[0, WEIGHT] = 1.0
        row[0, X:RADIUS] = pose
        row[0, INFORMATION:] = np.asarray(information).ravel()
        return cls(row)

    @classmethod
    def estimated(cls, pose: ArrayLike, information: ArrayLike, lasts: float = 1.0) -> "Evidence":
        """A Gaussian that is a filter's estimate. Fusion becomes as sure as it is, and no surer."""
        return cls(cls.gaussian(pose, information).components, lasts=lasts, holds_history=True)

    @classmethod
    def position(cls, x: float, y: float, sigma: float) -> "Evidence":
        """With any heading."""
        return cls.gaussian((x, y, 0.0), np.diag([sigma**-2, sigma**-2, 0.0]))

    @classmethod
    def ring(cls, x: float, y: float, radius: float, sigma: float) -> "Evidence":
        """At a distance from a point."""
        evidence = cls.position(x, y, sigma)
        evidence.components[0, RADIUS] = radius
        return evidence

    @classmethod
    def either(cls, options: Sequence["Evidence"], weights: Sequence[float] | None = None) -> "Evidence":
        """One of these is right, as with places that look alike."""
        if not options:
            return cls()
        shares = np.ones(len(options)) if weights is None else np.asarray(weights)
        rows = np.concatenate([option.components for option in options])
        rows[:, WEIGHT] *= np.repeat(shares / shares.sum(), [len(option.components) for option in options])
        return cls(rows[rows[:, WEIGHT] != 0], holds_history=any(option.holds_history for option in options))

    def of(self, lever: ArrayLike = (0.0, 0.0, 0.0), lasts: float = 0.0) -> "Evidence":
        """The same, said of a sensor with this place on the base and this memory."""
        return Evidence(self.components, np.asarray(lever, np.float64), lasts, self.holds_history)


def to_numbers(evidence: Evidence | None) -> Floats:
    """As it travels: `lasts`, `holds_history`, the lever, then the components. None is no number at all."""
    if evidence is None:
        return np.empty(0)
    return np.concatenate([[evidence.lasts, evidence.holds_history], evidence.lever, evidence.components.ravel()])


def from_numbers(numbers: Floats) -> Evidence | None:
    if not len(numbers):
        return None
    return Evidence(numbers[5:].reshape(-1, WIDTH), numbers[2:5], float(numbers[0]), bool(numbers[1]))


def linear_fit(pose: Floats, errors: Floats, slopes: Floats, weights: Floats) -> Evidence:
    """From measurements' errors at a pose, their derivatives by the pose, and their inverse covariance."""
    information = slopes.T @ weights @ slopes
    damping = (1e-4 * (information[0, 0] + information[1, 1]) + 1e-9) * np.eye(3)  # no step along what is left open
    return Evidence.gaussian(pose - np.linalg.solve(information + damping, slopes.T @ weights @ errors), information)
