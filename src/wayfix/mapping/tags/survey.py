"""The places and sizes of tags, from their corners along a known trajectory."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import lil_array

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import SECOND
from wayfix.mapping.motion import motion_between, poses_at
from wayfix.mapping.tags.sightings import Families, Seen
from wayfix.sensors.markers.projection import ROCKING_SIGMAS, first_guess, project, sigmas_of
from wayfix.site.markers import LARGEST, SMALLEST, Marker, TagId

X, Y, Z, YAW, SIZE = range(5)  # the columns of a tag
VISIT_GAP = 4 * SECOND  # without a sighting, after which the next one begins another visit
MAX_POSE_GAP = SECOND  # from a sighting to the trajectory's nearest pose
VIEW_SPACING = 0.05  # metres plus radians between the views that are used
MOST_VIEWS = 25  # of a visit
MIN_VIEWS = 3  # of a tag. Fewer may be a misreading, and show no size.
GUESSED_SIZE = 0.15  # m, give or take a factor of two, where the drive shows none
MIN_SIZE_PARALLAX = 0.2  # of its distance, that the camera must move for a tag's size to show
SAME_SIZE = 0.08  # the share within which tags are taken to be of one print
SAME_PLACE = 1.0  # m within which two visits have seen one tag, and not a copy of it
MAX_MISS = 3.0  # standard deviations, as the root mean square of a tag that fits
TRAJECTORY_SIGMA = 0.01  # m by which the poses of one visit are off from each other
MIN_SIGMA = 0.02  # m, of a surveyed place


@dataclass(eq=False)
class Visit:
    """The sightings of one tag as the robot passed it once."""

    tag: TagId
    seen: list[Seen]
    poses: Floats
    """Of the base at each sighting."""
    row: Floats
    """The tag's x, y, z, yaw and size."""
    miss: float = 0.0

    @property
    def distances(self) -> Floats:
        return np.asarray(np.hypot(*(self.poses[:, :2] - self.row[:2]).T))

    @property
    def parallax(self) -> float:
        return float(np.hypot(*np.ptp(self.poses[:, :2], axis=0)) / self.distances.max())


def locate_visits(found: Sequence[Seen], stamps: Ints, poses: Floats, families: Families) -> list[Visit]:
    """Return each visit that fits, with its tag where that visit alone puts it. The sizes are shared."""
    visits = [_visit_of(seen, stamps, poses) for seen in _in_visits(found, stamps)]
    visits = [visit for visit in visits if len(visit.seen) >= 2]
    for visit in visits:
        _place_first(visit, families.get(visit.tag.family))
    unsized = [visit for visit in visits if not families.get(visit.tag.family)]
    _adjust([[visit] for visit in visits], with_sizes=unsized)
    _share_sizes(unsized)
    _adjust([[visit] for visit in visits])
    return [visit for visit in visits if visit.miss < MAX_MISS and SMALLEST <= visit.row[SIZE] <= LARGEST]


def survey(visits: Sequence[Visit]) -> tuple[list[Marker], list[TagId]]:
    """Return the tags, each from all its visits together, and those that hang in more than one place."""
    by_tag: dict[TagId, list[Visit]] = defaultdict(list)
    for visit in sorted(visits, key=lambda each: each.distances.min()):
        by_tag[visit.tag].append(visit)

    groups = []
    doubled = []
    for tag, its_visits in by_tag.items():
        here = [each for each in its_visits if _is_same_place(each, its_visits[0])]
        if sum(len(each.seen) for each in its_visits if each not in here) >= MIN_VIEWS:
            doubled.append(tag)
        elif sum(len(each.seen) for each in here) >= MIN_VIEWS:
            groups.append(here)
    sigmas = [_sigma_of(group) for group in groups]
    _adjust(groups)
    markers = [
        Marker(group[0].tag, *group[0].row.tolist())._replace(sigma=sigma)
        for group, sigma in zip(groups, sigmas, strict=True)
    ]
    return markers, sorted(doubled)


def _is_same_place(one: Visit, other: Visit) -> bool:
    return math.dist(one.row[:3], other.row[:3]) < SAME_PLACE


def _sigma_of(group: list[Visit]) -> float:
    """Return how far off a tag may be: by how near it was seen, and by how well its visits agree."""
    spread = float(np.std([visit.row[:2] for visit in group], axis=0).max())
    return max(MIN_SIGMA, 0.01 * float(group[0].distances.min()), spread)


def _in_visits(found: Sequence[Seen], stamps: Ints) -> list[list[Seen]]:
    visits: list[list[Seen]] = []
    latest: dict[tuple[TagId, str], list[Seen]] = {}
    counts: dict[tuple[TagId, int], int] = defaultdict(int)
    for seen in found:
        counts[seen.view.tag, seen.stamp] += 1
    for seen in found:
        after = min(int(stamps.searchsorted(seen.stamp)), len(stamps) - 1)
        has_pose = min(abs(stamps[after] - seen.stamp), abs(stamps[after - 1] - seen.stamp)) < MAX_POSE_GAP
        if not has_pose or counts[seen.view.tag, seen.stamp] > 1:
            continue
        key = seen.view.tag, seen.camera.name
        if key not in latest or seen.stamp - latest[key][-1].stamp > VISIT_GAP:
            latest[key] = []
            visits.append(latest[key])
        latest[key].append(seen)
    return visits


def _visit_of(seen: list[Seen], stamps: Ints, poses: Floats) -> Visit:
    """Keep the views that differ, and at most MOST_VIEWS of them."""
    its_poses = poses_at([each.stamp for each in seen], stamps, poses)
    kept = [0]
    for index, pose in enumerate(its_poses):
        if motion_between(its_poses[kept[-1]], pose) > VIEW_SPACING:
            kept.append(index)
    kept = kept[:: -math.ceil(len(kept) / MOST_VIEWS)][::-1]
    return Visit(seen[0].view.tag, [seen[index] for index in kept], its_poses[kept], np.zeros(5))


def _place_first(visit: Visit, size: float | None) -> None:
    """Give a visit's tag a first place: where it stays put from view to view, facing the way that fits best."""
    camera = visit.seen[0].camera
    guesses = [first_guess(seen.view, 1.0, camera) for seen in visit.seen]
    eye = np.array([camera.mount.x, camera.mount.y, camera.mount.z])
    eyes = np.array([se2.transform(pose, eye[None, :2])[0] for pose in visit.poses]) @ [1, 1j]
    rays = np.array([complex(*(centre - eye)[:2]) for centre, _ in guesses]) * np.exp(1j * visit.poses[:, 2])
    if not size:
        shrinking = rays - rays.mean()
        shown = -np.vdot(shrinking, eyes - eyes.mean()).real / max(np.vdot(shrinking, shrinking).real, 1e-9)
        size = float(shown) if SMALLEST < shown < LARGEST else GUESSED_SIZE

    nearest = int(np.abs(rays).argmin())
    centre, angle = guesses[nearest]
    place = eyes[nearest] + size * rays[nearest]
    height = eye[2] + size * (centre - eye)[2]
    facings = np.angle(-rays[nearest]) + np.array([angle, -angle])
    rows = [np.array([place.real, place.imag, height, facing, size]) for facing in facings]
    visit.row = min(rows, key=lambda row: float(np.square(_misses(visit, row, np.zeros(5))).sum()))


def _share_sizes(visits: list[Visit]) -> None:
    """Give each visit the median size of the tags of its print. One that cannot tell gets its family's commonest."""
    for family in {visit.tag.family for visit in visits}:
        its_visits = [visit for visit in visits if visit.tag.family == family]
        telling = [each for each in its_visits if each.parallax > MIN_SIZE_PARALLAX and each.miss < MAX_MISS]
        sizes = np.array([each.row[SIZE] for each in telling])
        for visit in its_visits:
            own = [each.row[SIZE] for each in telling if each.tag == visit.tag]
            rough = np.median(own or sizes) if telling else math.nan
            alike = sizes[np.abs(sizes / rough - 1) < SAME_SIZE]
            _resize(visit, float(np.median(alike) if len(alike) else rough))


def _resize(visit: Visit, size: float) -> None:
    """Move a tag along the nearest line of sight, so that at another size it looks the same. NaN discards it."""
    if math.isnan(size):
        visit.miss = math.inf
        return
    eye = visit.poses[visit.distances.argmin(), :2]
    visit.row = np.array([*(eye + (visit.row[:2] - eye) * size / visit.row[SIZE]), *visit.row[Z:SIZE], size])


def _adjust(groups: Sequence[Sequence[Visit]], with_sizes: Sequence[Visit] = ()) -> None:
    """Fit one tag to each group of visits, and the cameras' errors with them. A size stays, unless it is asked for."""
    groups = [group for group in groups if math.isfinite(group[0].miss)]
    cameras = list({visit.seen[0].camera.name: visit.seen[0].camera for group in groups for visit in group}.values())
    if not groups:
        return
    names = [camera.name for camera in cameras]
    visits = [(number, visit) for number, group in enumerate(groups) for visit in group]
    first_rows = np.array([group[0].row for group in groups])
    size_sigmas = first_rows[:, SIZE] * [1.0 if group[0] in with_sizes else 1e-4 for group in groups]
    camera_sigmas = np.array([sigmas_of(camera) for camera in cameras])

    def misses_of(unknowns: Floats) -> list[Floats]:
        rows, errors = np.split(unknowns.reshape(-1, 5), [len(groups)])
        of_views = [
            _misses(visit, rows[number], errors[names.index(visit.seen[0].camera.name)]) for number, visit in visits
        ]
        return [*of_views, (rows[:, SIZE] - first_rows[:, SIZE]) / size_sigmas, (errors / camera_sigmas).ravel()]

    start = np.concatenate([first_rows.ravel(), np.zeros(camera_sigmas.size)])
    ends = np.cumsum([0, *map(len, misses_of(start))])
    depends = lil_array((ends[-1], len(start)), dtype=int)
    depends[:, first_rows.size :] = 1
    for (number, _), first, last in zip(visits, ends, ends[1:], strict=False):
        depends[first:last, 5 * number : 5 * number + 5] = 1
    for number in range(len(groups)):
        depends[ends[-3] + number, 5 * number + SIZE] = 1

    solved = least_squares(
        lambda unknowns: np.concatenate(misses_of(unknowns)),
        start,
        jac_sparsity=depends,
        loss="soft_l1",
        f_scale=MAX_MISS,
        x_scale="jac",
        max_nfev=30,
    ).x
    for (number, visit), misses in zip(visits, misses_of(solved), strict=False):
        visit.row = solved[5 * number : 5 * number + 5].copy()
        visit.miss = float(np.sqrt(np.mean(misses**2)))


def _misses(visit: Visit, row: Floats, errors: Floats) -> Floats:
    """Return a visit's errors in standard deviations: of each view's shape, and of its place in the picture.

    The place is far less sure, as the robot rocks and its trajectory is not exact.
    """
    corners = np.array([seen.view.corners for seen in visit.seen])
    noises = np.array([seen.view.noise for seen in visit.seen])[:, None, None]
    misses = project(visit.poses, row, errors, visit.seen[0].camera) - corners
    shifts = misses.mean(axis=1, keepdims=True)
    shift_sigmas = np.hypot(ROCKING_SIGMAS[1:].max() / 2, TRAJECTORY_SIGMA / np.maximum(visit.distances, 0.1))
    return np.concatenate([((misses - shifts) / noises).ravel(), (shifts[:, 0] / shift_sigmas[:, None]).ravel()])
