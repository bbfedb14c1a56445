"""The report of a mapping drive."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np

from wayfix.core.arrays import Bytes
from wayfix.core.files.images import encode_png
from wayfix.core.messages import SECOND
from wayfix.mapping.trajectory import Trajectory
from wayfix.site.grid import Grid
from wayfix.tools.report.page import fill, legend, tiles
from wayfix.tools.report.svg import CLOSURE_COLOUR, STATUS_COLOURS, draw_drive


def write_map_report(
    path: Path, title: str, trajectory: Trajectory, grid: Grid | None, notes: Sequence[str], difference: Bytes | None
) -> None:
    figures = {
        "driven": f"{np.hypot(*np.diff(trajectory.poses[:, :2], axis=0).T).sum():,.0f} m",
        "minutes": f"{np.ptp(trajectory.stamps) / SECOND / 60:.1f}",
        "loop closures": f"{len(trajectory.closures):,}",
        "unsure places": str(len(trajectory.unsure)),
    }
    keys = {"the drive": STATUS_COLOURS["tracking"], "loop closure": CLOSURE_COLOUR, "unsure": STATUS_COLOURS["lost"]}
    unsure = "".join(f"<li>At ({x:.1f}, {y:.1f}): {escape(why)}.</li>" for x, y, why in trajectory.unsure)
    changes = ""
    if difference is not None:
        data = base64.b64encode(encode_png(difference)).decode()
        changes = (
            "<h2>What changed</h2><p>Green walls are new, red ones are gone, and blue floor is new.</p>"
            f'<img id="difference" alt="The changes" width="100%" src="data:image/png;base64,{data}">'
        )
    page = fill(
        "mapping.html",
        title=escape(title),
        tiles=tiles(figures),
        notes="".join(f"<li>{escape(note)}</li>" for note in notes),
        map=draw_drive(trajectory, grid),
        map_legend=legend(keys),
        unsure=f"<ul>{unsure}</ul>" if unsure else "<p>Nowhere.</p>",
        changes=changes,
    )
    path.write_text(page, encoding="utf-8", errors="replace")
