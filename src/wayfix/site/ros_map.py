"""ROS occupancy maps: a YAML file and an image, read as Nav2 reads them."""

import logging
from pathlib import Path
from typing import Annotated, Literal, Self

import cv2
import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from wayfix.core import se2
from wayfix.core.arrays import Bytes
from wayfix.core.cache import prepared
from wayfix.core.errors import InputError
from wayfix.core.files.documents import dump_document, read_document
from wayfix.core.files.images import MAX_PIXELS, read_image, write_png
from wayfix.core.settings import Settings
from wayfix.site.grid import DOUBTFUL, FREE, OCCUPIED, UNKNOWN, Grid

log = logging.getLogger(__name__)

UNKNOWN_GREY = 205  # what map savers draw for unknown
SAFE_FREE_THRESH = 0.196  # the highest round value that leaves that grey unknown
GREYS = np.full(256, UNKNOWN_GREY, np.uint8)  # for each state of a cell
GREYS[[FREE, OCCUPIED]] = 254, 0

Mode = Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(lambda mode: str(mode).strip().lower())]


class MapFile(Settings):
    model_config = ConfigDict(extra="ignore")  # not our format: other tools add keys of their own

    image: str = Field(min_length=1)
    resolution: float = Field(ge=0.001, le=10)
    origin: tuple[float, float, float]
    negate: bool = False
    occupied_thresh: float = Field(ge=0, le=1)
    free_thresh: float = Field(ge=0, le=1)
    mode: Mode = "trinary"

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if self.free_thresh > self.occupied_thresh:
            raise ValueError("free_thresh is above occupied_thresh")
        return self


def read_ros_map(path: Path) -> Grid:
    document = read_document(path)
    file = document.parse(MapFile)
    image_path = path.parent / file.image.replace("\\", "/")
    if not image_path.is_file():
        remedy = "Correct `image`, which is relative to this file."
        raise InputError(path, f"there is no image at {image_path}", remedy, document.place(["image"]))
    too_long = image_path.stat().st_size > MAX_PIXELS  # to read through before its header has been checked
    cells = _cells(file, image_path) if too_long else prepared(lambda: _cells(file, image_path), file, image_path)
    if cells.max() == DOUBTFUL:
        log.warning(
            f"{path}: free_thresh {file.free_thresh:g} makes free the grey ({UNKNOWN_GREY}) that map savers "
            f"draw for unknown. Global search stays out of it; free_thresh: {SAFE_FREE_THRESH} keeps it unknown."
        )
    return Grid(cells, file.resolution, se2.pose(*file.origin))


def write_ros_map(path: Path, grid: Grid) -> None:
    """Write the YAML file, and a PNG of the same name beside it."""
    image = path.with_suffix(".png")
    write_png(image, picture(grid))
    keys = {"image": image.name, "resolution": grid.resolution, "origin": grid.origin.tolist(), "negate": 0}
    path.write_text(dump_document(keys | {"occupied_thresh": 0.65, "free_thresh": SAFE_FREE_THRESH}), "utf-8")


def picture(grid: Grid) -> Bytes:
    """The grid in a map saver's greys, with the highest y on top."""
    image = cv2.flip(np.asarray(grid.cells, np.uint8), 0)
    return np.asarray(cv2.LUT(image, GREYS, image))  # in place, as a large map has no room for more copies


def _cells(file: MapFile, path: Path) -> Bytes:
    image = np.atleast_3d(read_image(path))
    if image.dtype == np.uint16:
        image = (image // 257).astype(np.uint8)
    colours = 3 if image.shape[2] >= 3 else 1
    total = image[..., 0] if colours == 1 else image[..., :3].sum(axis=2, dtype=np.uint16)
    cells = _states(file, np.arange(255 * colours + 1) / colours)[total]
    if image.shape[2] > colours and file.mode != "raw":
        cells[image[..., colours] < 255] = UNKNOWN
    return np.ascontiguousarray(cells[::-1])


def _states(file: MapFile, greys: np.ndarray) -> Bytes:
    """The cell state for each grey level."""
    if file.mode == "raw":
        occupancy = np.where(greys.round() <= 100, greys.round() / 100, np.nan)
    else:
        occupancy = greys / 255 if file.negate else (255 - greys) / 255
    states = np.full(len(greys), UNKNOWN, np.uint8)
    states[occupancy <= file.free_thresh] = FREE
    if file.mode == "trinary":
        states[(states == FREE) & (greys == UNKNOWN_GREY) & (occupancy > SAFE_FREE_THRESH)] = DOUBTFUL
    states[occupancy >= file.occupied_thresh] = OCCUPIED
    return states
