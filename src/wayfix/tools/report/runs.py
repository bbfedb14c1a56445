"""`wayfix report`: live runs, incidents and replays on one page, by the clock."""

import logging
from collections import Counter
from collections.abc import Sequence
from html import escape
from itertools import count, cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayfix.core.errors import InputError
from wayfix.core.files.documents import read_document
from wayfix.core.files.writing import replacing
from wayfix.io.recordings.formats import open_recording
from wayfix.io.results import journal
from wayfix.io.results.events import EVENTS, Event, read_events
from wayfix.io.results.journal import clock_time
from wayfix.io.results.poses import POSES, read_poses
from wayfix.runtime.placement import Shared, pick_settings
from wayfix.site.grid import Grid
from wayfix.site.layers import FIRST_SITE, Site
from wayfix.tools.report.causes import cause_section, cause_shares, seconds_of
from wayfix.tools.report.events import LOST, event_keys, event_table, pins_of, ticks_of
from wayfix.tools.report.page import fill, legend, tiles
from wayfix.tools.report.svg import BOUND_COLOUR, STATUS_COLOURS, WEAK_COLOUR, Square, Timeline, draw_runs
from wayfix.tools.report.weak_places import MOST_ROWS, SQUARE, Place, place_for_a_tag, weak_places, weak_section

log = logging.getLogger(__name__)

REPORT = "report.html"
SIGNATURE = '<div id="runs">'  # by which a page of this command is known
RUN_COLOURS = "#0072b2", "#1a8a5a", "#8862c9", "#8c6d31", "#00b8e6", "#cc79a7", "#7f7f7f", "#9aa51e"
MOST_DRAWN = 40  # runs that get a trajectory and a timeline: the latest. All count for the weak places.


class Run(NamedTuple):
    folder: Path
    poses: np.ndarray
    events: list[Event]


def read_runs(paths: Sequence[Path]) -> list[Run]:
    """Return the results in these folders, or else in the folders inside them, in the order of their first poses."""
    folders = {folder.resolve(): folder for path in paths for folder in _result_folders(path)}
    runs = []
    for folder in folders.values():
        poses = read_poses(folder / POSES, may_be_cut_off=True)
        if len(poses):
            runs.append(Run(folder, poses, read_events(folder / EVENTS, may_be_cut_off=True)))
    if not runs:
        raise InputError(paths[0], "it has no pose yet", "Give a result that has rows in its poses.csv.")
    return sorted(runs, key=lambda run: run.poses["t"][0])


def report_path(paths: Sequence[Path], out: Path | None) -> Path:
    """Return the file to write. Unless it is named, it is never the report of a replay or of a site."""
    if out and out.suffix.lower() in (".html", ".htm"):
        return out
    folder = out or (paths[0] if len(paths) == 1 and paths[0].is_dir() else Path())
    names = (f"report-{number}.html" if number > 1 else REPORT for number in count(1))
    return next(folder / name for name in names if _is_free(folder / name))


def headline(runs: Sequence[Run]) -> dict[str, str]:
    seconds = np.concatenate([seconds_of(run.poses) for run in runs])
    is_tracking = np.concatenate([run.poses["status"] == "tracking" for run in runs])
    counts = Counter(event.what if event.kind == journal.STATUS else event.kind for run in runs for event in run.events)
    return {
        "runs" if len(runs) > 1 else "run": str(len(runs)),
        "minutes": f"{seconds.sum() / 60:,.1f}",
        "tracking": f"{seconds[is_tracking].sum() / seconds.sum():.1%}",
        "times lost": str(counts[LOST]),
        "relocalizations": str(counts[journal.RELOCALIZED]),
        "resets": str(counts[journal.RESET]),
    }


def write_runs_report(path: Path, runs: Sequence[Run], site: Site | None) -> None:
    """Without a `site`, the map is that of the dataflow which made the latest run, if that can be found."""
    site = site or _site_of(runs[-1].folder)
    places = weak_places([run.poses for run in runs])
    drawn = runs[-MOST_DRAWN:]
    floors = sorted({floor for run in runs for floor in set(run.poses["floor"])} - {""}) or [""]
    grids = {floor: _grid_of(site, floor, runs[-1].folder) for floor in floors}
    for place in places[:MOST_ROWS]:
        if (grid := grids.get(place.floor)) and place.first_weak_pose is not None:
            place.tag_at = place_for_a_tag(place.first_weak_pose, grid)
    maps = [_map_section(drawn, places, floor, grid) for floor, grid in grids.items()]
    page = fill(
        "runs.html",
        title=escape(str(runs[0].folder) if len(runs) == 1 else f"{len(runs)} runs"),
        tiles=tiles(headline(runs)),
        span=f"From {clock_time(runs[0].poses['t'][0])} to {clock_time(max(run.poses['t'].max() for run in runs))}.",
        maps="".join(maps),
        weak=weak_section(places),
        causes=cause_section(cause_shares(*(run.poses for run in runs))),
        runs="".join(map(_run_section, drawn)),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _result_folders(path: Path) -> list[Path]:
    if path.name == POSES and path.is_file():
        return [path.parent]
    if (path / POSES).is_file():
        return [path]
    if inside := sorted(file.parent for file in path.glob(f"[!.]*/{POSES}")):
        return inside
    cause = f"it has no {POSES}" if path.exists() else "no such result"
    raise InputError(path, cause, "Name a folder of results/ or incidents/, or a replay's. A recording needs `replay`.")


def _is_free(path: Path) -> bool:
    return not path.exists() or (path.is_file() and SIGNATURE.encode() in path.read_bytes())


def _site_of(folder: Path) -> Site | None:
    """A replay keeps its dataflow in its own folder, and a robot two folders up."""
    absolute = folder.absolute()
    for home in absolute, absolute.parent.parent:
        try:
            data = read_document(home / "dataflow.yml").data
            env = data.get("env") if isinstance(data, dict) else None
            return Site(home / str(pick_settings(env or {}, Shared).get("map", FIRST_SITE)))
        except InputError:
            continue
    return None


def _grid_of(site: Site | None, floor: str, folder: Path) -> Grid | None:
    """Return a floor's grid, or else the one in an incident's recording."""
    if site:
        on_floor = Site(site.root, floor) if floor in site.floors else site
        return on_floor.drawn_grid if "grid" in on_floor.files else None
    grid = open_recording(folder).grid() if any(folder.glob("*.mcap")) else None
    if not grid:
        log.info("The map of these runs was not found. Give it with --map.")
    return grid


def _map_section(runs: Sequence[Run], places: Sequence[Place], floor: str, grid: Grid | None) -> str:
    """One run is coloured by its status, and several by which they are."""
    trajectories = []
    pins = []
    keys = {} if len(runs) > 1 else dict(STATUS_COLOURS)
    for run, colour in zip(runs, cycle(RUN_COLOURS), strict=False):
        poses = run.poses[(run.poses["floor"] == floor) & np.isfinite(run.poses["x"] + run.poses["y"])]
        if (poses["status"] != "initializing").any():  # Until then, a pose is on no map.
            poses = poses[poses["status"] != "initializing"]
        if len(poses):
            trajectories.append((poses, colour if len(runs) > 1 else None))
            pins += pins_of(run.events, run.poses, floor, clock_time)
            keys |= {str(run.folder): colour} if len(runs) > 1 else {}
    squares = [
        Square(place.x, place.y, SQUARE, place.weak_seconds / place.seconds) for place in places if place.floor == floor
    ]
    keys |= {"weak places: the darker, the more of the time": WEAK_COLOUR} if squares else {}
    keys |= event_keys([event for run in runs for event in run.events])
    drawing = draw_runs(trajectories, grid, squares, pins) if trajectories else ""
    heading = f"Floor {escape(floor)}" if floor else "On the map"
    return f'<h2>{heading}</h2>{drawing}<p class="legend">{legend(keys)} Scroll to zoom, drag to move.</p>'


def _run_section(run: Run) -> str:
    poses = run.poses
    times = poses["t"]
    timeline = Timeline(times.min(), times.max(), by_the_clock=True)
    curve = "expected", times, np.nan_to_num(np.sqrt(poses["cov_xx"] + poses["cov_yy"])), BOUND_COLOUR
    band = "status", times, poses["status"], STATUS_COLOURS
    drawing = timeline.draw([curve], [band], ticks_of(run.events, clock_time))
    keys = {"expected error": BOUND_COLOUR} | STATUS_COLOURS | event_keys(run.events)
    heading = f"<h2>{escape(str(run.folder))}, from {clock_time(times[0])}</h2>"
    return f'{heading}{drawing}<p class="legend">{legend(keys)}</p>{event_table(run.events, clock_time)}'
