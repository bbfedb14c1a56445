"""taught.npz: for some named poses, what the laser saw there, in the frame of the base."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.files.archives import reading_archive, shaped, write_archive
from wayfix.core.files.writing import replacing

TAUGHT = "taught.npz"
# A scan is rows of a point and its kind: on a surface, or the edge at which one begins or ends, going anticlockwise.
SURFACE = 0
BEGINS = 1
ENDS = -1


def read_taught(path: Path) -> dict[str, Floats]:
    """Return the scan of each name. With no such file there are none."""
    if not path.exists():
        return {}
    with reading_archive(path, "Delete it, and teach the poses again.") as arrays:
        names = [str(name) for name in arrays["names"]]
        counts = shaped(arrays, "counts", np.int64, len(names))
        points = shaped(arrays, "points", np.float64, int(counts.sum()), 3)
        return dict(zip(names, np.split(points, counts.cumsum())[:-1], strict=True))


def write_taught(path: Path, scans: Mapping[str, Floats]) -> None:
    """Write them whole or not at all."""
    points = np.concatenate([np.empty((0, 3)), *scans.values()]).astype(np.float32)
    counts = np.array([len(scan) for scan in scans.values()], np.int64)
    with replacing(path) as draft:
        write_archive(draft, names=np.array(list(scans), str), counts=counts, points=points)
