"""Why a run was not `tracking`: for its summary, its report and the closing lines of a replay."""

from html import escape
from typing import Any

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.causes import remedy_for

LONGEST_ROW = 5.0  # s that one pose can stand for. A longer gap is between two parts of the recording.
MOSTLY = 0.8  # of the poses. With fewer `tracking`, a replay ends by saying why.
MOST_TOLD = 3  # causes in those lines

Causes = dict[str, dict[str, Any]]  # for each cause, its `share` and its `remedy`


def seconds_of(poses: np.ndarray) -> Floats:
    """Return the time that each pose stands for. It lasts until the next."""
    seconds = np.clip(np.diff(poses["t"], append=poses["t"][-1:]), 0.0, LONGEST_ROW)
    return np.asarray(seconds) if seconds.any() else np.ones(len(poses))


def cause_shares(*runs: np.ndarray) -> Causes:
    """Return each cause's share of the time of some runs' poses, and its remedy, the largest first."""
    seconds = np.concatenate([seconds_of(poses) for poses in runs])
    causes = np.concatenate([poses["cause"] for poses in runs])
    shares = {cause: seconds[causes == cause].sum() / seconds.sum() for cause in set(causes) - {""}}
    ordered = sorted(shares, key=lambda cause: (-shares[cause], cause))
    return {cause: {"share": round(float(shares[cause]), 4), "remedy": remedy_for(cause)} for cause in ordered}


def cause_section(causes: Causes) -> str:
    """Return the report's table, or nothing if the run was `tracking` throughout."""
    if not causes:
        return ""
    rows = "".join(
        f"<tr><td>{escape(cause)}</td><td>{each['share']:.1%}</td><td>{escape(each['remedy'])}</td></tr>"
        for cause, each in causes.items()
    )
    header = "<tr><th>cause</th><th>share of the time</th><th>remedy</th></tr>"
    return f'<h2>Why it was not tracking</h2>\n<table id="causes">{header}{rows}</table>'


def closing_lines(summary: dict[str, Any]) -> list[str]:
    """Return a line for each of the main causes, or none if the robot was mostly `tracking`."""
    if summary["status"].get("tracking", 0.0) >= MOSTLY:
        return []
    return [
        f"Not tracking for {each['share']:.1%} of the time: {cause}. {each['remedy']}".rstrip()
        for cause, each in list(summary["causes"].items())[:MOST_TOLD]
    ]
