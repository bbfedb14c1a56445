"""The wheels' scales, and each sensor's planar mount and delay, from the motion that both saw (Censi et al. 2013)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.core.robot import Wheels
from wayfix.estimation.odometry.stretches import Motion, seen_from

# The unknowns: distance scale, turn scale and veer; then for each sensor x, y, yaw and delay.
PLAUSIBLE = [0.1, 0.1, 0.05], [0.1, 0.1, 0.1, 0.1]  # how far off a stated value may be that the drive cannot test
USEFUL = [0.025, 0.025, 0.025], [0.04, 0.04, 0.025, 0.04]  # the largest sigma of a value that counts as shown
SYSTEMATIC = [0.002, 0.002, 0.001], [0.004, 0.004, 0.002, 0.005]  # the sigma that no length of drive averages away

LONGEST_DELAY = 1.0  # s, either way
FEWEST = 8  # stretches
ENOUGH = np.array([2.0, 1.0, 1.0])  # m driven, rad turned apart from a steady curve, and m/s plus rad/s of pace changed
NOISE = np.array([0.003, 0.003, 0.002])  # of a stretch, at least
WORST_FIT = 0.25  # the median misfit, as a share of the motion, beyond which a sensor does not follow the wheels
BLOCK = 8  # stretches whose errors may be related

STILL, UNRELATED = "the drive is too short", "the sensor's motion does not match the wheels', as in a dense crowd"
MIRRORED = "the sensor turns against the wheels (it is upside down, or left and right are swapped)"
STRAIGHT, STEADY = "the drive has too few turns, or one steady curve", "the drive hardly changes pace"
SPUN, NOISY = "the drive covers too little distance", "the drive is too short or too noisy"


class Value(NamedTuple):
    stated: float
    found: float
    sigma: float
    unknown: str
    """Why the drive does not show it, in which case `found` is the stated value."""

    def is_new(self) -> bool:
        """Within two sigmas, the stated value is as good."""
        return not self.unknown and abs(self.found - self.stated) > 2 * self.sigma


class _Path:
    def __init__(self, rows: Floats) -> None:
        self.times = rows[:, 0]
        self._turns = se2.wrap(np.diff(rows[:, 3]))
        self._chords = np.diff(rows[:, 1] + 1j * rows[:, 2]) * np.exp(-1j * (rows[:-1, 3] + self._turns / 2))
        self._driven_with: list[float] = []  # the wheels' factors of the last path that was driven
        self._driven = np.empty(0), np.empty(0)

    def steps(self, wheels: Floats, times: Floats) -> Floats:
        """Between pairs of times, with the wheels' scales and veer applied."""
        headings, places = self._drive(wheels)
        heading, place = np.interp(times, self.times, headings), np.interp(times, self.times, places)
        moved = (place[:, 1] - place[:, 0]) * np.exp(-1j * heading[:, 0])
        return np.column_stack([moved.real, moved.imag, heading[:, 1] - heading[:, 0]])

    def _drive(self, wheels: Floats) -> tuple[Floats, Floats]:
        """Return the heading and the position at each time. The last answer is kept, as a fit mostly asks again."""
        if wheels.tolist() != self._driven_with:
            turns = wheels[1] * self._turns + wheels[2] * self._chords.real
            headings = np.append(0, turns.cumsum())
            places = np.append(0, (wheels[0] * self._chords * np.exp(1j * (headings[:-1] + turns / 2))).cumsum())
            self._driven_with = wheels.tolist()
            self._driven = headings, places
        return self._driven

    def misfit(self, wheels: Floats, sensor: Floats, motion: Motion) -> Floats:
        return se2.difference(motion.steps, seen_from(sensor, self.steps(wheels, motion.times - sensor[3])))


def fit_extrinsics(rows: Floats, wheels: Wheels, motions: Sequence[Motion]) -> list[Value]:
    """The unknowns in their order. `rows` are the wheels' time and pose; a delay is what the stamps still have."""
    stated = np.concatenate([wheels.factors(), *([*motion.mount, 0.0] for motion in motions)])
    path = _Path(rows if len(rows) > 1 else np.zeros((2, 4)))
    motions = [_within(path, motion) for motion in motions]
    values, reasons, usable = stated.copy(), np.full(len(stated), STILL, object), {}
    for at, motion in zip(range(3, len(stated), 4), motions, strict=True):
        guess, why = _first_guess(path, stated[:3], motion)
        reasons[at : at + 4] = why[3:]
        values[:3] = np.where((why[:3] == "") & (reasons[:3] != ""), guess[:3], values[:3])
        reasons[:3] = np.where(reasons[:3] == "", "", why[:3])
        if (why == "").any():
            usable[at], values[at : at + 4] = motion, guess[3:]
    sigmas = np.full(len(stated), np.inf)
    if usable:
        values, sigmas = _refine(path, usable, values, reasons == "")
    reasons[(reasons == "") & np.isinf(sigmas)] = UNRELATED
    reasons[(reasons == "") & ~(sigmas < _each(USEFUL, len(stated)))] = NOISY
    values[5::4] = stated[5::4] + se2.wrap(values[5::4] - stated[5::4])
    columns = stated.tolist(), np.where(reasons == "", values, stated).tolist(), sigmas.tolist(), reasons
    return [Value(*row) for row in zip(*columns, strict=True)]


def _each(table: tuple[list[float], list[float]], count: int) -> Floats:
    return np.array(table[0] + table[1] * (count // 4))


def _within(path: _Path, motion: Motion) -> Motion:
    """The stretches that the wheels cover without a gap."""
    after = path.times.searchsorted(motion.times + np.array([-LONGEST_DELAY, LONGEST_DELAY]) / 2)
    gaps = np.concatenate([[0, 1], 1 + (np.diff(path.times) > LONGEST_DELAY).cumsum()])
    gaps = np.append(gaps, gaps[-1] + 1)
    kept = (gaps[after[:, 0]] == gaps[after[:, 1]]) & (after[:, 0] > 0) & (after[:, 0] < len(path.times))
    return Motion(motion.times[kept], motion.steps[kept], motion.sigmas[kept], motion.mount)


def _first_guess(path: _Path, wheels: Floats, motion: Motion) -> tuple[Floats, np.ndarray]:
    """One sensor's seven unknowns by medians, which need no start; and for each, why it is not shown."""
    guess, why = np.array([*wheels, *motion.mount, 0.0]), np.full(7, "", object)
    if len(motion.times) < FEWEST:
        return guess, np.full(7, STILL, object)
    seen, delays = motion.steps, np.linspace(-LONGEST_DELAY, LONGEST_DELAY, 21)
    tried = path.steps(wheels, np.concatenate([motion.times - delay for delay in delays])).reshape(len(delays), -1, 3)
    best = int(np.argmax([_likeness(seen, told) for told in tried]))
    told = tried[best]
    drove, turned, paced = np.minimum(_excitation(told, motion.times), _excitation(seen, motion.times)) >= ENOUGH
    if not (drove or turned):
        return guess, np.full(7, STILL, object)
    if paced:
        guess[6] = delays[best]
    else:
        told = tried[len(delays) // 2]
    if turned:
        sharp = np.abs(told[:, 2]) >= np.quantile(np.abs(told[:, 2]), 1 - FEWEST / 2 / len(told)) / 2
        if (ratio := np.median(seen[sharp, 2] / (told[sharp, 2] + 1e-9))) < 0:
            return guess, np.full(7, MIRRORED, object)
        guess[1:3] *= ratio
    if drove:
        chords = seen_from(np.array([*motion.mount[:2], 0.0]), told) @ [1, 1j, 0]
        long = np.abs(chords) >= np.quantile(np.abs(chords), 0.8) / 2
        ratios = chords[long] / (seen[long] @ [1, 1j, 0] + 1e-9)
        usual = np.angle(np.exp(1j * np.angle(ratios)).sum())
        guess[0] /= np.median(np.abs(ratios))
        guess[5] = usual + np.median(se2.wrap(np.angle(ratios) - usual))
    why[[0, 2, 5]], why[[1, 3, 4]], why[6] = SPUN * (not drove), STRAIGHT * (not turned), STEADY * (not paced)
    return guess, why


def _likeness(seen: Floats, told: Floats) -> float:
    """How well lengths and turns correlate, whatever the mount and the scales."""
    a, b = (np.column_stack([np.hypot(s[:, 0], s[:, 1]), np.abs(s[:, 2])]) for s in (seen, told))
    b = np.minimum(b, 2 * a.max(axis=0))  # the wheels may jump
    return -float(np.sqrt(np.abs(a - b * a.sum(axis=0) / (b.sum(axis=0) + 1e-9))).sum())


def _excitation(steps: Floats, times: Floats) -> Floats:
    """As in ENOUGH. What is as small as noise does not count, however much of it there is."""
    lengths, turns = np.hypot(steps[:, 0], steps[:, 1]), steps[:, 2]
    apart = np.abs(turns - lengths * np.median(turns / (lengths + 1e-3)) * (np.median(lengths) > 0.05))
    paces = np.column_stack([lengths, turns]) / np.diff(times)
    changes = np.abs(np.diff(paces, axis=0)).sum(axis=1)
    marked = changes > 0.05 + 0.25 * np.abs(paces[1:]).sum(axis=1)
    return np.array([lengths[lengths > 0.05 + 0.3 * np.abs(turns)].sum(), apart[apart > 0.1].sum(), changes @ marked])


def _refine(path: _Path, motions: dict[int, Motion], values: Floats, free: Bools) -> tuple[Floats, Floats]:
    """Least squares with Cauchy's loss, which leaves out slips, people and reversing that was counted as forwards.

    By reweighted Gauss-Newton steps: this runs on the robot too, where scipy's solver would cost 35 MB to import.
    """

    def misfits(values: Floats) -> list[Floats]:
        return [path.misfit(values[:3], values[at : at + 4], motion) for at, motion in motions.items()]

    def whitened(values: Floats) -> Floats:
        return np.ravel(np.concatenate(misfits(values)) / noise)

    def jacobian(values: Floats, columns: Bools) -> Floats:
        """A delay's step is long, to see past the jitter of stamps."""
        steps = np.diag(_each(([1e-4] * 3, [1e-4] * 3 + [0.04]), len(values)))[columns]
        return np.column_stack([(whitened(values + h) - whitened(values - h)) / (2 * h.sum()) for h in steps])

    for _ in range(2):
        shapes = [np.hypot(motion.sigmas, NOISE) for motion in motions.values()]
        spreads = [1.48 * np.median(np.abs(m) / s, axis=0) for m, s in zip(misfits(values), shapes, strict=True)]
        noise = np.maximum(np.concatenate([2 * a * b for a, b in zip(shapes, spreads, strict=True)]), NOISE)
        for _ in range(12):
            residuals, step = whitened(values), np.zeros(len(values))
            roots = 1 / np.hypot(1, residuals)
            step[free] = np.linalg.lstsq(jacobian(values, free) * roots[:, None], -residuals * roots, rcond=None)[0]
            tried = [values + share * step for share in (0, 0.25, 1, 2)]
            costs = [np.log1p(whitened(each) ** 2).sum() for each in tried]
            values = tried[int(np.argmin(costs))]
            if min(costs) > 0.9999 * costs[0]:
                break
    sigmas = _sigmas(jacobian(values, np.ones(len(values), bool)), whitened(values), free)
    for (at, motion), misfit in zip(motions.items(), misfits(values), strict=True):
        if np.median(np.abs(misfit).sum(axis=1) / np.abs(motion.steps).sum(axis=1)) > WORST_FIT:
            sigmas[at : at + 4] = np.inf
    return values, sigmas if np.isfinite(sigmas[3:]).any() else sigmas + np.inf


def _sigmas(jacobian: Floats, residuals: Floats, free: Bools) -> Floats:
    """The sandwich estimate over blocks of stretches, widened by what the untested values may be off by."""
    count, weights = len(free), 1 / (1 + residuals**2)
    own = jacobian[:, free]
    bread = np.linalg.inv((own.T * weights**2) @ own + 1e-9 * np.eye(free.sum()))
    scores = np.add.reduceat(own * (weights * residuals)[:, None], np.arange(0, len(own), 3 * BLOCK))
    scatter = np.maximum((bread @ scores.T @ scores @ bread).diagonal(), bread.diagonal() / 4)
    untested = bread @ (own.T * weights**2) @ jacobian[:, ~free] * _each(PLAUSIBLE, count)[~free]
    sigmas = np.full(count, np.inf)
    sigmas[free] = np.sqrt(scatter + (untested**2).sum(axis=1) + _each(SYSTEMATIC, count)[free] ** 2)
    return sigmas
