"""Laying a site's grid over a floor plan, or over another map of the same place."""

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError

SEARCH_CELLS = 256  # across the larger of the two maps, in the coarse search
MIN_SEARCH_CELL = 0.2  # m
HEADINGS = 240  # that the coarse search tries, which move the farthest wall by a few cells each
REFINED_PEAKS = 8
MAX_POINTS = 4000  # of the site's walls that are fitted
ON_WALL = 0.15  # m within which a wall of the site lies on one of the plan
# The share of the site's walls that must lie on the plan's, or of the plan's on the site's. A plan has no furniture,
# and a drive does not see every room.
MIN_SHARE = 0.45
# Another pose that explains this much of what the best one does makes the fit ambiguous, as in a symmetric building.
AMBIGUOUS = 0.97
OTHER_POSE_DISTANCE = 1.0  # m by which the walls move on average, between two poses that count as different


def align_walls(site: Floats, plan: Floats, plan_name: str) -> tuple[Floats, float, bool]:
    """Return the rigid motion that lays a site's wall points on a plan's, the share that fits, and whether another
    motion fits as well. Of such equals, it is the one that turns the site least.
    """
    sample = site[:: len(site) // MAX_POINTS + 1]
    tree = KDTree(plan)
    cell = max(MIN_SEARCH_CELL, max(np.ptp(points, axis=0).max() for points in (site, plan)) / SEARCH_CELLS)
    motions = [_refined(guess, sample, tree, cell) for guess in _coarse_motions(sample, plan, cell)]
    shares = [_share_near(se2.transform(motion, sample), tree) for motion in motions]
    equals = [motion for motion, share in zip(motions, shares, strict=True) if share >= AMBIGUOUS * max(shares)]
    best = min(equals, key=lambda motion: round(abs(motion[2]), 1))

    plan_sample = plan[:: len(plan) // MAX_POINTS + 1]
    share = max(*shares, _share_near(plan_sample, KDTree(se2.transform(best, site))))
    if share < MIN_SHARE:
        remedy = "Check that it shows the same floor, and that its resolution is right."
        raise InputError(plan_name, f"at best {share:.0%} of the walls fit it", remedy)
    apart = [
        np.linalg.norm(se2.transform(each, sample) - se2.transform(best, sample), axis=1).mean() for each in equals
    ]
    return best, share, max(apart) > OTHER_POSE_DISTANCE


def _coarse_motions(site: Floats, plan: Floats, cell: float) -> list[Floats]:
    """Correlate the two at every heading, and return the motions of the highest peaks."""
    centre = (site.min(axis=0) + site.max(axis=0)) / 2
    reach = int(np.linalg.norm(site - centre, axis=1).max() / cell) + 2
    corner = plan.min(axis=0) - reach * cell
    shape = [fft.next_fast_len(int(size) + 2 * reach + 1) for size in np.ptp(plan, axis=0) / cell]
    nearness = np.exp(-0.5 * ndimage.distance_transform_edt(_raster((plan - corner) / cell, shape) == 0) ** 2)
    spectrum = fft.rfft2(nearness.astype(np.float32))

    peaks = []
    for heading in np.linspace(-np.pi, np.pi, HEADINGS, endpoint=False):
        turned = _raster(se2.transform(se2.pose(yaw=heading), site - centre) / cell, shape)
        scores = fft.irfft2(spectrum * fft.rfft2(turned).conj(), shape)
        place = corner + cell * np.array(np.unravel_index(scores.argmax(), shape))
        peaks.append((scores.max(), se2.compose(se2.pose(place[0], place[1], heading), se2.pose(*-centre))))
    is_peak = [peaks[i - 2][0] <= peaks[i - 1][0] >= peaks[i][0] for i in range(HEADINGS)]
    best = sorted((peaks[i - 1] for i in np.flatnonzero(is_peak)), key=lambda peak: -peak[0])
    return [motion for _, motion in best[:REFINED_PEAKS]]


def _raster(cells: Floats, shape: list[int]) -> Floats:
    """Return an array with 1 at these rounded indices. Negative ones wrap round, as the correlation does."""
    image = np.zeros(shape, np.float32)
    image[tuple((cells.round().astype(int) % shape).T)] = 1
    return image


def _refined(motion: Floats, site: Floats, plan: KDTree, cell: float) -> Floats:
    """Minimise the distances to the plan's walls, with a loss that lets go of furniture ever sooner."""
    centre = site.mean(axis=0)
    centred = site - centre
    pose = se2.compose(motion, se2.pose(*centre))
    for scale in cell, ON_WALL / 2:
        fit = least_squares(
            lambda each: plan.query(se2.transform(each, centred))[0], pose, loss="cauchy", f_scale=scale, max_nfev=25
        )
        pose = fit.x
    return se2.compose(pose, se2.pose(*-centre))


def _share_near(points: Floats, tree: KDTree) -> float:
    return float(np.mean(tree.query(points)[0] < ON_WALL))
