"""The report's two drawings: the map, and the timeline."""

import base64
import html
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.files.images import encode_png
from wayfix.io.results.changes import Change
from wayfix.io.results.journal import EARLIEST_CLOCK_TIME
from wayfix.mapping.trajectory import Trajectory
from wayfix.site.grid import Grid
from wayfix.site.ros_map import picture

STATUS_COLOURS = {"tracking": "#1a8a5a", "degraded": "#e69f00", "lost": "#d1342f", "initializing": "#8862c9"}
REFERENCE_COLOUR = "#4472c4"
ERROR_COLOUR = "#1d2430"
BOUND_COLOUR = "#9db7e8"
CLOSURE_COLOUR = "#6f9be8"
WEAK_COLOUR = "#f76707"
CHANGE_COLOURS = {"new": "#d6249f", "gone": "#8c510a", "see-through": "#00b8e6"}
MOST_POINTS = 6000
LARGEST_PICTURE = 3000
LONGEST_STEP = 3.0  # m that are drawn as a path. More is a recovery, or the start of another segment.
# The edges of the timeline's plot.
LEFT = 84
RIGHT = 990
TOP = 10
BOTTOM = 190
CLOCK_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200  # s between labels
DAY = 86_400  # s

Band = tuple[str, Floats, np.ndarray, Mapping[str, str]]  # a name, times, a word for each, the words' colours


class Pin(NamedTuple):
    """An event on the map."""

    x: float
    y: float
    colour: str
    title: str


class Tick(NamedTuple):
    """An event on the timeline."""

    t: float
    colour: str
    title: str


class Square(NamedTuple):
    """A weak place, by its centre."""

    x: float
    y: float
    side: float
    share: float
    """Of the time there for which the pose was weak."""


def draw_map(
    poses: np.ndarray,
    reference: Floats | None,
    grid: Grid | None,
    marks: Floats,
    changes: Sequence[Change] = (),
    pins: Sequence[Pin] = (),
) -> str:
    """In metres, with y negated, as SVG's runs downwards."""
    points = np.column_stack([poses["x"], -poses["y"]])
    shown = points
    parts = [_picture(grid)] if grid else []
    parts += _changes(changes)
    if reference is not None:
        truth = reference[:: len(reference) // MOST_POINTS + 1, 1:3] * (1, -1)
        shown = np.vstack([points, truth])
        parts.append(_line(truth, REFERENCE_COLOUR, 3.5, 'id="reference" opacity=".45"'))
    parts += _trajectory(poses)
    for mark in marks[:: len(marks) // MOST_POINTS + 1] * (1, -1):
        parts.append(_line(np.array([mark, mark]), ERROR_COLOUR, 4, 'class="mark" stroke-linecap="round"'))
    parts += map(_pin, pins)
    parts.append(_line(points[[0, 0]], ERROR_COLOUR, 11, 'id="robot" stroke-linecap="round"'))
    return _framed(parts, shown, grid)


def draw_runs(
    runs: Sequence[tuple[np.ndarray, str | None]], grid: Grid | None, squares: Sequence[Square], pins: Sequence[Pin]
) -> str:
    """Each run is its poses and its colour. One with no colour is coloured by its status."""
    parts = [_picture(grid)] if grid else []
    for x, y, side, share in squares:
        place = f'x="{x - side / 2:g}" y="{-y - side / 2:g}" width="{side:g}" height="{side:g}"'
        parts.append(f'<rect class="weak" {place} fill="{WEAK_COLOUR}" opacity="{0.15 + 0.5 * share:.2f}"/>')
    for poses, colour in runs:
        parts += _trajectory(poses, colour)
    parts += map(_pin, pins)
    shown = np.vstack([np.column_stack([poses["x"], -poses["y"]]) for poses, _ in runs])
    return _framed(parts, shown, grid)


def _trajectory(poses: np.ndarray, colour: str | None = None) -> Iterator[str]:
    points = np.column_stack([poses["x"], -poses["y"]])
    jumps = np.hypot(*np.diff(points, axis=0).T) > LONGEST_STEP
    stride = len(points) // MOST_POINTS + 1
    for start, end in _runs(poses["status"], jumps):
        run = points[start : end + (end < len(points) and not jumps[end - 1])]
        its_colour = colour or STATUS_COLOURS.get(poses["status"][start], ERROR_COLOUR)
        yield _line(np.vstack([run[::stride], run[-1:]]), its_colour, 1.6, 'class="trajectory"')


def _pin(pin: Pin) -> str:
    place = np.array([[pin.x, -pin.y]] * 2)
    dots = _line(place, "white", 13) + _line(place, pin.colour, 9)
    return f'<g class="pin" stroke-linecap="round"><title>{html.escape(pin.title)}</title>{dots}</g>'


def draw_drive(trajectory: Trajectory, grid: Grid | None) -> str:
    shown = points = trajectory.poses[:: len(trajectory.poses) // MOST_POINTS + 1, :2] * (1, -1)
    parts = [_picture(grid)] if grid else []
    parts += [_line(ends * (1, -1), CLOSURE_COLOUR, 0.6, 'class="closure"') for ends in trajectory.closures]
    steps = np.hypot(*np.diff(points, axis=0).T)
    breaks = np.flatnonzero(steps > max(LONGEST_STEP, 2 * np.median(steps) if len(steps) else 0)) + 1
    parts += [_line(run, STATUS_COLOURS["tracking"], 1.6, 'class="trajectory"') for run in np.split(points, breaks)]
    for place in dict.fromkeys([*trajectory.unsure, *trajectory.doubtful]):
        colour = STATUS_COLOURS["lost" if place in trajectory.doubtful else "degraded"]
        more = 'class="unsure" stroke-linecap="round" opacity=".5"'
        parts.append(_line(np.array([[place.x, -place.y]] * 2), colour, 22, more))
    if grid:
        shown = grid.to_map(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * grid.cells.shape[::-1]) * (1, -1)
    return _framed(parts, shown, grid)


def _framed(parts: list[str], shown: Floats, grid: Grid | None) -> str:
    low = shown.min(axis=0)
    high = shown.max(axis=0)
    margin = 2.0 + 0.05 * (high - low).max()
    x, y = low - margin
    width, height = high - low + 2 * margin
    view = f'viewBox="{x:.2f} {y:.2f} {width:.2f} {height:.2f}" class="{"" if grid else "bare"}"'
    return f'<svg id="map" role="img" aria-label="The trajectory on the map" {view}>{"".join(parts)}</svg>'


class Timeline:
    """Metres on a logarithmic axis against time, above coloured bands."""

    def __init__(self, first: float, last: float, *, by_the_clock: bool = False) -> None:
        """Unless it is `by_the_clock`, and its times are a clock's, it shows the seconds from the first."""
        self.first = first
        self.span = max(last - first, 1e-3)
        self._by_the_clock = by_the_clock and first > EARLIEST_CLOCK_TIME

    def across(self, times: Floats) -> Floats:
        return np.asarray(LEFT + (RIGHT - LEFT) * np.clip((times - self.first) / self.span, 0, 1))

    def draw(self, curves: list[tuple[str, Floats, Floats, str]], bands: list[Band], ticks: Sequence[Tick] = ()) -> str:
        """Each curve is an id, times, metres and a colour."""
        parts = []
        for metres in (0.001, 0.01, 0.1, 1, 10):
            y = float(_height(np.array(metres)))
            parts.append(_line(np.array([[LEFT, y], [RIGHT, y]]), "#e3e6eb", 1))
            parts.append(f'<text x="{LEFT - 8}" y="{y + 4:.0f}" text-anchor="end">{metres:g} m</text>')
        for name, times, values, colour in curves:
            # The worst of each pixel column, so that thinning hides no spike.
            columns, index = np.unique(self.across(times).round(), return_inverse=True)
            worst = np.zeros(len(columns))
            np.maximum.at(worst, index, values)
            parts.append(_line(np.column_stack([columns, _height(worst)]), colour, 1.2, f'id="{name}"'))
        y = BOTTOM + 8
        for band in bands:
            parts += self._band(band, y)
            y += 20
        for tick in ticks:
            x = self.across(np.array(tick.t))
            shape = f'<path d="M{x:.1f} {y - 6}V{TOP}l-4 -8h8l-4 8" stroke="{tick.colour}" fill="{tick.colour}"/>'
            parts.append(f'<g class="tick"><title>{html.escape(tick.title)}</title>{shape}</g>')
        for time, text in self._clock_labels() if self._by_the_clock else self._second_labels():
            x = self.across(np.array(time))
            parts.append(f'<text x="{x:.0f}" y="{y + 12}" text-anchor="middle">{text}</text>')
        parts.append(f'<line id="cursor" y1="{TOP}" y2="{y}" stroke="#566070" transform="translate(-9)"/>')
        label = 'role="img" aria-label="Error and status over time"'
        return f'<svg id="timeline" {label} viewBox="0 0 1000 {y + 18}">{"".join(parts)}</svg>'

    def _second_labels(self) -> Iterator[tuple[float, str]]:
        step = min(s * 10.0**e for e in range(-3, 12) for s in (1, 2, 5) if s * 10.0**e >= self.span / 10)
        for seconds in np.arange(0, self.span * 0.98, step).tolist():
            yield self.first + seconds, f"{seconds:g} s"

    def _clock_labels(self) -> Iterator[tuple[float, str]]:
        step = next((step for step in CLOCK_STEPS if step >= self.span / 10), DAY * math.ceil(self.span / DAY / 10))
        form = "%H:%M:%S" if step < 60 else "%H:%M" if step < DAY else "%Y-%m-%d"
        for time in np.arange(step * math.ceil(self.first / step), self.first + self.span * 0.98, step).tolist():
            yield time, datetime.fromtimestamp(time).astimezone().strftime(form)

    def _band(self, band: Band, y: int) -> Iterator[str]:
        name, times, words, colours = band
        yield f'<text x="{LEFT - 8}" y="{y + 11}" text-anchor="end">{html.escape(name)}</text><g id="{name}">'
        lefts = np.append(np.maximum.accumulate(self.across(times)), RIGHT)
        for word, colour in colours.items():  # later ones are drawn on top, however brief
            runs = [(lefts[a], lefts[b]) for a, b in _runs(words) if words[a] == word]
            outline = "".join({f"M{a:.1f} {y}h{max(b - a, 0.5):.1f}v14H{a:.1f}z": 0 for a, b in runs})
            yield f'<path d="{outline}" fill="{colour}"/>' if runs else ""
        yield "</g>"


def _changes(changes: Sequence[Change]) -> Iterator[str]:
    for kind, colour in CHANGE_COLOURS.items():
        cells = [change[1:] for change in changes if change.kind == kind]
        if outline := "".join(f"M{x - s / 2:.2f} {-y - s / 2:.2f}h{s:g}v{s:g}h{-s:g}z" for x, y, s in cells):
            yield f'<path id="{kind}" d="{outline}" fill="{colour}" opacity=".7"/>'


def _height(metres: Floats) -> Floats:
    return np.asarray(BOTTOM - (BOTTOM - TOP) * (np.log10(np.clip(metres, 0.001, 10)) + 3) / 4)


def _runs(words: np.ndarray, breaks: np.ndarray | bool = False) -> list[tuple[int, int]]:
    edges = [0, *(np.flatnonzero((words[1:] != words[:-1]) | breaks) + 1).tolist(), len(words)]
    return list(pairwise(edges))


def _line(points: Floats, colour: str, width: float, more: str = "") -> str:
    text = " ".join(f"{x:.3f},{y:.3f}" for x, y in points.tolist())
    return f'<polyline points="{text}" stroke="{colour}" stroke-width="{width}" {more}/>'


def _picture(grid: Grid) -> str:
    image = picture(grid)
    height, width = (size * grid.resolution for size in image.shape)
    if (shrink := math.ceil(max(image.shape) / LARGEST_PICTURE)) > 1:
        cv2.erode(image, np.ones((shrink, shrink), np.uint8), image)  # so that thin walls survive
        image = image[shrink // 2 :: shrink, shrink // 2 :: shrink]
    x, y, yaw = grid.origin
    place = f'transform="translate({x} {-y}) rotate({-math.degrees(yaw)})"'
    place += f' y="{-height}" width="{width}" height="{height}"'
    data = base64.b64encode(encode_png(image)).decode()
    return f'<image {place} preserveAspectRatio="none" href="data:image/png;base64,{data}"/>'
