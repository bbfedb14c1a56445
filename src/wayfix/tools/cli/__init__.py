"""The `wayfix` command. Each command imports what it needs after its arguments are parsed."""

import signal
import sys
from typing import Annotated

import typer

from wayfix.core.errors import InputError, NodeFailedError
from wayfix.tools.cli import calibrate, inspect, maps, project, ros2, run, tags
from wayfix.tools.cli.console import show_error, show_log

app = typer.Typer(
    help="Robot localization that holds among people and says when it is lost.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (run.demo, run.replay, run.simulate, calibrate.calibrate, inspect.info, inspect.report, tags.tags):
    app.command()(command)
for robot_command in (project.init, project.check, project.run, project.pack):
    app.command()(robot_command)
app.command(context_settings={"ignore_unknown_options": True})(project.pose)  # a pose may start with a minus
app.command(context_settings={"ignore_unknown_options": True, "allow_extra_args": True})(ros2.ros2)
app.command("eval")(inspect.evaluate)
app.add_typer(maps.app, name="map")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"wayfix {version('wayfix')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _end_in_order(number: int, _: object) -> None:
    """Leave by an exception, so that each draft is removed on the way out."""
    sys.exit(128 + number)


def main() -> None:
    show_log()
    for number in signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) is not signal.SIG_IGN:  # which nohup asks for
            signal.signal(number, _end_in_order)
    try:
        app()
    except (InputError, NodeFailedError) as error:
        show_error(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
