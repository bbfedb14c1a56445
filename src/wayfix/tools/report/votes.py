"""The report's part on which sensor the arbiter stopped believing, and why."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import groupby

import numpy as np

from wayfix.io.results.votes import Opinion, by_sensor, state_shares
from wayfix.tools.report.svg import Band

STATE_COLOURS = {
    "active": "#8fcfb0",
    "abstaining": "#d5d9e0",
    "silent": "#9aa1ad",
    "rejected": "#b0127a",
    "failed": "#000",
}
MOST_LISTED = 8


def vote_bands(votes: Sequence[Opinion]) -> list[Band]:
    return [
        (sensor, np.array([o.t for o in opinions]), np.array([o.state for o in opinions]), STATE_COLOURS)
        for sensor, opinions in by_sensor(votes).items()
    ]


def vote_section(votes: Sequence[Opinion], first: float) -> str:
    if not votes:
        return ""
    sensors = by_sensor(votes)
    shares = state_shares(votes)
    names = [f"<th>{escape(name)}</th>" for name in sensors]
    rows = [["<th>localizer</th>", *(f"<th>{state}</th>" for state in STATE_COLOURS), *names]]
    for (name, opinions), heading in zip(sensors.items(), names, strict=True):
        states = (f"<td>{shares[name].get(state, 0):.1%}</td>" for state in STATE_COLOURS)
        rows.append([heading, *states, *_correlations(opinions, sensors)])
    html = (
        "<h2>The vote</h2><p class='legend'>Time in each state, and the mean correlation with each of the others.</p>"
    )
    html += _table("vote", rows)
    spells = [spell for opinions in sensors.values() for spell in _spells(opinions)]
    if longest := sorted(spells, key=lambda spell: spell[0].t - spell[-1].t)[:MOST_LISTED]:
        rows = [["<th>not believed</th><th>from</th><th>to</th>", *names]]
        for spell in sorted(longest):
            span = (f"<td>{opinion.t - first:.1f} s</td>" for opinion in (spell[0], spell[-1]))
            rows.append(
                [f"<td>{escape(spell[0].sensor)}, {escape(spell[0].state)}</td>", *span, *_correlations(spell, sensors)]
            )
        html += "<p class='legend'>The longest spells, with the correlations during them.</p>" + _table(
            "rejected", rows
        )
    return html


def _spells(opinions: list[Opinion]) -> Iterator[list[Opinion]]:
    return (list(run) for state, run in groupby(opinions, lambda o: o.state) if state in ("rejected", "failed"))


def _correlations(opinions: list[Opinion], others: Iterable[str]) -> Iterator[str]:
    for other in others:
        values = [opinion.correlations[other] for opinion in opinions if other in opinion.correlations]
        yield f"<td{' class=against' * (sum(values) < 0)}>{np.mean(values):.2f}</td>" if values else "<td></td>"


def _table(name: str, rows: list[list[str]]) -> str:
    return f"<table id='{name}'>" + "".join(f"<tr>{''.join(row)}</tr>" for row in rows) + "</table>"
