"""`wayfix map ...`: building a site's layers."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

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
