"""`wayfix map site`: one trajectory, and from it every layer that the sensors allow."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.files.documents import write_document
from wayfix.core.files.images import write_png
from wayfix.core.messages import (
    BeaconReading,
    ColourImage,
    DepthImage,
    GnssFix,
    Imu,
    Odometry,
    OverheadImage,
    PointCloud,
    Scan,
    Sightings,
    StereoImage,
)
from wayfix.core.robot import Mount
from wayfix.io.recordings.poses import Poses
from wayfix.mapping.beacons import locate_beacons
from wayfix.mapping.cloud import cloud_from_drive
from wayfix.mapping.drive import Drive
from wayfix.mapping.geo import locate_origin
from wayfix.mapping.graph_slam import find_trajectory
from wayfix.mapping.grid import build_grid
from wayfix.mapping.landmarks import build_landmarks
from wayfix.mapping.places import build_places
from wayfix.mapping.readings import Readings
from wayfix.mapping.stereo_rgbd import StereoAsRgbd
from wayfix.sensors.corners.extraction import draw_corners, extract_corners
from wayfix.sensors.landmarks.biases import MEANS, Bias
from wayfix.site.cloud import write_cloud
from wayfix.site.corners import write_corners
from wayfix.site.features import write_features
from wayfix.site.grid import Grid
from wayfix.site.layers import LAYER_FILES
from wayfix.site.places import write_places
from wayfix.site.points import Point, write_points


class SiteBuilder:
    """Finds the trajectory: by laser SLAM, which gives the grid too, or else from the other sensors."""

    def __init__(self, drive: Drive, resolution: float, start: Floats) -> None:
        self._kinds, self._readings, self._start = drive.kinds(), Readings(drive), start
        self.grid: Grid | None = None
        self._no_grid = "it has no laser scans"
        if drive.laser:
            try:
                self.grid, self.trajectory = build_grid(drive, resolution, start)
            except InputError as error:  # in an open field, say
                if error.source != drive.name or self._kinds <= {Scan, PointCloud, Odometry, Imu}:
                    raise
                self._no_grid = error.cause
        if not self.grid:
            self.trajectory = find_trajectory(drive, self._readings, start)
        stamps, order = np.unique(self.trajectory.stamps, return_index=True)
        self._way = stamps, self.trajectory.poses[order]
        self._drive = self._camera = replace(drive, poses=Poses.from_planar(*self._way))
        if StereoImage in self._kinds and DepthImage not in self._kinds:
            self._camera = replace(self._drive, recording=StereoAsRgbd(self._drive))

    def write_layers(self, folder: Path) -> Iterator[str]:
        """All but the grid. Yields a line for each that the sensors speak of: what it holds, or why it is left out."""
        kinds = self._kinds | self._camera.kinds()
        builders: list[tuple[str, bool, Callable[[Path], str]]] = [
            ("corners", self.grid is not None, self._corners),
            ("landmarks", Sightings in kinds or {ColourImage, DepthImage} <= kinds, self._landmarks),
            ("places", ColourImage in kinds, self._places),
            ("cloud", DepthImage in kinds or PointCloud in kinds, self._cloud),
            ("beacons", BeaconReading in kinds, self._beacons),
            ("geo", GnssFix in kinds, self._geo),
        ]
        if not self.grid:
            yield f"map.yaml and corners.yaml are left out: {self._no_grid}."
        for layer, is_sensed, build in builders:
            try:
                if is_sensed:
                    yield f"{LAYER_FILES[layer]}: {build(folder / LAYER_FILES[layer])}."
            except InputError as error:
                yield f"{LAYER_FILES[layer]} is left out: {error.cause.rstrip('.')}. {error.remedy}"
        if OverheadImage in kinds:
            yield "cameras.yaml is left out: its points are measured by hand, on this map."
        if self._camera is not self._drive:
            yield "The camera's layers are from stereo depth: to localize on them, put `stereo_depth` in the dataflow."

    def _corners(self, path: Path) -> str:
        assert self.grid
        if not (found := extract_corners(self.grid)).corners:
            raise InputError(path, "no two walls meet in a clean corner", "Write it by hand.")
        write_corners(path, found)
        write_png(path.with_suffix(".png"), draw_corners(found, self.grid))
        return f"{len(found.corners)} corners"

    def _landmarks(self, path: Path) -> str:
        drive = self._drive if Sightings in self._kinds else self._mounted()
        points, features = build_landmarks(drive, self._start)
        write_points(path, points)
        if features:
            write_features(path.with_name(LAYER_FILES["features"]), features)
        return f"{len(points):,} landmarks" + (f", with their looks in {LAYER_FILES['features']}" if features else "")

    def _places(self, path: Path) -> str:
        write_places(path, layer := build_places(self._mounted()))
        return f"{len(layer.poses):,} pictures"

    def _cloud(self, path: Path) -> str:
        by_lidar = PointCloud in self._kinds and DepthImage not in self._kinds
        write_cloud(path, layer := cloud_from_drive(self._drive if by_lidar else self._mounted()))
        return f"{len(layer.cubes.counts):,} cubes of {layer.cubes.size:g} m"

    def _mounted(self) -> Drive:
        """The camera's drive. Where other sensors gave the trajectory, its place on the base must be known."""
        drive, sensor = self._camera, "rgbd" if self._camera is self._drive else "stereo"
        if self._kinds - {ColourImage, DepthImage, StereoImage}:
            drive.robot.mount(sensor)
        return replace(drive, robot=drive.robot.model_copy(update={"mounts": {sensor: Mount()} | drive.robot.mounts}))

    def _beacons(self, path: Path) -> str:
        if not self._readings.ranges:
            raise InputError(path, "presence and signal strength do not tell where a beacon is", "Measure them.")
        found, refused = locate_beacons(self._readings.heard(*self._way))
        reasons = "; ".join(f"{name:.40} is {why}" for name, why in refused.items())
        if not found:
            raise InputError(path, reasons or "none was heard during the drive", "Drive round them.")
        mount = self._drive.robot.mounts.get("beacons")
        height = mount.z if mount else MEANS[Bias.HEIGHT]
        points = {
            name: Point(
                beacon.place[0], beacon.place[1], height + beacon.rise if beacon.rise else math.nan, beacon.sigma
            )
            for name, beacon in found.items()
        }
        write_points(path, points)
        return f"{len(points)} beacons" + (f". Left out: {reasons}" if refused else "")

    def _geo(self, path: Path) -> str:
        write_document(path, geo := locate_origin(*self._readings.fixed(*self._way), path))
        return f"the origin is at {geo.latitude:.6f}, {geo.longitude:.6f}, with a heading of {geo.heading:.3f} rad"
