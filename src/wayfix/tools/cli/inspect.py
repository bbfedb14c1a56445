"""`wayfix info`, `eval` and `report`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wayfix.tools.cli.console import show_figures

AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def info(
    path: Annotated[Path, Argument(help="A recording, map, site or robot file.")], as_json: AsJson = False
) -> None:
    """Say what a file holds."""
    from wayfix.tools.describe import describe

    _show(describe(path), as_json)


def evaluate(
    result: Annotated[Path, Argument(help="A result folder, or a TUM trajectory.")],
    reference: Annotated[Path, Argument(help="The true trajectory, as a TUM file.")],
    as_json: AsJson = False,
) -> None:
    """Score a result against a reference: errors in metres and radians, the rest as shares. Nothing is aligned."""
    from wayfix.tools.report import metrics

    _show(metrics.evaluate(result, reference), as_json)


def _show(facts: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    lines: dict[str, str] = {}
    for key, value in facts.items():
        if key == "streams":
            lines |= {f"stream {s['name']}": f"{s['count']:,} x {s['kind']}" for s in value}
        elif key == "topics":
            for topic in value:
                use = f"{'used as' if topic['used'] else 'not used:'} {topic['why']}"
                lines.pop(f"stream {topic['name']}", None)
                held = f"{topic['count']:,} x {topic['type']}, " if topic["count"] else ""
                lines[topic["name"] + " " * (topic["name"] in lines)] = held + use
        else:
            lines[key] = _in_words(value)
    show_figures(lines)


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{k} ({_in_words(v)})" if isinstance(v, dict) else f"{k} {_in_words(v)}" for k, v in value.items()
        )
    if isinstance(value, list):
        return ", ".join(map(_in_words, value))
    return f"{value:.4f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)


def report(
    results: Annotated[
        list[Path], Argument(metavar="RESULT...", help="Live runs, incidents or replays, or folders that hold them.")
    ],
    out: Annotated[Path | None, Option(metavar="FILE.html", help="Instead of report.html, in or beside them.")] = None,
    map_: Annotated[Path | None, Option("--map", metavar="MAP", help="Instead of their dataflow's map.")] = None,
) -> None:
    """Report on runs by the clock, with their events, and show where the pose has been weak."""
    from wayfix.site.layers import Site
    from wayfix.tools.report.runs import headline, read_runs, report_path, write_runs_report

    site = Site(map_) if map_ else None
    runs = read_runs(results)
    path = report_path(results, out)
    write_runs_report(path, runs, site)
    show_figures(headline(runs) | {"report": str(path)})
