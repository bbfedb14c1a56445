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
from wayfix.io.recordings.poses import Poses
from wayfix.mapping.beacons import Beacon, locate_beacons
from wayfix.mapping.cloud import cloud_from_drive, is_mapped_by_lidar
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

# A drive with only these has nothing to map if its laser sees no walls.
LASER_AND_ODOMETRY = {Scan, PointCloud, Odometry, Imu}
CAMERAS = {ColourImage, DepthImage, StereoImage}


class SiteBuilder:
    """Finds a drive's `trajectory`, from which `write_layers` then builds the layers.

    Laser SLAM is tried first, and gives the `grid` too. Without a laser, the other sensors give the trajectory.
    """

    def __init__(self, drive: Drive, resolution: float, start: Floats) -> None:
        self._kinds = drive.kinds()
        self._readings = Readings(drive)
        self._start = start
        self.grid: Grid | None = None
        self._why_no_grid = "it has no laser scans"
        if drive.laser:
            try:
                self.grid, self.trajectory = build_grid(drive, resolution, start)
            except InputError as error:  # as in an open field, where the other sensors may still do
                if error.source != drive.name or self._kinds <= LASER_AND_ODOMETRY:
                    raise
                self._why_no_grid = error.cause
        if not self.grid:
            self.trajectory = find_trajectory(drive, self._readings, start)

        self._stamps, first_of_stamp = np.unique(self.trajectory.stamps, return_index=True)
        self._poses = self.trajectory.poses[first_of_stamp]
        self._drive = drive.with_poses(Poses.from_planar(self._stamps, self._poses))
        self._depth_is_from_stereo = StereoImage in self._kinds and DepthImage not in self._kinds

    def write_layers(self, folder: Path) -> Iterator[str]:
        """Write every layer but the grid. Yield a line for each that has a sensor: what it holds, or why it failed."""
        if not self.grid:
            yield f"map.yaml and corners.yaml are left out: {self._why_no_grid}."
        for layer, write in self._writers().items():
            name = LAYER_FILES[layer]
            try:
                yield f"{name}: {write(folder / name)}."
            except InputError as error:
                yield f"{name} is left out: {error.cause.rstrip('.')}. {error.remedy}"
        if OverheadImage in self._kinds:
            yield "cameras.yaml is left out: its points are measured by hand, on this map."
        if self._depth_is_from_stereo:
            yield "The camera's layers are from stereo depth: to localize on them, put `stereo_depth` in the dataflow."

    def _writers(self) -> dict[str, Callable[[Path], str]]:
        """Return the layers that the sensors allow, each with a method that writes it and says what it holds."""
        has_colour = ColourImage in self._kinds or self._depth_is_from_stereo
        has_depth = DepthImage in self._kinds or self._depth_is_from_stereo
        writers: dict[str, Callable[[Path], str]] = {}
        if self.grid:
            writers["corners"] = self._write_corners
        if Sightings in self._kinds or (has_colour and has_depth):
            writers["landmarks"] = self._write_landmarks
        if has_colour:
            writers["places"] = self._write_places
        if has_depth or PointCloud in self._kinds:
            writers["cloud"] = self._write_cloud
        if BeaconReading in self._kinds:
            writers["beacons"] = self._write_beacons
        if GnssFix in self._kinds:
            writers["geo"] = self._write_geo
        return writers

    def _write_corners(self, path: Path) -> str:
        assert self.grid
        layer = extract_corners(self.grid)
        if not layer.corners:
            raise InputError(path, "no two walls meet in a clean corner", "Write it by hand.")
        write_corners(path, layer)
        write_png(path.with_suffix(".png"), draw_corners(layer, self.grid))
        return f"{len(layer.corners)} corners"

    def _write_landmarks(self, path: Path) -> str:
        drive = self._drive if Sightings in self._kinds else self._rgbd_drive()
        points, features = build_landmarks(drive, self._start)
        write_points(path, points)
        if not features:
            return f"{len(points):,} landmarks"
        write_features(path.with_name(LAYER_FILES["features"]), features)
        return f"{len(points):,} landmarks, with their looks in {LAYER_FILES['features']}"

    def _write_places(self, path: Path) -> str:
        layer = build_places(self._rgbd_drive())
        write_places(path, layer)
        return f"{len(layer.poses):,} pictures"

    def _write_cloud(self, path: Path) -> str:
        layer = cloud_from_drive(self._drive if is_mapped_by_lidar(self._drive) else self._rgbd_drive())
        write_cloud(path, layer)
        return f"{len(layer.cubes.counts):,} cubes of {layer.cubes.size:g} m"

    def _write_beacons(self, path: Path) -> str:
        if not self._readings.ranges:
            raise InputError(path, "presence and signal strength do not tell where a beacon is", "Measure them.")
        located, refused = locate_beacons(self._readings.ranges_along(self._stamps, self._poses))
        reasons = "; ".join(f"{name:.40} is {reason}" for name, reason in refused.items())
        if not located:
            raise InputError(path, reasons or "none was heard during the drive", "Drive round them.")
        write_points(path, {name: self._beacon_point(beacon) for name, beacon in located.items()})
        if refused:
            return f"{len(located)} beacons. Left out: {reasons}"
        return f"{len(located)} beacons"

    def _beacon_point(self, beacon: Beacon) -> Point:
        """Return a beacon as the layer has it: with its height above the floor, or NaN where that is not known."""
        receiver = self._drive.robot.mounts.get("beacons")
        receiver_height = receiver.z if receiver else MEANS[Bias.HEIGHT]
        x, y = beacon.position
        z = receiver_height + beacon.height if beacon.height else math.nan
        return Point(x, y, z, beacon.sigma)

    def _write_geo(self, path: Path) -> str:
        fixes, positions = self._readings.fixes_along(self._stamps, self._poses)
        geo = locate_origin(fixes, positions, path)
        write_document(path, geo)
        return f"the origin is at {geo.latitude:.6f}, {geo.longitude:.6f}, with a heading of {geo.heading:.3f} rad"

    def _rgbd_drive(self) -> Drive:
        """Return the drive as colour and depth images, with a mount for their camera.

        A camera that is the only sensor may stand for the base. Beside others, its mount must be known.
        """
        drive = self._drive
        sensor = "rgbd"
        if self._depth_is_from_stereo:
            drive = replace(drive, recording=StereoAsRgbd(drive))
            sensor = "stereo"
        if not self._kinds <= CAMERAS:
            drive.robot.mount(sensor)  # which raises an InputError if there is none
        return drive.with_default_mounts([sensor])
