"""What a recording, map, site, calibration or robot file holds."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.files.archives import is_archive, reading_archive
from wayfix.core.files.documents import read_document
from wayfix.core.messages import SECOND
from wayfix.core.robot import Robot
from wayfix.io.recordings.formats import open_recording
from wayfix.io.recordings.recording import Recording, Stream
from wayfix.sensors.cameras.camera_info import read_camera_info, read_camera_info_pair
from wayfix.sensors.cameras.rig import Rig
from wayfix.sensors.cameras.zed_conf import read_zed_conf
from wayfix.site.cameras import CameraFile
from wayfix.site.cloud import read_cloud
from wayfix.site.corners import CornerMap
from wayfix.site.features import read_descriptors
from wayfix.site.floors import floor_folders
from wayfix.site.geo import Geo
from wayfix.site.graph import GraphLayer, read_graph
from wayfix.site.grid import DOUBTFUL, FREE, OCCUPIED, UNKNOWN, Grid
from wayfix.site.keyframes import read_key_frames
from wayfix.site.layers import LAYER_FILES, Site, layer_files
from wayfix.site.markers import read_markers
from wayfix.site.marks import Marks
from wayfix.site.places import read_places
from wayfix.site.points import read_points
from wayfix.site.ros_map import read_ros_map

Facts = dict[str, Any]
# The layers that are archives, each by an array that no later one of them has.
ARCHIVES = {"patches": "keyframes", "descriptors": "features", "signatures": "places", "covariances": "cloud"}


def describe(path: Path) -> Facts:
    if not path.exists():
        raise InputError(path, "no such file or folder", "Check the path.")
    if is_archive(path) or (path.is_file() and path.suffix.lower() == ".npz"):
        return _archive(path)
    if path.suffix.lower() in (".yaml", ".yml") and path.name != "metadata.yaml":
        document = read_document(path)
        keys = {str(key).lower() for key in document.data}
        if "camera_matrix" in keys:
            return _camera_info(path)
        if keys & {"latitude", "cameras"}:
            layer = document.parse(Geo) if "latitude" in keys else document.parse(CameraFile)
            return {"kind": "geo" if "latitude" in keys else "cameras"} | layer.model_dump(mode="json")
        if keys & {"poses", "areas"}:
            return {"kind": "marks"} | _marks(document.parse(Marks))
        if "zones" in keys:
            return {"kind": "corners"} | _corners(document.parse(CornerMap))
        if keys & {"mounts", "calibrations"}:
            return {"kind": "robot"} | document.parse(Robot).model_dump(mode="json", exclude_none=True)
        return {"kind": "map"} | _grid(read_ros_map(path))
    if path.name.lower() in (LAYER_FILES["beacons"], LAYER_FILES["landmarks"]):
        return {"kind": path.stem.lower(), "count": len(read_points(path))}
    if path.name.lower() == LAYER_FILES["markers"]:
        return {"kind": "markers", "count": len(read_markers(path))}
    if path.suffix.lower() == ".conf":
        return {"kind": "calibration", "modes": dict(map(_rig, read_zed_conf(path)))}
    if not layer_files(path) and floor_folders(path):
        floors = {site.floor: describe(site.path) for site in Site(path).each_floor()}
        return {"kind": "site", "layers": sorted(Site(path).layers()), "floors": floors}
    if any((path / name).is_file() for name in LAYER_FILES.values()) or path.suffix.lower() in (".pgm", ".png"):
        site = Site(path)
        grid = _grid(read_ros_map(site.file("grid"))) if "grid" in site.files else {}
        corners = _corners(site.corners) if "corners" in site.files else {}
        marks = _marks(site.marks) if site.marks_file.exists() else {}
        graph = {"graph": _graph(site.graph)} if site.graph else {}
        return {"kind": "site", "layers": list(site.files)} | grid | corners | _sizes(site) | marks | graph
    return {"kind": "recording"} | _recording(open_recording(path))


def _archive(path: Path) -> Facts:
    remedy = "Name a layer that `wayfix map site`, `landmarks`, `places` or `cloud` has built."
    with reading_archive(path, remedy) as arrays:
        if "edge_nodes" in arrays:
            return {"kind": "graph", "graph": _graph(read_graph(path))}
        layer = next((layer for array, layer in ARCHIVES.items() if array in arrays), None)
    if not layer:
        raise InputError(path, "these NumPy arrays are not a layer of wayfix's", remedy)
    return {"kind": layer, layer: _archive_size(layer, path)}


def _archive_size(layer: str, path: Path) -> object:
    if layer == "keyframes":
        key_frames = read_key_frames(path)
        return {"key frames": len(key_frames.index.poses), "points": len(key_frames.points)}
    if layer == "cloud":
        cubes = read_cloud(path).cubes
        return {"cubes": len(cubes.counts), "cell": cubes.size}
    return len(read_places(path).poses if layer == "places" else read_descriptors(path)[0])


def _sizes(site: Site) -> Facts:
    sizes: dict[str, Callable[[], object]] = {
        "beacons": lambda: len(site.beacons),
        "landmarks": lambda: len(site.landmarks),
        "markers": lambda: len(site.markers),
        "geo": lambda: site.geo.model_dump(exclude={"version"}),
        **{layer: partial(_archive_size, layer, site.path / LAYER_FILES[layer]) for layer in ARCHIVES.values()},
        "cameras": lambda: list(site.cameras),
    }
    return {layer: size() for layer, size in sizes.items() if layer in site.files}


def _grid(grid: Grid) -> Facts:
    height, width = grid.cells.shape
    counts = [int(np.count_nonzero(grid.cells == state)) for state in range(4)]
    corners = grid.to_map(np.array([[0.0, 0.0], [width, 0.0], [0.0, height], [width, height]]))
    return {
        "width": width,
        "height": height,
        "resolution": grid.resolution,
        "origin": grid.origin.tolist(),
        "extent": {axis: [values.min(), values.max()] for axis, values in zip("xy", corners.T.round(6), strict=True)},
        "cells": {"free": counts[FREE] + counts[DOUBTFUL], "occupied": counts[OCCUPIED], "unknown": counts[UNKNOWN]},
    }


def _marks(marks: Marks) -> Facts:
    return {"named poses": list(marks.poses), "areas": dict(Counter(str(area.kind) for area in marks.areas))}


def _graph(graph: GraphLayer) -> Facts:
    return {"key frames": len(graph.poses), "key scans": len(graph.scan_nodes), "drives": len(set(graph.scan_drives))}


def _corners(corners: CornerMap) -> Facts:
    pairs = sum(len(zone.pairs) for zone in corners.zones)
    return {"corners": len(corners.corners), "zones": len(corners.zones), "pairs": pairs}


def _rig(rig: Rig) -> tuple[str, Facts]:
    return f"{rig.size[0]}x{rig.size[1]}", asdict(rig.camera)


def _camera_info(path: Path) -> Facts:
    """With its other eye, where a file beside it is named for that."""
    left, right = (path.with_name(path.name.replace(old, new)) for old, new in (("right", "left"), ("left", "right")))
    if left != right and left.exists() and right.exists():
        return {"kind": "calibration", "modes": dict([_rig(read_camera_info_pair(left, right))])}
    info = read_camera_info(path)
    return {"kind": "calibration", "modes": {f"{info.image_width}x{info.image_height}": asdict(info.camera)}}


def _kind(stream: Stream) -> str:
    return stream.kind.__name__.lower().removesuffix("image").removeprefix("point")


def _mounts(recording: Recording) -> Facts:
    try:
        return dict(recording.robot().model_dump(mode="json")["mounts"])
    except InputError as error:  # topics that a replay would have to choose between
        logging.getLogger(__name__).warning(str(error))
        return {}


def _recording(recording: Recording) -> Facts:
    found = recording.inventory()
    facts = {
        "start": found.first_stamp / SECOND,
        "duration": (found.last_stamp - found.first_stamp) / SECOND,
        "streams": [{"name": s.topic or s.name, "kind": _kind(s), "count": s.count} for s in found.streams],
        "mounts": _mounts(recording),
    }
    return facts | ({"topics": list(map(asdict, parts))} if (parts := recording.parts()) else {})
