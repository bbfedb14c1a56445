"""`wayfix map ...`: building a site's layers."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from wayfix.cli.console import progress_bar
from wayfix.cli.run import RobotFile, Topics
from wayfix.errors import InputError

app = typer.Typer(help="Build a site's layers.", no_args_is_help=True)

MapPath = Annotated[Path, Argument(metavar="MAP", help="A ROS map's YAML file, or a site folder.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The folder to write to, instead of the map's own.")]


@app.command()
def corners(
    map_: MapPath, out: Out = None, force: Annotated[bool, Option("--force", help="Replace corners.yaml.")] = False
) -> None:
    """Extract corners, zones and pairs into an editable corners.yaml, and draw them in corners.png.

    Where corners.yaml exists, it is kept, and only drawn again.
    """
    from wayfix.corners.extraction import draw_corners, extract_corners
    from wayfix.files.images import write_png
    from wayfix.files.writing import replacing
    from wayfix.site.corners import read_corners, write_corners
    from wayfix.site.layers import LAYER_FILES, Site

    site = Site(map_)
    path = out if out and out.suffix == ".yaml" else (out or site.file("grid").parent) / LAYER_FILES["corners"]
    if path.exists() and not force:
        found = read_corners(path)
        print(f"Kept {path}; --force extracts it anew.")
    else:
        found = extract_corners(site.grid)
        if not found.corners:
            raise InputError(site.file("grid"), "no two walls meet in a clean corner", f"Write {path} by hand.")
        with replacing(path) as draft:
            write_corners(draft, found)
    with replacing(path.with_suffix(".png")) as draft:
        write_png(draft, draw_corners(found, site.grid))
    pairs = sum(len(zone.pairs) for zone in found.zones)
    print(
        f"{path}: {len(found.corners)} corners, {len(found.zones)} zones, {pairs} pairs; see {path.with_suffix('.png')}"
    )


@app.command()
def landmarks(
    recording: Annotated[Path, Argument(help="A drive with RGB-D frames or sightings, and odometry.")],
    out: Annotated[Path, Option(metavar="DIR", help="The site folder to write to.")] = Path("site"),
    poses: Annotated[Path | None, Option(metavar="FILE.tum", help="Known poses, instead of SLAM.")] = None,
    start: Annotated[str, Option(metavar="X,Y,YAW", help="For SLAM: the first pose, which sets the frame.")] = "0,0,0",
    robot: RobotFile = None,
    topic: Topics = None,
    force: Annotated[bool, Option("--force", help="Replace the site's landmarks.")] = False,
) -> None:
    """Map a drive's landmarks into landmarks.csv, and their looks into features.npz."""
    from wayfix.landmarks.building import build_landmarks
    from wayfix.replay.plan import parse_topics

    with progress_bar() as on_progress:
        count = build_landmarks(recording, parse_topics(topic or []), out, poses, start, robot, force, on_progress)
    print(f"{out / 'landmarks.csv'}: {count} landmarks")


@app.command()
def localizability(
    map_: MapPath,
    out: Out = None,
    range_: Annotated[float, Option("--range", help="The laser's range in metres.")] = 10.0,
    fov: Annotated[float, Option(help="Its field of view in degrees.")] = 270.0,
    step: Annotated[float, Option(help="Degrees between its beams.")] = 1.0,
    noise: Annotated[float, Option(help="Its range noise in metres.")] = 0.02,
) -> None:
    """Draw where a laser can localize, and its weak directions, in localizability.png and localizability.csv."""
    import numpy as np

    from wayfix.files.images import write_png
    from wayfix.files.writing import replacing
    from wayfix.laser.heat_map import WEAK, draw_heat_map, survey_localizability
    from wayfix.site.layers import Site

    limits = {"range": (range_, 0.1, 1000), "fov": (fov, 10, 360), "step": (step, 0.02, 30), "noise": (noise, 0, 1)}
    for flag, (value, low, high) in limits.items():
        if not low <= value <= high:
            raise InputError(f"--{flag} {value:g}", "it is out of range", f"Give {low} to {high}.")
    site = Site(map_)
    heat = survey_localizability(site.grid, range_, np.radians(fov), np.radians(step), noise)
    if not len(heat.places):
        raise InputError(site.file("grid"), "the map has no free space", "Check `negate` and `free_thresh`.")
    path = out if out and out.suffix == ".png" else (out or site.file("grid").parent) / "localizability.png"
    with replacing(path) as draft:
        write_png(draft, draw_heat_map(heat, site.grid))
    with replacing(path.with_suffix(".csv")) as draft:
        table = np.column_stack([heat.places, heat.sigmas, heat.directions])
        np.savetxt(draft, table, "%.4f", ",", header="x,y,sigma,weak_direction", comments="")
    print(
        f"{path}: one scan fixes the position to {WEAK * 100:g} cm in {np.mean(heat.sigmas <= WEAK):.0%} of the space."
    )
