"""`wayfix replay` and `wayfix demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from wayfix.cli.console import progress_bar, show_figures
from wayfix.errors import InputError

Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Map = Annotated[Path | None, Option("--map", metavar="MAP", help="A ROS map's YAML file, or a site folder.")]
Start = Annotated[str | None, Option(metavar="X,Y,YAW", help="The first pose, in metres and radians.")]
Reference = Annotated[Path | None, Option(metavar="FILE.tum", help="The true trajectory, to score against.")]
DataflowFile = Annotated[Path | None, Option(metavar="FILE", help="Your own dataflow; its drivers are replaced.")]
RobotFile = Annotated[Path | None, Option(metavar="FILE", help="Mounts to use instead of the recording's.")]
Swaps = Annotated[list[str] | None, Option(metavar="OLD=NEW", help="Replace a node by an operator or a .py file.")]
Without = Annotated[list[str] | None, Option(metavar="ID", help="Leave out a node or a stream.")]
Sets = Annotated[list[str] | None, Option("--set", metavar="ID.KEY=VALUE", help="Change a node's setting.")]
Speed = Annotated[float | None, Option(metavar="FACTOR", help="Times real time, instead of full speed.")]
Seed = Annotated[int | None, Option(metavar="N", help="The same seed gives the same result.")]


def replay(
    recording: Annotated[Path, Argument(help="A CARMEN log, a KITTI or EuRoC folder, or a side-by-side video.")],
    out: Out,
    map_: Map = None,
    start: Start = None,
    reference: Reference = None,
    dataflow: DataflowFile = None,
    robot: RobotFile = None,
    swap: Swaps = None,
    without: Without = None,
    set_: Sets = None,
    speed: Speed = None,
    seed: Seed = None,
) -> None:
    """Run a recording through the dataflow.

    With no --start the robot is searched for; with no --map you get odometry.
    """
    from wayfix.replay import run
    from wayfix.replay.plan import Options

    options = Options(map_, start, reference, dataflow, robot, swap or [], without or [], set_ or [], speed, seed)
    with progress_bar() as on_progress:
        summary = run.replay(recording, out, options, on_progress)
    _conclude(summary, out)


def demo(
    scenario: Annotated[str, Argument(help="A scenario's name, or its YAML file.")] = "lab",
    people: Annotated[int | None, Option(metavar="N", help="How many people walk about.")] = None,
    out: Out = Path("results/demo"),
    map_: Map = None,
    start: Start = None,
    reference: Reference = None,
    dataflow: DataflowFile = None,
    robot: RobotFile = None,
    swap: Swaps = None,
    without: Without = None,
    set_: Sets = None,
    speed: Speed = None,
    seed: Seed = None,
) -> None:
    """Localize a simulated robot among people, through Dora, and write a report."""
    from wayfix.replay import run
    from wayfix.replay.plan import Options
    from wayfix.simulation.scenario import MAX_PEOPLE

    if people is not None and not 0 <= people <= MAX_PEOPLE:
        raise InputError(f"--people {people}", "it is out of range", f"Give 0 to {MAX_PEOPLE}.")
    options = Options(map_, start, reference, dataflow, robot, swap or [], without or [], set_ or [], speed, seed)
    with progress_bar() as on_progress:
        summary = run.demo(scenario, people, out, options, on_progress)
    _conclude(summary, out)


def _conclude(summary: dict[str, Any], out: Path) -> None:
    from wayfix.replay.folder import REPORT
    from wayfix.results.report import headline

    ending = "" if summary["complete"] else ", until interrupted"
    print(f"{summary['recording']}: {summary['duration']:.0f} s in {summary['elapsed']:.1f} s{ending}")
    show_figures(headline(summary) | {"report": out / REPORT})
    if not summary["complete"]:
        raise typer.Exit(130)
