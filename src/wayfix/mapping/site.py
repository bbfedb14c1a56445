"""`wayfix map site`: one trajectory, and from it every layer that the sensors allow."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from wayfix.core import se2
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
from wayfix.mapping.camera.grid import corners_from_depth, draw_from_depth
from wayfix.mapping.camera.key_views import camera_of
from wayfix.mapping.camera.layer import build_layer, calibration_note
from wayfix.mapping.camera.slam import MIN_POINTS, CameraMap, map_along_known_poses
from wayfix.mapping.cloud import cloud_from_depth, cloud_from_drive, is_mapped_by_lidar
from wayfix.mapping.drive import Drive
from wayfix.mapping.geo import locate_origin
from wayfix.mapping.graph_slam import map_without_laser
from wayfix.mapping.grid import map_by_laser
from wayfix.mapping.landmarks import build_landmarks, landmarks_of_frames
from wayfix.mapping.laser.graph import LaserGraph
from wayfix.mapping.laser.stored import to_layer
from wayfix.mapping.places import build_places
from wayfix.mapping.readings import Readings
from wayfix.mapping.tags.layer import DriveTags
from wayfix.sensors.cameras.calibration import RGBD
from wayfix.sensors.corners.extraction import draw_corners, extract_corners
from wayfix.sensors.landmarks.biases import MEANS, Bias
from wayfix.site.cloud import write_cloud
from wayfix.site.corners import write_corners
from wayfix.site.features import FeatureLayer, write_features
from wayfix.site.graph import GRAPH, write_graph
from wayfix.site.grid import OCCUPIED, Grid
from wayfix.site.keyframes import write_key_frames
from wayfix.site.layers import LAYER_FILES
from wayfix.site.places import write_places
from wayfix.site.points import Point, write_points

# A drive with only these has nothing to map if its laser sees no walls.
LASER_AND_ODOMETRY = {Scan, PointCloud, Odometry, Imu}
CAMERAS = {ColourImage, DepthImage, StereoImage}


class SiteBuilder:
    """Finds a drive's `trajectory` and its `grid`, from which `write_layers` then builds the other layers.

    Laser SLAM is tried first. Without a laser, the other sensors give the trajectory, and a camera's depth the grid.
    """

    def __init__(self, drive: Drive, resolution: float, start: Floats, *, straighten: bool = False) -> None:
        """`straighten` is only for a laser's map, which can be turned before it is drawn."""
        self._kinds = drive.kinds()
        self._readings = Readings(drive)
        self._tags = DriveTags(drive)
        self._start = start
        self._graph: LaserGraph | None = None
        self.grid: Grid | None = None
        self.camera_map: CameraMap | None = None
        self.findings: list[str] = []
        """How the robot that the site is made with, which is that of `drive`, differs from the stated one."""
        self._why_no_grid = "it has no laser scans, and no camera with depth"
        if drive.laser:
            try:
                made = map_by_laser(drive, resolution, start, straighten=straighten, tags=self._tags)
                self.grid, self.trajectory, self._graph, drive, self.findings = made
            except InputError as error:  # as in an open field, where the other sensors may still do
                if error.source != drive.name or self._kinds <= LASER_AND_ODOMETRY:
                    raise
                self._why_no_grid = error.cause
        self.has_laser_map = self.grid is not None
        if not self.has_laser_map:
            self.trajectory, self.camera_map = map_without_laser(drive, self._readings, start, tags=self._tags)
        self._readings.leave_out(self.trajectory.left_out)

        self._stamps, first_of_stamp = np.unique(self.trajectory.stamps, return_index=True)
        self._poses = self.trajectory.poses[first_of_stamp]
        self.drive = drive.with_poses(Poses.from_planar(self._stamps, self._poses))
        if self.has_laser_map and camera_of(drive) in drive.robot.mounts:
            self.camera_map = map_along_known_poses(self.drive)
        elif self.camera_map:
            self._draw_from_depth(self.camera_map, resolution)

    def write_layers(self, folder: Path) -> Iterator[str]:
        """Write every layer but the grid. Yield a line for each that has a sensor: what it holds, or why it failed."""
        if self._graph:
            write_graph(folder / GRAPH, to_layer(self._graph))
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
        if self.camera_map:
            yield calibration_note(self.camera_map)

    def _draw_from_depth(self, camera_map: CameraMap, resolution: float) -> None:
        if camera_map.views.geometry(0).mount.z <= 0:
            self._why_no_grid = "the camera's height above the floor is not known. Give its mount's z with --robot"
            return
        grid = draw_from_depth(camera_map, resolution, se2.pose()).grid
        if (grid.cells == OCCUPIED).any():
            self.grid = grid
        else:
            self._why_no_grid = "the camera saw no walls nearby"

    def _writers(self) -> dict[str, Callable[[Path], str]]:
        """Return the layers that the sensors allow, each with a method that writes it and says what it holds."""
        has_camera = camera_of(self.drive) is not None
        writers: dict[str, Callable[[Path], str]] = {}
        if self.grid:
            writers["corners"] = self._write_corners
        if has_camera:
            writers["keyframes"] = self._write_key_frames
        if has_camera or Sightings in self._kinds:
            writers["landmarks"] = self._write_landmarks
        if has_camera or ColourImage in self._kinds:
            writers["places"] = self._write_places
        if has_camera or self._kinds & {DepthImage, PointCloud}:
            writers["cloud"] = self._write_cloud
        if self._tags.found:
            writers["markers"] = lambda path: self._tags.write(path, self._stamps, self._poses)
        if BeaconReading in self._kinds:
            writers["beacons"] = self._write_beacons
        if GnssFix in self._kinds:
            writers["geo"] = self._write_geo
        return writers

    def _write_corners(self, path: Path) -> str:
        assert self.grid
        if self.camera_map and not self.has_laser_map:
            layer = corners_from_depth(self.grid, self.camera_map)
        else:
            layer = extract_corners(self.grid)
        if not layer.corners:
            raise InputError(path, "no two walls meet in a clean corner", "Write it by hand.")
        write_corners(path, layer)
        write_png(path.with_suffix(".png"), draw_corners(layer, self.grid))
        return f"{len(layer.corners)} corners"

    def _write_key_frames(self, path: Path) -> str:
        layer = build_layer(self._mapped_camera())
        if len(layer.points) < MIN_POINTS:
            raise InputError(path, "too little was seen again in one place", "Drive more slowly, in good light.")
        write_key_frames(path, layer)
        return f"{len(layer.index.poses):,} key frames and {len(layer.points):,} points"

    def _write_landmarks(self, path: Path) -> str:
        features: FeatureLayer | None
        if Sightings in self._kinds:
            points, features = build_landmarks(self.drive, self._start)
        elif self._takes_rgbd_from_key_frames():
            points, features = landmarks_of_frames(self._mapped_camera().features(), path)
        else:
            points, features = build_landmarks(self._rgbd_drive(), self._start)
        write_points(path, points)
        if not features:
            return f"{len(points):,} landmarks"
        write_features(path.with_name(LAYER_FILES["features"]), features)
        return f"{len(points):,} landmarks, with their looks in {LAYER_FILES['features']}"

    def _write_places(self, path: Path) -> str:
        layer = self._mapped_camera().index if self._takes_rgbd_from_key_frames() else build_places(self._rgbd_drive())
        write_places(path, layer)
        return f"{len(layer.poses):,} pictures"

    def _write_cloud(self, path: Path) -> str:
        if is_mapped_by_lidar(self.drive):
            layer = cloud_from_drive(self.drive)
        elif self._takes_rgbd_from_key_frames():
            layer = cloud_from_depth(self._mapped_camera().depth_images(), path)
        else:
            layer = cloud_from_drive(self._rgbd_drive())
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
        receiver = self.drive.robot.mounts.get("beacons")
        receiver_height = receiver.z if receiver else MEANS[Bias.HEIGHT]
        x, y = beacon.position
        z = receiver_height + beacon.height if beacon.height else math.nan
        return Point(x, y, z, beacon.sigma)

    def _write_geo(self, path: Path) -> str:
        fixes, positions = self._readings.fixes_along(self._stamps, self._poses)
        geo = locate_origin(fixes, positions, path)
        write_document(path, geo)
        return f"the origin is at {geo.latitude:.6f}, {geo.longitude:.6f}, with a heading of {geo.heading:.3f} rad"

    def _mapped_camera(self) -> CameraMap:
        """Return the camera's map, or raise an InputError that says why there is none."""
        if self.camera_map:
            return self.camera_map
        if self.drive.laser:
            self.drive.robot.mount(camera_of(self.drive) or RGBD)  # which raises an InputError if there is none
        raise InputError(self.drive.name, "its pictures show too little", "Record a longer drive, in good light.")

    def _takes_rgbd_from_key_frames(self) -> bool:
        """Return whether the layers of `sightings`, `places` and `ndt` are made from the key frames' pictures.

        They are not if an RGB-D camera of its own, beside the stereo one, is what those localizers will be given.
        """
        if StereoImage in self._kinds:
            return self._kinds.isdisjoint({ColourImage, DepthImage})
        return self.camera_map is not None

    def _rgbd_drive(self) -> Drive:
        """Return the drive, with a mount for its RGB-D camera.

        A camera that is the only sensor may stand for the base. Beside others, its mount must be known.
        """
        if not self._kinds <= CAMERAS:
            self.drive.robot.mount(RGBD)  # which raises an InputError if there is none
        return self.drive.with_default_mounts([RGBD])
