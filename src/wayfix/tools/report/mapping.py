"""The report of a mapping drive."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Bytes
from wayfix.core.files.images import encode_png
from wayfix.core.messages import SECOND
from wayfix.mapping.motion import distances_driven
from wayfix.mapping.trajectory import Trajectory
from wayfix.site.grid import Grid
from wayfix.tools.report.page import fill, legend, tiles
from wayfix.tools.report.svg import CLOSURE_COLOUR, STATUS_COLOURS, draw_drive


def write_map_report(
    path: Path, title: str, trajectory: Trajectory, grid: Grid | None, notes: Sequence[str], difference: Bytes | None
) -> None:
    """Write a self-contained HTML page. `difference` is the picture of what `map update` changed."""
    colours = {
        "the drive": STATUS_COLOURS["tracking"],
        "loop closure": CLOSURE_COLOUR,
        "unsure": STATUS_COLOURS["degraded"],
        "doubtful": STATUS_COLOURS["lost"],
    }
    page = fill(
        "mapping.html",
        title=escape(title),
        tiles=tiles(_figures(trajectory)),
        notes="".join(f"<li>{escape(note)}</li>" for note in notes),
        map=draw_drive(trajectory, grid),
        map_legend=legend(colours),
        unsure=_unsure_list(trajectory),
        changes="" if difference is None else _changes_section(difference),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _figures(trajectory: Trajectory) -> dict[str, str]:
    return {
        "driven": f"{distances_driven(trajectory.poses)[-1]:,.0f} m",
        "minutes": f"{np.ptp(trajectory.stamps) / SECOND / 60:.1f}",
        "loop closures": f"{len(trajectory.closures):,}",
        "unsure places": str(len(trajectory.unsure)),
    }


def _unsure_list(trajectory: Trajectory) -> str:
    places = dict.fromkeys([*trajectory.doubtful, *trajectory.unsure])
    if not places:
        return "<p>Nowhere.</p>"
    items = "".join(f"<li>At ({x:.1f}, {y:.1f}): {escape(reason)}.</li>" for x, y, reason in places)
    return f"<ul>{items}</ul>"


def _changes_section(difference: Bytes) -> str:
    data = base64.b64encode(encode_png(difference)).decode()
    return (
        "<h2>What changed</h2><p>Green walls are new, red ones are gone, and blue floor is new.</p>"
        f'<img id="difference" alt="The changes" width="100%" src="data:image/png;base64,{data}">'
    )
