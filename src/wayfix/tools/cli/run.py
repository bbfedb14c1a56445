"""`wayfix replay`, `demo` and `simulate`."""

import logging
import shlex
from collections.abc import Callable
from dataclasses import replace
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from wayfix.tools.cli.console import progress_bar, show_figures, show_lines

if TYPE_CHECKING:
    from wayfix.tools.replay.plan import Options

ScenarioName = Annotated[str, Argument(help="A scenario's name or YAML file, or `random` to draw one by the seed.")]
Kind = Annotated[bool, Option("--kind", help="With true mounts and clocks, prompt messages and white noise.")]
PeopleCount = Annotated[int | None, Option(metavar="N", help="How many people walk about.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Map = Annotated[Path | None, Option("--map", metavar="MAP", help="A ROS map's YAML file, or a site folder.")]
Start = Annotated[str | None, Option(metavar="X,Y,YAW", help="The first pose, in metres and radians, or its name.")]
StartFloor = Annotated[str | None, Option(metavar="NAME", help="The floor that the robot starts on.")]
Since = Annotated[str | None, Option("--from", metavar="TIME", help="Begin here: seconds in, or a clock time.")]
Until = Annotated[str | None, Option("--to", metavar="TIME", help="End here. Before --from, it cuts out a stretch.")]
Reference = Annotated[Path | None, Option(metavar="FILE.tum", help="The true trajectory, to score against.")]
DataflowFile = Annotated[Path | None, Option(metavar="FILE", help="Your own dataflow; its drivers are replaced.")]
RobotFile = Annotated[Path | None, Option(metavar="FILE", help="Mounts to use instead of the recording's.")]
Swaps = Annotated[list[str] | None, Option(metavar="OLD=NEW", help="Replace a node by an operator or a .py file.")]
Without = Annotated[list[str] | None, Option(metavar="ID", help="Leave out a node or a stream.")]
Sets = Annotated[list[str] | None, Option("--set", metavar="ID.KEY=VALUE", help="Change a node's setting.")]
Speed = Annotated[float | None, Option(metavar="FACTOR", help="Times real time, instead of full speed.")]
Record = Annotated[bool, Option("--record", help="Also write what is played to recording.mcap.")]
View = Annotated[bool, Option("--view", help="Serve a live view to Rerun.")]
Topics = Annotated[list[str] | None, Option(metavar="ROLE=TOPIC", help="Choose among a bag's topics.")]
Smooth = Annotated[bool, Option("--smooth", help="Also write the pose for a controller to smooth.csv.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Say why each stream and operator is left out.")]
Seed = Annotated[int | None, Option(metavar="N", help="The same seed gives the same result.")]


def _options(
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
    record: Record = False,
    view: View = False,
    verbose: Verbose = False,
    floor: StartFloor = None,
    smooth: Smooth = False,
) -> "Options":
    from wayfix.tools.replay.plan import Options

    if verbose:
        logging.getLogger("wayfix.tools.replay").setLevel(logging.DEBUG)
    changes = (swap or [], without or [], set_ or [])
    sinks = ["recorder"] * record + ["viewer"] * view
    return Options(map_, start, reference, dataflow, robot, *changes, speed, seed, sinks, floor, smooth=smooth)


def _with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's flags from its signature, so `**flags` is replaced there by those of `_options`."""
    own = [each for each in signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]
    vars(command)["__signature__"] = Signature([*own, *signature(_options).parameters.values()])
    return command


@_with_options
def replay(
    recording: Annotated[
        Path, Argument(help="A bag, a CARMEN or NMEA log, a CSV, KITTI, EuRoC or TUM folder, or a video.")
    ],
    out: Out,
    topic: Topics = None,
    since: Since = None,
    until: Until = None,
    in_order: Annotated[bool, Option("--in-order", help="Sort the poses by their stamps, for interpolating.")] = False,
    **flags: Any,
) -> None:
    """Run a recording through the dataflow.

    With no --start the robot is searched for; with no --map you get odometry.
    """
    from wayfix.tools.replay import run
    from wayfix.tools.replay.plan import parse_topics

    options = replace(_options(**flags), since=since, until=until, in_order=in_order)
    with progress_bar() as on_progress:
        summary = run.replay(recording, parse_topics(topic or []), out, options, on_progress)
    _conclude(summary, out)


@_with_options
def demo(
    scenario: ScenarioName = "lab",
    people: PeopleCount = None,
    out: Out = Path("results/demo"),
    kind: Kind = False,
    **flags: Any,
) -> None:
    """Localize a simulated robot among people, through Dora, and write a report."""
    with progress_bar("Driving") as on_progress:
        from wayfix.tools.replay import run

        summary = run.demo(scenario, people, out, _options(**flags), on_progress, kind=kind)
    _conclude(summary, out)


def simulate(
    scenario: ScenarioName, out: Out, people: PeopleCount = None, seed: Seed = None, kind: Kind = False
) -> None:
    """Write a simulated drive as recording.mcap, site/, robot.yaml, reference.tum and start.txt."""
    from wayfix.simulation.export import export
    from wayfix.simulation.scenario import load_scenario
    from wayfix.simulation.simulation import Simulation

    with progress_bar() as on_progress:
        export(Simulation(load_scenario(scenario, people, seed or 0, kind=kind), seed or 0), out, on_progress)
    start = (out / "start.txt").read_text().strip()
    replay = "wayfix", "replay", out / "recording.mcap", "--map", out / "site", "--start", start
    print(f"Replay it with:\n  {shlex.join(map(str, (*replay, '--out', out / 'result')))}")


def _conclude(summary: dict[str, Any], out: Path) -> None:
    from wayfix.tools.replay.folder import REPORT
    from wayfix.tools.report.causes import closing_lines
    from wayfix.tools.report.page import headline

    ending = "" if summary["complete"] else ", until interrupted"
    print(f"{summary['recording']}: {summary['duration']:.0f} s in {summary['elapsed']:.1f} s{ending}")
    show_figures(headline(summary) | ({"report": out / REPORT} if summary["poses"] else {"results": out}))
    show_lines(closing_lines(summary))
    if not summary["complete"]:
        raise typer.Exit(130)
