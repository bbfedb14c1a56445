"""graph.npz: the pose graph and the key scans that a laser's map was drawn from, so that it can be extended."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.core.files.archives import reading_archive, shaped, write_archive

GRAPH = "graph.npz"
REMEDY = "Delete it, or map the site again. It is only needed for closing loops with the old drives."
END_UNIT = 0.005  # m for each count of a beam's stored end, so that 16 bits reach 160 m
FARTHEST = 1e6  # m, for any number in it


@dataclass(frozen=True, eq=False)
class GraphLayer:
    """Node 0 is the map's origin. Each other node is a key frame."""

    poses: Floats
    """Of the key frames, on the map."""
    edge_nodes: Ints
    edge_steps: Floats
    edge_covariances: Floats
    edge_is_robust: Bools

    odometry: Floats
    """Of each key frame: its pose in the frame of its submap."""
    origins: Floats
    """Of each key frame: the laser's position on the base."""
    surfaces: list[Floats]
    """Of each key frame: a sample of what stood still about it, as `Beams.surfaces` has it."""
    submap_of_frame: Ints
    submaps: list[Floats]
    """The surfels of each, with the columns of a local map."""
    range_sigma: float

    scan_nodes: Ints
    scan_offsets: Floats
    """Of each key scan: the base, as seen from its node."""
    scan_origins: Floats
    scan_drives: Ints
    """How many updates of the site came before it."""
    scan_ends: list[Floats]
    """Rows of each beam's x and y in the base frame, and its kind of return."""

    def moved(self, frame: Floats) -> "GraphLayer":
        """Return the graph in a frame in which the old origin has this pose."""
        is_from_origin = self.edge_nodes[:, 0] == 0
        turn = se2.rotation(frame[2])
        steps = self.edge_steps.copy()
        covariances = self.edge_covariances.copy()
        steps[is_from_origin] = se2.compose_all(frame, steps[is_from_origin])
        covariances[is_from_origin] = turn @ covariances[is_from_origin] @ turn.T
        return replace(self, poses=se2.compose_all(frame, self.poses), edge_steps=steps, edge_covariances=covariances)

    def surface_points(self) -> Floats:
        """Return the points of all key frames' surfaces, on the map."""
        parts = zip(self.poses, self.surfaces, strict=True)
        return np.concatenate([se2.transform(pose, surfaces[:, :2]) for pose, surfaces in parts])


def write_graph(path: Path, layer: GraphLayer) -> None:
    ragged = ("surfaces", "submaps", "scan_ends")
    arrays = {name: value for name, value in vars(layer).items() if name not in ragged}
    arrays |= {f"{name}_counts": np.array([len(each) for each in getattr(layer, name)], np.int64) for name in ragged}
    ends = np.concatenate(layer.scan_ends) / np.array([END_UNIT, END_UNIT, 1], np.float32)
    write_archive(
        path,
        **arrays,
        surfaces=np.concatenate(layer.surfaces).astype(np.float32),
        submaps=np.concatenate(layer.submaps).astype(np.float32),
        scan_ends=ends.round().clip(-(2**15), 2**15 - 1).astype(np.int16),
    )


def read_graph(path: Path) -> GraphLayer:
    with reading_archive(path, REMEDY) as arrays:
        poses = shaped(arrays, "poses", np.float64, -1, 3)
        edge_nodes = shaped(arrays, "edge_nodes", np.int64, -1, 2)
        scan_nodes = shaped(arrays, "scan_nodes", np.int64, -1)
        ends = shaped(arrays, "scan_ends", np.float32, -1, 3) * np.array([END_UNIT, END_UNIT, 1], np.float32)
        layer = GraphLayer(
            poses=poses,
            edge_nodes=edge_nodes,
            edge_steps=shaped(arrays, "edge_steps", np.float64, len(edge_nodes), 3),
            edge_covariances=shaped(arrays, "edge_covariances", np.float64, len(edge_nodes), 3, 3),
            edge_is_robust=shaped(arrays, "edge_is_robust", np.bool_, len(edge_nodes)),
            odometry=shaped(arrays, "odometry", np.float64, len(poses), 3),
            origins=shaped(arrays, "origins", np.float64, len(poses), 2),
            surfaces=_split(arrays, "surfaces", shaped(arrays, "surfaces", np.float64, -1, 5), len(poses)),
            submap_of_frame=shaped(arrays, "submap_of_frame", np.int64, len(poses)),
            submaps=_split(arrays, "submaps", shaped(arrays, "submaps", np.float64, -1, 11), -1),
            range_sigma=float(shaped(arrays, "range_sigma", np.float64)),
            scan_nodes=scan_nodes,
            scan_offsets=shaped(arrays, "scan_offsets", np.float64, len(scan_nodes), 3),
            scan_origins=shaped(arrays, "scan_origins", np.float64, len(scan_nodes), 2),
            scan_drives=shaped(arrays, "scan_drives", np.int64, len(scan_nodes)),
            scan_ends=_split(arrays, "scan_ends", ends, len(scan_nodes)),
        )
        _check(layer)
    return layer


def _split(arrays: Mapping[str, np.ndarray], name: str, rows: Floats, parts: int) -> list[Floats]:
    counts = shaped(arrays, f"{name}_counts", np.int64, parts)
    if counts.min() < 0 or counts.sum() != len(rows) or np.abs(rows).max(initial=0) > FARTHEST:
        raise ValueError(f"its {name} do not add up")
    return np.split(rows, counts.cumsum()[:-1])


def _check(layer: GraphLayer) -> None:
    """Raise a ValueError if the arrays do not fit together."""
    nodes = np.concatenate([layer.edge_nodes.ravel(), layer.scan_nodes])
    if nodes.min() < 0 or nodes.max() > len(layer.poses):
        raise ValueError("an edge or a scan has no node")
    is_in_order = np.all(np.diff(layer.submap_of_frame) >= 0)
    if not is_in_order or np.unique(layer.submap_of_frame).tolist() != list(range(len(layer.submaps))):
        raise ValueError("a key frame has no submap")
    if np.linalg.eigvalsh(layer.edge_covariances).min() <= 0 or not 0 < layer.range_sigma <= 1:
        raise ValueError("a variance is not positive")
    if max(np.abs(poses).max() for poses in (layer.poses, layer.odometry, layer.scan_offsets)) > FARTHEST:
        raise ValueError("a pose is impossibly far away")
