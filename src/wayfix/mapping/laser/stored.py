"""A laser's graph as the site keeps it, and back."""

import numpy as np

from wayfix.core.messages import Beams
from wayfix.mapping.laser.graph import KeyScan, LaserGraph
from wayfix.mapping.laser.submaps import KeyFrame, Submap
from wayfix.mapping.pose_graph import Edge
from wayfix.mapping.returns import Returns
from wayfix.sensors.laser.local_map import LocalMap
from wayfix.sensors.laser.odometry import TOLERANCE_SIGMAS
from wayfix.site.graph import GraphLayer


def to_layer(graph: LaserGraph) -> GraphLayer:
    """Return what is stored of a graph. The loop closures that it has refused are left out."""
    edges = [edge for edge, accepted in zip(graph.graph.edges, graph.graph.accepted, strict=True) if accepted]
    submaps = graph.closer.submaps
    scans = graph.key_scans
    return GraphLayer(
        poses=graph.poses[1:],
        edge_nodes=np.array([(edge.first, edge.second) for edge in edges]),
        edge_steps=np.array([edge.step for edge in edges]),
        edge_covariances=np.array([edge.covariance for edge in edges]),
        edge_is_robust=np.array([edge.robust for edge in edges]),
        odometry=np.array([frame.beams.pose for frame in graph.frames]),
        origins=np.array([frame.beams.origin for frame in graph.frames]),
        surfaces=[frame.beams.surfaces for frame in graph.frames],
        submap_of_frame=np.repeat(np.arange(len(submaps)), [len(submap.frames) for submap in submaps]),
        submaps=[submap.local_map.surfels for submap in submaps],
        range_sigma=submaps[0].range_sigma,
        scan_nodes=np.array([scan.node for scan in scans]),
        scan_offsets=np.array([scan.offset for scan in scans]),
        scan_origins=np.array([scan.returns.origin for scan in scans]),
        scan_drives=np.array([scan.drive for scan in scans]),
        scan_ends=[np.column_stack([scan.returns.ends, scan.returns.kinds]) for scan in scans],
    )


def from_layer(layer: GraphLayer) -> LaserGraph:
    """Return a stored graph, for further drives to close loops with."""
    graph = LaserGraph()
    graph.graph.poses = np.vstack([graph.poses, layer.poses])
    edges = zip(layer.edge_nodes.tolist(), layer.edge_steps, layer.edge_covariances, layer.edge_is_robust, strict=True)
    graph.graph.edges += [
        Edge(first, second, step, covariance, bool(robust)) for (first, second), step, covariance, robust in edges
    ]

    graph.frames = [_key_frame(layer, index) for index in range(len(layer.poses))]
    for number, surfels in enumerate(layer.submaps):
        frames = [graph.frames[index] for index in np.flatnonzero(layer.submap_of_frame == number)]
        local_map = LocalMap.of(surfels.copy(), TOLERANCE_SIGMAS * layer.range_sigma)
        graph.closer.keep(Submap(frames, local_map, layer.range_sigma))

    for index, ends in enumerate(layer.scan_ends):
        returns = Returns(0, layer.scan_origins[index], ends[:, :2].copy(), ends[:, 2].astype(np.uint8))
        node = layer.scan_nodes.item(index)
        graph.key_scans.append(KeyScan(node, layer.scan_offsets[index], returns, layer.scan_drives.item(index)))
    return graph


def _key_frame(layer: GraphLayer, index: int) -> KeyFrame:
    """Return a stored key frame. It has no surfels, as it is only matched against, through its submap."""
    no_ends = np.empty((0, 2))
    beams = Beams(0, layer.origins[index], no_ends, surfaces=layer.surfaces[index], pose=layer.odometry[index])
    return KeyFrame(index + 1, beams, np.empty((0, 6)))
