"""report.html: one file that needs no network."""

import base64
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.io.results.changes import Change
from wayfix.io.results.events import BLIND, ODOMETRY, Event, refinements, source_of
from wayfix.io.results.journal import EARLIEST_CLOCK_TIME, clock_time
from wayfix.io.results.matches import MATCHES
from wayfix.io.results.votes import Opinion
from wayfix.site.grid import Grid
from wayfix.tools.report.causes import cause_section
from wayfix.tools.report.events import event_keys, event_table, pins_of, ticks_of
from wayfix.tools.report.metrics import pair
from wayfix.tools.report.svg import (
    BOUND_COLOUR,
    CHANGE_COLOURS,
    ERROR_COLOUR,
    REFERENCE_COLOUR,
    STATUS_COLOURS,
    Band,
    Timeline,
    draw_map,
)
from wayfix.tools.report.votes import STATE_COLOURS, vote_bands, vote_section

ODOMETRY_COLOURS = {"laser": "#f2c6de", "vision": "#9fd8cb", "wheels": "#7a4f2b", BLIND: "#444444"}
PALETTE = ("#56b4e9", "#cc79a7", "#0072b2", "#8c6d31", "#7f7f7f", "#b5bd3c")


def write_report(
    path: Path,
    summary: dict[str, Any],
    poses: np.ndarray,
    events: list[Event],
    reference: Floats | None,
    grid: Grid | None,
    votes: Sequence[Opinion] = (),
    changes: Sequence[Change] | None = None,
    floor: str = "",
) -> None:
    """Of a site with floors, `grid` is that of one `floor`, and the map shows only the poses on it."""
    times = poses["t"]
    expected = np.sqrt(poses["cov_xx"] + poses["cov_yy"])
    timeline = Timeline(times.min(), times.max())
    curves = [("expected", times, expected, BOUND_COLOUR)]
    keys = {"expected error": BOUND_COLOUR}
    map_keys = {status: STATUS_COLOURS[status] for status in summary["status"]}
    if reference is not None:
        ours, theirs = pair(times, reference[:, 0])
        errors = np.hypot(poses["x"][ours] - reference[theirs, 1], poses["y"][ours] - reference[theirs, 2])
        curves.append(("error", times[ours], errors, ERROR_COLOUR))
        keys["error against the reference"] = ERROR_COLOUR
        map_keys["reference"] = REFERENCE_COLOUR
    sources = dict(zip(summary["sources"], cycle(PALETTE), strict=False))
    bands: list[Band] = [
        ("status", times, poses["status"], STATUS_COLOURS),
        ("source", times, poses["source"], sources),
    ]
    keys |= _with_shares(STATUS_COLOURS, summary["status"]) | _with_shares(sources, summary["sources"])
    told = [event for event in events if event.kind == ODOMETRY]
    if any(event.what != "wheels" for event in told):
        odometry_sources = np.array([source_of(event) for event in told])
        bands.append(("odometry", np.array([event.t for event in told]), odometry_sources, ODOMETRY_COLOURS))
        keys |= _with_shares(ODOMETRY_COLOURS, summary["odometry"])
    floors = dict(zip(summary.get("floors", ()), cycle(PALETTE[::-1]), strict=False))
    if floors:
        bands.append(("floor", times, poses["floor"], floors))
        keys |= {f"floor {name}": colour for name, colour in floors.items()}
        map_keys[f"the map is of floor {floor}"] = floors[floor]
    bands += vote_bands(votes)
    keys |= STATE_COLOURS if votes else {}
    marks = poses[pair(times, np.array(refinements(events)))[0]]
    map_keys |= {f"{len(marks)} refinements": ERROR_COLOUR} if len(marks) else {}
    changed = Counter(change.kind for change in changes or ())
    map_keys |= {kind: colour for kind, colour in CHANGE_COLOURS.items() if changed[kind]}

    def in_words(time: float) -> str:
        by_the_clock = f" ({clock_time(time)})" if time > EARLIEST_CLOCK_TIME else ""
        return f"{time - timeline.first:.1f} s{by_the_clock}"

    keys |= event_keys(events)
    map_keys |= event_keys(events)
    refined_at = np.column_stack([marks["x"], marks["y"]])
    pins = pins_of(events, poses, floor, in_words)
    table = event_table(events, in_words)
    page = fill(
        "replay.html",
        title=escape(summary["recording"]),
        tiles=tiles(headline(summary)),
        notes=_notes(summary),
        map=draw_map(poses[poses["floor"] == floor], reference, grid, refined_at, changes or (), pins),
        changes="" if changes is None else f'<p id="changes">{_differences(changes, changed)}</p>',
        map_legend=legend(map_keys),
        timeline=timeline.draw(curves, bands, ticks_of(events, in_words)),
        events=table and f"<h2>Events</h2>{table}",
        timeline_legend=legend(keys),
        causes=cause_section(summary.get("causes", {})),
        votes=vote_section(votes, timeline.first),
        matches=_matches_section(path.with_name(MATCHES)),
        operators=_operator_rows(summary["nodes"]),
        samples=_samples(poses[:: len(poses) // 1500 + 1], timeline),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def fill(body: str, **parts: str) -> str:
    """The page that every report shares, round the template of this name."""
    frame, inside = (Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("page.html", body))
    return Template(frame.replace("$body", inside)).substitute(parts)


def tiles(figures: Mapping[str, str]) -> str:
    return "".join(f"<div><b>{value}</b>{name}</div>" for name, value in figures.items())


def headline(summary: dict[str, Any]) -> dict[str, str]:
    """The few figures that say how a run went."""
    figures = {}
    if error := summary.get("error"):
        figures = {f"{key} error": f"{error[key]:.3f} m" for key in ("median", "mean", "p95")}
        figures["over 0.5 m off"] = f"{error['lost']:.1%}"
        if "right_but_unsure" in error:
            figures["wrong but sure"] = f"{error['wrong_but_sure']:.1%}"
            figures["right but unsure"] = f"{error['right_but_unsure']:.1%}"
    if "vision" in summary["odometry"]:
        figures["on vision"] = f"{summary['odometry']['vision']:.1%}"
    if "most_people" in summary:
        figures["most people seen"] = str(summary["most_people"])
    return figures | {
        "tracking": f"{summary['status'].get('tracking', 0):.1%}",
        "poses": f"{summary['poses']:,}",
        "real time": f"{summary['duration'] / summary['elapsed']:.3g} x",
    }


def _notes(summary: dict[str, Any]) -> str:
    notes = [] if summary["complete"] else ["The run was interrupted: this is the result so far."]
    notes += summary["warnings"]
    left_out = [
        f"Left out {node}: {why}." for node, why in (*summary.get("unused", {}).items(), *summary["left_out"].items())
    ]
    shown, folded = ("".join(f"<li>{escape(note)}</li>" for note in group) for group in (notes, left_out))
    folded = f"<details><summary>What was left out, and why</summary><ul>{folded}</ul></details>" if folded else ""
    return f"<div id='notes'><ul>{shown}</ul>{folded}</div>"


def _differences(changes: Sequence[Change], counts: Counter[str]) -> str:
    if not changes:
        return "The laser found no difference between the building and the map."
    return (
        f"The building differs from the map in {len(changes):,} cells of {changes[0].size:g} m: in {counts['new']:,} "
        f"something new stands, in {counts['gone']:,} a mapped thing is gone, and in {counts['see-through']:,} "
        "the laser sees through a mapped wall, as through glass."
    )


def _matches_section(sheet: Path) -> str:
    if not sheet.exists():
        return ""
    data = base64.b64encode(sheet.read_bytes()).decode()
    return (
        "<h2>What the camera matched</h2><p>Green points of the map were found. Orange ones were looked for and "
        "missed: they are hidden, have changed, or were mapped from too far aside.</p>"
        f'<img id="matches" alt="Pictures with their matches" width="100%" src="data:image/jpeg;base64,{data}">'
    )


def _with_shares(colours: Mapping[str, str], shares: Mapping[str, float]) -> dict[str, str]:
    return {f"{word} {shares[word]:.1%}": colour for word, colour in colours.items() if word in shares}


def legend(colours: Mapping[str, str]) -> str:
    return " ".join(f'<span><i style="background:{hue}"></i>{escape(name)}</span>' for name, hue in colours.items())


def _operator_rows(nodes: dict[str, dict[str, Any]]) -> str:
    longest = max((work["seconds"] for work in nodes.values()), default=0.0) or 1.0
    return "\n".join(
        f"<tr><td>{escape(name)}</td><td>{work['handled']:,}</td><td>{work['seconds']:.2f}</td>"
        f"<td>{1000 * work['seconds'] / max(work['handled'], 1):.3f}</td><td>{sum(work['dropped'].values())}</td>"
        f'<td><div style="width:{work["seconds"] / longest:.1%}"></div></td></tr>'
        for name, work in nodes.items()
    )


def _status_of(pose: np.void) -> str:
    return f"{pose['status']} ({pose['cause']})" if pose["cause"] else str(pose["status"])


def _samples(poses: np.ndarray, timeline: Timeline) -> str:
    """For the pointer: each moment's place on the timeline and on the map, and its description."""
    rows = [
        [
            round(left, 1),
            round(pose["x"], 3),
            round(-pose["y"], 3),
            f"{pose['t'] - timeline.first:.1f} s: x {pose['x']:.2f} m, y {pose['y']:.2f} m, yaw {pose['yaw']:.2f} rad, "
            f"{_status_of(pose)}, reliability {pose['reliability']:.2f}, from {pose['source']}",
        ]
        for left, pose in zip(timeline.across(poses["t"]).tolist(), poses, strict=True)
    ]
    return json.dumps(rows).replace("<", "\\u003c")
