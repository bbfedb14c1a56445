"""`wayfix map update`: a site's grid, tags and camera layers, refreshed from a new drive in the old frame."""

import logging
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from shutil import copyfile

import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.core.files.images import write_png
from wayfix.io.recordings.poses import Poses
from wayfix.mapping.camera.grid import corners_from_depth, draw_from_depth
from wayfix.mapping.camera.key_views import camera_of
from wayfix.mapping.camera.layer import build_layer
from wayfix.mapping.camera.slam import CameraMap, map_along_known_poses
from wayfix.mapping.camera_update import map_on_old_site, merge_corners, merge_key_frames
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.graph import LaserGraph
from wayfix.mapping.laser.stored import to_layer
from wayfix.mapping.laser.update import draw_difference, update_grid
from wayfix.mapping.merging import draw_changes, merge_grids
from wayfix.mapping.tags.layer import DriveTags
from wayfix.mapping.tags.update import place_among_tags
from wayfix.sensors.corners.extraction import draw_corners, extract_corners
from wayfix.site.agreement import graph_fits
from wayfix.site.corners import CornerMap, write_corners
from wayfix.site.graph import GRAPH, GraphLayer, write_graph
from wayfix.site.grid import Grid
from wayfix.site.keyframes import read_key_frames, write_key_frames
from wayfix.site.layers import LAYER_FILES, Site
from wayfix.site.markers import Marker, TagId
from wayfix.site.marks import MARKS
from wayfix.site.taught import TAUGHT

log = logging.getLogger(__name__)


class SiteUpdater:
    """Finds a drive's `trajectory` on an old site, and the updated `grid`. Then `write_layers` writes the others."""

    def __init__(self, drive: Drive, site: Site, start: Floats | None) -> None:
        self._site = site
        self.grid: Grid | None = None
        self.difference: Bytes | None = None
        """A picture of what changed in the grid."""
        self.drive = drive
        """With the robot that the update is made with."""
        self.findings: Sequence[str] = ()
        """How that differs from the robot that was stated."""
        self.warnings: list[str] = []
        self._graph: LaserGraph | None = None
        self._camera_map: CameraMap | None = None
        self._seen_corners: CornerMap | None = None
        self._old_tags: dict[TagId, Marker] = site.markers if "markers" in site.files else {}
        has_camera_layer = "keyframes" in site.files and camera_of(drive) is not None
        if has_camera_layer and not (drive.laser and "grid" in site.files):
            self._update_by_camera(drive, start)
        elif self._old_tags and "grid" not in site.files:
            self.trajectory, self.localized = place_among_tags(drive, self._tags, self._old_tags)
            self.readings = "old tags on its way"
        else:
            self._update_by_laser(drive, start, with_camera=has_camera_layer)

    def write_layers(self, folder: Path) -> Iterator[str]:
        """Write every layer but the grid, and yield a line for each."""
        if self._graph:
            write_graph(folder / GRAPH, to_layer(self._graph))
        if self._site.marks_file.exists():
            copyfile(self._site.marks_file, folder / MARKS)
        if self._site.taught_file.exists():
            copyfile(self._site.taught_file, folder / TAUGHT)
        tags_note = self._write_tags(folder / LAYER_FILES["markers"])
        if tags_note:
            yield f"{LAYER_FILES['markers']}: {tags_note}."
        for layer, path in self._site.files.items():
            if layer == "markers" and tags_note:
                continue
            if layer == "keyframes" and self._camera_map:
                merged = merge_key_frames(read_key_frames(path), build_layer(self._camera_map))
                write_key_frames(folder / path.name, merged)
                new_count = len(self._camera_map.views)
                yield f"{path.name}: {new_count:,} of its {len(merged.index.poses):,} key frames are new."
            elif layer == "corners" and self._seen_corners and self.grid:
                corners = merge_corners(self._site.corners, self._seen_corners, self.grid)
                write_corners(folder / path.name, corners)
                write_png(folder / "corners.png", draw_corners(corners, self.grid))
                yield f"{path.name}: {len(corners.corners)} corners, in new zones."
            elif layer != "grid":
                copyfile(path, folder / path.name)
                yield f"{path.name} is copied as it was."

    @cached_property
    def _tags(self) -> DriveTags:
        """The drive's tags, of the families that were asked for and of those that the site has."""
        families = {tag.family: None for tag in self._old_tags} | dict(self.drive.tag_families)
        return DriveTags(self.drive.with_tags(families if self.drive.tag_families else {}))

    def _write_tags(self, path: Path) -> str:
        """Write the site's tags with those that the drive has seen, and say so. If it has seen none, do nothing."""
        if not self._tags.found:
            return ""
        try:
            return self._tags.write(path, self.trajectory.stamps, self.trajectory.poses, self._old_tags)
        except InputError as error:
            log.warning(str(error))
            return ""

    def _update_by_laser(self, drive: Drive, start: Floats | None, *, with_camera: bool) -> None:
        update = update_grid(drive, self._site.drawn_grid, start, self._old_graph(), self._site.marks)
        drive = self.drive = update.drive or drive
        self.findings = update.findings
        self._graph = update.graph
        if update.correction:
            self.warnings.append(
                f"This drive puts the old ones right by up to {update.correction:.1f} m, so the grid is drawn anew, "
                "without any changes that were painted into it. Check your marks and the other layers."
            )
        self.grid = update.grid
        self.difference = draw_difference(update)
        self.trajectory = update.trajectory
        self.localized = update.localized
        self.readings = "scans"
        if with_camera and camera_of(drive) in drive.robot.mounts:
            stamps, chosen = np.unique(update.trajectory.stamps[update.is_localized], return_index=True)
            poses = Poses.from_planar(stamps, update.trajectory.poses[update.is_localized][chosen])
            self._camera_map = map_along_known_poses(drive.with_poses(poses))
            self._seen_corners = extract_corners(self.grid)

    def _old_graph(self) -> GraphLayer | None:
        """Return the site's graph, unless the grid has been moved away from it."""
        graph = self._site.graph
        if graph and not graph_fits(graph, self._site.drawn_grid):
            self.warnings.append(f"{GRAPH} is not in the frame of the grid, and is left out.")
            return None
        return graph

    def _update_by_camera(self, drive: Drive, start: Floats | None) -> None:
        start_text = None if start is None else ",".join(map(repr, start.tolist()))
        self.trajectory, self._camera_map, self.localized = map_on_old_site(drive, self._site, start_text)
        self.readings = "pictures"
        if "grid" in self._site.files:
            old = self._site.drawn_grid
            seen = draw_from_depth(self._camera_map, old.resolution, old.origin)
            self.grid, before = merge_grids(old, seen, self._site.marks)
            self.difference = draw_changes(before, self.grid)
            self._seen_corners = corners_from_depth(seen.grid, self._camera_map)
