"""The rows that a spreadsheet adds to a table of places: totals, averages and the like."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import fmean, median

from wayfix.core.errors import InputError
from wayfix.core.files.tables import Row

log = logging.getLogger(__name__)

Place = tuple[float, float]
Statistic = Callable[[Sequence[float]], float]

TOTAL = (
    r"(grand |sub[- ]?)?(totals?|sum)|(gesamt|zwischen)?summe|gesamt|somme|totale|totaal|summ?a|итого|合計|合计|总计"
)
LABELS: dict[str, tuple[Statistic, ...]] = {
    TOTAL: (sum, len, fmean),
    "count|anzahl": (len,),
    "average|avg|mean|mittelwert|moyenne|平均": (fmean,),
    "median": (median,),
    "min(imum)?": (min,),
    "max(imum)?": (max,),
}
ROUNDING = 0.051  # of a figure that is shown with one decimal


def without_summaries(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows of `id,x,y` that are places.

    A place may be called Max, so a label counts only where x and y are absent or sum up the rows above. A bare Total
    with no place below it counts whatever its figures, which may be out of date.
    """
    above: list[Place] = []
    totals: list[Row] = []
    group = 0  # where the places since the last summary begin
    for row in rows:
        label = (row.cells.get("id") or next(filter(None, row.cells.values()), "")).casefold()
        if _sums_up(row, label, above, group):
            _skip(row)
            group = len(above)
        elif re.fullmatch(rf"\W*({TOTAL})\W*", label):
            totals.append(row)
        else:
            for place in (*totals, row):
                yield place
                above.append((place.number("x"), place.number("y")))
            totals.clear()
    for row in totals:
        _skip(row)


def _sums_up(row: Row, label: str, above: list[Place], group: int) -> bool:
    named = [s for words, statistics in LABELS.items() if re.search(rf"\b({words})\b", label) for s in statistics]
    if not named and row.cells.get("id"):
        return False
    figures = {axis: figure for axis, column in enumerate("xy") if (figure := _figure(row, column)) is not None}
    if not figures:
        return bool(named)
    return any(
        all(math.isclose(statistic([p[axis] for p in places]), f, abs_tol=ROUNDING) for axis, f in figures.items())
        for places in (above, above[group:])
        if len(places) > (not named)  # without a label, the sum of one row is more likely a slip
        for statistic in named or [sum]
    )


def _figure(row: Row, column: str) -> float | None:
    try:
        return row.number(column)
    except InputError:
        return None


def _skip(row: Row) -> None:
    log.warning(f"{row.path}, line {row.line}: this is taken for a summary. If it is a place, give it another id.")
