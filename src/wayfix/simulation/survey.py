"""The site of a scenario, as it was mapped: some layers are drawn, and others built from a drive, as a user would."""

from pathlib import Path

import numpy as np

from wayfix.core.files.documents import write_document
from wayfix.sensors.corners.extraction import extract_corners
from wayfix.simulation.simulation import Simulation
from wayfix.site.cameras import CameraFile
from wayfix.site.cloud import write_cloud
from wayfix.site.corners import write_corners
from wayfix.site.layers import LAYER_FILES
from wayfix.site.places import write_places
from wayfix.site.points import write_points
from wayfix.site.ros_map import write_ros_map

SURVEY_SEED = 1 << 20  # so that the camera sat a little differently on that day


def write_site(simulation: Simulation, site: Path) -> None:
    site.mkdir(parents=True, exist_ok=True)
    scenario = simulation.scenario
    grid = simulation.grid()
    files = {k: site / name for k, name in LAYER_FILES.items()}
    for stale in files.values():
        stale.unlink(missing_ok=True)
    write_ros_map(files["grid"], grid)
    if scenario.stereo and (corners := extract_corners(grid)).corners:
        write_corners(files["corners"], corners)
    for layer, points in (("beacons", simulation.points.beacons), ("landmarks", simulation.points.landmarks)):
        if points:
            write_points(files[layer], points)
    if scenario.gnss:
        write_document(files["geo"], scenario.gnss.origin)
    if scenario.overhead:
        write_document(files["cameras"], CameraFile(cameras={c.name: c.calibration() for c in simulation.ceiling()}))
    if scenario.survey:
        _drive_and_map(simulation, files)


def _drive_and_map(simulation: Simulation, files: dict[str, Path]) -> None:
    from wayfix.io.recordings.poses import Poses
    from wayfix.mapping.cloud import cloud_from_drive  # slow to import
    from wayfix.mapping.drive import Drive
    from wayfix.mapping.places import build_places

    def drive(stream: str) -> Drive:
        day = Simulation(simulation.scenario.as_mapped(), SURVEY_SEED, [stream])
        poses = Poses.from_planar(np.array(day.stamps("wheels")), np.array([pose for _, pose in day.truth()]))
        return Drive(Path("the scenario"), day, day.robot(), poses)

    if "places" in simulation.scenario.survey:
        write_places(files["places"], build_places(drive("colour")))
    if "cloud" in simulation.scenario.survey:
        write_cloud(files["cloud"], cloud_from_drive(drive("depth")))
