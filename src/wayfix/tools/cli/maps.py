"""`wayfix map ...`: building a site's layers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.edit import edit
from wayfix.tools.cli.mapping_support import (
    FloorName,
    SiteFolder,
    check_may_write,
    check_range,
    driving,
    first_pose,
    folder_of_floor,
    one_floor,
)
from wayfix.tools.cli.run import DataflowFile, RobotFile, Sets, Topics
from wayfix.tools.cli.site import site as whole_site
from wayfix.tools.cli.slam import grid, update

if TYPE_CHECKING:
    from wayfix.site.layers import Site

app = typer.Typer(help="Build a site's layers.", no_args_is_help=True)
app.command("site")(whole_site)
app.command()(grid)
app.command()(update)
app.command()(edit)

MapPath = Annotated[Path, Argument(metavar="MAP", help="A ROS map's YAML file, or a site folder.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder to write to, instead of the map's own.")]
KnownPoses = Annotated[Path | None, Option(metavar="FILE.tum", help="The drive's poses on the map.")]
Force = Annotated[bool, Option("--force", help="Replace the layer if the site has it.")]


@app.command()
def corners(
    map_: MapPath,
    out: Out = None,
    force: Annotated[bool, Option("--force", help="Replace corners.yaml.")] = False,
    floor: FloorName = None,
) -> None:
    """Extract corners, zones and pairs into an editable corners.yaml, and draw them in corners.png.

    Where corners.yaml exists, it is kept, and only drawn again.
    """
    from wayfix.core.files.images import write_png
    from wayfix.core.files.writing import replacing
    from wayfix.sensors.corners.extraction import draw_corners, extract_corners
    from wayfix.site.corners import read_corners, write_corners
    from wayfix.site.layers import LAYER_FILES

    site = one_floor(map_, floor)
    path = _output_file(out, site, LAYER_FILES["corners"])
    picture = path.with_suffix(".png")
    if path.exists() and not force:
        found = read_corners(path)
        print(f"Kept {path}; --force extracts it anew.")
    else:
        found = extract_corners(site.grid)
        if not found.corners:
            raise InputError(site.file("grid"), "no two walls meet in a clean corner", f"Write {path} by hand.")
        with replacing(path) as draft:
            write_corners(draft, found)
    with replacing(picture) as draft:
        write_png(draft, draw_corners(found, site.grid))
    pairs = sum(len(zone.pairs) for zone in found.zones)
    print(f"{path}: {len(found.corners)} corners, {len(found.zones)} zones, {pairs} pairs; see {picture}")


@app.command()
def landmarks(
    recording: Annotated[Path, Argument(help="A drive with RGB-D frames or sightings, and odometry.")],
    out: SiteFolder = Path("site"),
    poses: Annotated[Path | None, Option(metavar="FILE.tum", help="Known poses, instead of SLAM.")] = None,
    start: Annotated[str, Option(metavar="X,Y,YAW", help="For SLAM: the first pose, which sets the frame.")] = "0,0,0",
    robot: RobotFile = None,
    topic: Topics = None,
    dataflow: DataflowFile = None,
    set_: Sets = None,
    force: Force = False,
    floor: FloorName = None,
) -> None:
    """Map a drive's landmarks into landmarks.csv, and their looks into features.npz."""
    from wayfix.core.files.writing import replacing
    from wayfix.mapping.landmarks import build_landmarks
    from wayfix.site.features import write_features
    from wayfix.site.points import write_points

    out = folder_of_floor(out, floor)
    landmarks_file = _layer_file(out, "landmarks", force)
    features_file = _layer_file(out, "features", force=True)  # it belongs to the landmarks, and goes with them
    first = first_pose(start)
    with driving(recording, topic, poses, robot, dataflow, set_) as drive:
        points, features = build_landmarks(drive, first)
    with replacing(landmarks_file) as draft:
        write_points(draft, points)
        if features:
            with replacing(features_file) as features_draft:
                write_features(features_draft, features)
        else:
            features_file.unlink(missing_ok=True)
    print(f"{landmarks_file}: {len(points)} landmarks")


@app.command()
def places(
    recording: Annotated[Path, Argument(help="A drive with pictures, or a folder of them.")],
    out: SiteFolder = Path("site"),
    poses: KnownPoses = None,
    robot: RobotFile = None,
    topic: Topics = None,
    force: Force = False,
    floor: FloorName = None,
) -> None:
    """Learn what each place of a drive looks like, into places.npz."""
    from wayfix.core.files.writing import replacing
    from wayfix.mapping.places import build_places
    from wayfix.site.places import write_places

    path = _layer_file(folder_of_floor(out, floor), "places", force)
    with driving(recording, topic, poses, robot) as drive:
        layer = build_places(drive)
    with replacing(path) as draft:
        write_places(draft, layer)
    print(f"{path}: {len(layer.poses)} pictures, {len(layer.words):,} features")


@app.command()
def cloud(
    source: Annotated[Path, Argument(help="A PCD or PLY file in the map's frame, or a drive with depth images.")],
    out: SiteFolder = Path("site"),
    poses: KnownPoses = None,
    cell: Annotated[float | None, Option(help="The cubes' size: 0.2 m, or more if the points are sparse.")] = None,
    robot: RobotFile = None,
    topic: Topics = None,
    force: Force = False,
    floor: FloorName = None,
) -> None:
    """Build the normal distributions that `ndt` matches against, into cloud.npz."""
    from wayfix.core.files.writing import replacing
    from wayfix.mapping.cloud import cloud_from_drive, cloud_from_file
    from wayfix.site.cloud import write_cloud

    if cell is not None:
        check_range("cell", cell, low=0.02, high=10)
    path = _layer_file(folder_of_floor(out, floor), "cloud", force)
    if source.suffix.lower() in (".pcd", ".ply"):
        layer = cloud_from_file(source, cell)
    else:
        with driving(source, topic, poses, robot) as drive:
            layer = cloud_from_drive(drive, cell)
    with replacing(path) as draft:
        write_cloud(draft, layer)
    print(f"{path}: {len(layer.cubes.counts):,} cubes of {layer.cubes.size:g} m")


@app.command()
def localizability(
    map_: MapPath,
    out: Out = None,
    range_: Annotated[float, Option("--range", help="The laser's range in metres.")] = 10.0,
    fov: Annotated[float, Option(help="Its field of view in degrees.")] = 270.0,
    step: Annotated[float, Option(help="Degrees between its beams.")] = 1.0,
    noise: Annotated[float, Option(help="Its range noise in metres.")] = 0.02,
    floor: FloorName = None,
) -> None:
    """Draw where a laser can localize, and its weak directions, in localizability.png and localizability.csv."""
    import numpy as np

    from wayfix.core.files.images import write_png
    from wayfix.core.files.writing import replacing
    from wayfix.sensors.laser.heat_map import WEAK_SIGMA, draw_heat_map, survey_localizability

    check_range("range", range_, low=0.1, high=1000)
    check_range("fov", fov, low=10, high=360)
    check_range("step", step, low=0.02, high=30)
    check_range("noise", noise, low=0, high=1)
    site = one_floor(map_, floor)
    heat = survey_localizability(site.grid, range_, np.radians(fov), np.radians(step), noise)
    if not len(heat.places):
        raise InputError(site.file("grid"), "the map has no free space", "Check `negate` and `free_thresh`.")
    path = _output_file(out, site, "localizability.png")
    with replacing(path) as draft:
        write_png(draft, draw_heat_map(heat, site.grid))
    with replacing(path.with_suffix(".csv")) as draft:
        table = np.column_stack([heat.places, heat.sigmas, heat.directions])
        np.savetxt(draft, table, "%.4f", ",", header="x,y,sigma,weak_direction", comments="")
    good_share = np.mean(heat.sigmas <= WEAK_SIGMA)
    print(f"{path}: one scan fixes the position to {WEAK_SIGMA * 100:g} cm in {good_share:.0%} of the space.")


def _layer_file(site: Path, layer: str, force: bool) -> Path:
    """Return where a layer is to be written. Only --force may replace one that exists."""
    from wayfix.site.layers import LAYER_FILES

    path = site / LAYER_FILES[layer]
    check_may_write(path, force)
    return path


def _output_file(out: Path | None, site: "Site", name: str) -> Path:
    """Return where a file goes: to --out, which may be such a file or a folder, or else beside the map."""
    if not out:
        return site.file("grid").parent / name
    if out.suffix == Path(name).suffix:
        return out
    return out / name
