"""Key frames, points, and which key frame saw which point: what camera mapping works on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.sensors.keyframes.matching import Matches
from wayfix.site.keyframes import MapPoints


class Observations(NamedTuple):
    """Each array has a row for each time that a key frame saw a point."""

    key_frames: Ints
    points: Ints
    measurements: Floats
    covariances: Floats

    @classmethod
    def of(cls, key_frame: int, matches: Matches, numbers: Ints) -> "Observations":
        """Return a key frame's matches. `numbers` has the number of each point that they could be with."""
        key_frames = np.full(len(matches.points), key_frame)
        return cls(key_frames, numbers[matches.points], matches.measurements, matches.covariances)

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def take(self, chosen: Ints | Bools) -> "Observations":
        return Observations(*(array[chosen] for array in self))


@dataclass(frozen=True, eq=False)
class Reconstruction:
    camera_poses: Floats
    """(n, 4, 4): each key frame's optical frame on the map."""
    points: MapPoints
    observations: Observations
    calibration: Floats = field(default_factory=lambda: np.zeros(3))
    """The camera's errors, as in `sensors.keyframes.projection`."""

    def sightings(self) -> Ints:
        """Return for each point how many key frames saw it."""
        return np.bincount(self.observations.points, minlength=len(self.points))

    def with_points(self, is_kept: Bools) -> "Reconstruction":
        """Return it with only some of the points, and their observations."""
        observations = self.observations.take(is_kept[self.observations.points])
        numbers = np.cumsum(is_kept) - 1
        renumbered = observations._replace(points=numbers[observations.points])
        return replace(self, points=self.points.take(is_kept), observations=renumbered)

    def moved_to(self, camera_poses: Floats, positions: Floats | None = None) -> "Reconstruction":
        """Return it with the key frames elsewhere. Each point goes along with its own, unless `positions` are given."""
        points = self.points
        turns = (camera_poses[:, :3, :3] @ self.camera_poses[:, :3, :3].mT)[points.key_frames]
        centres = camera_poses[points.key_frames, :3, 3]
        if positions is None:
            positions = centres + (turns @ points.rays[..., None])[..., 0]
        rays = positions - centres
        growths = np.linalg.norm(rays, axis=1) / np.linalg.norm(points.rays, axis=1)
        moved = replace(
            points,
            positions=positions,
            covariances=turns @ points.covariances @ turns.mT,
            axes=points.axes @ turns.mT * growths[:, None, None],
            rays=rays,
        )
        return replace(self, camera_poses=camera_poses, points=moved)
