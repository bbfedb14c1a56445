"""What a recording, map, site or robot file holds."""

from pathlib import Path
from typing import Any

import numpy as np

from wayfix.errors import InputError
from wayfix.files.documents import read_document
from wayfix.messages import SECOND
from wayfix.recordings.formats import open_recording
from wayfix.recordings.recording import Recording
from wayfix.robot import Robot
from wayfix.site.grid import DOUBTFUL, FREE, OCCUPIED, UNKNOWN, Grid
from wayfix.site.layers import LAYER_FILES, Site
from wayfix.site.ros_map import read_ros_map

Facts = dict[str, Any]


def describe(path: Path) -> Facts:
    if not path.exists():
        raise InputError(path, "no such file or folder", "Check the path.")
    if path.suffix.lower() in (".yaml", ".yml"):
        document = read_document(path)
        if "mounts" in map(str.lower, map(str, document.data)):
            return {"kind": "robot"} | document.parse(Robot).model_dump(mode="json", exclude_none=True)
        return {"kind": "map"} | _grid(read_ros_map(path))
    if any((path / name).is_file() for name in LAYER_FILES.values()) or path.suffix.lower() in (".pgm", ".png"):
        site = Site(path)
        grid = _grid(read_ros_map(site.file("grid"))) if "grid" in site.files else {}
        return {"kind": "site", "layers": list(site.files)} | grid
    return {"kind": "recording"} | _recording(open_recording(path))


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


def _recording(recording: Recording) -> Facts:
    found = recording.survey()
    return {
        "start": found.first_stamp / SECOND,
        "duration": (found.last_stamp - found.first_stamp) / SECOND,
        "streams": [{"name": s.name, "kind": s.kind.__name__.lower(), "count": s.count} for s in found.streams],
        "mounts": recording.robot().model_dump(mode="json")["mounts"],
    }
