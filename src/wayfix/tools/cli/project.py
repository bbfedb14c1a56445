"""`wayfix init`, `check`, `run`, `pack` and `pose`: the commands for a real robot."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import show_figures, show_lines

DATAFLOW = Path("dataflow.yml")
STALE_POSE = 2.0  # s, after which a pose is printed with its age
DataflowFile = Annotated[Path, Argument(help="The robot's dataflow, or its folder.")]


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    sensors: Annotated[
        str,
        Option(help="Of lidar,rear_lidar,wheels,imu,zed,zed_imu,rgbd,camera,beacons,gnss,ceiling,ros2."),
    ] = "lidar,wheels",
    record: Annotated[bool, Option("--record", help="Switch the recorder on.")] = False,
    view: Annotated[bool, Option("--view", help="Switch the live view on.")] = False,
    simulate: Annotated[bool, Option("--simulate", help="With the simulator as its drivers.")] = False,
) -> None:
    """Make a robot's own folder, ready for `wayfix run` or `dora start dataflow.yml`."""
    from wayfix.tools.dataflow.scaffold import make_folder

    names = [name.strip().lower() for name in sensors.split(",") if name.strip()]
    make_folder(folder, names, ["recorder"] * record + ["viewer"] * view, simulate=simulate)
    print("The robot's console will be at http://127.0.0.1:8080")
    if simulate:
        print("A simulated robot will drive among people, and its poses will go to results/. Start it with:")
    else:
        print("Put your mounts in robot.yaml, and your ports and any map that you have in dataflow.yml. Then:")
    print(f"  cd {shlex.quote(str(folder))} && wayfix check && wayfix run")


def check(dataflow: DataflowFile = DATAFLOW) -> None:
    """Check wiring, settings, files and devices, before the robot moves."""
    from wayfix.tools.dataflow.preflight import preflight

    show_figures(preflight(_file_of(dataflow)))


def run(dataflow: DataflowFile = DATAFLOW) -> None:
    """Check the dataflow, pack it into a few processes, and run it until SIGINT or SIGTERM."""
    from wayfix.tools.dataflow.foreground import run_robot

    run_robot(_file_of(dataflow))


def pack(
    out: Annotated[Path, Option(metavar="FILE", help="The packed dataflow; best beside the other.")],
    dataflow: DataflowFile = DATAFLOW,
) -> None:
    """Write the same graph in the few processes of `wayfix run`, for `dora start`."""
    from wayfix.tools.dataflow.packed import write_packed

    processes = write_packed(_file_of(dataflow), out)
    show_figures({name: ", ".join(operators) for name, operators in processes.items()})
    print(f"Start it with: dora up && dora start {shlex.quote(str(out))}")


def pose(
    where: Annotated[str | None, Argument(metavar="X,Y,YAW", help="In metres and radians, or a pose's name.")] = None,
    search: Annotated[bool, Option("--global", help="Forget the pose, and search the whole map.")] = False,
    dataflow: Annotated[Path, Option(metavar="FILE", help="The running robot's dataflow.")] = DATAFLOW,
    floor: Annotated[str | None, Option(metavar="NAME", help="The floor that it is on.")] = None,
    teach: Annotated[
        str | None, Option(metavar="NAME", help="Name the pose where it stands, and keep its scan.")
    ] = None,
) -> None:
    """Tell a running robot where it is, or to search. With no argument, print its pose."""
    from wayfix.tools.dataflow.pose_request import read_pose, request_pose, teach_pose

    if teach is not None:
        if where or search or floor:
            raise InputError("wayfix pose", "--teach takes the pose that the robot has", "Give it alone.")
        teach_pose(_file_of(dataflow), teach)
        print("The robot has been taught this pose.")
        return
    if where is None and floor is None and not search:
        _print_pose(read_pose(_file_of(dataflow)))
        return
    if (where and search) or not (where or search or floor):
        raise InputError("wayfix pose", "it takes a pose or --global, or --floor alone", "Give one of them.")
    request_pose(_file_of(dataflow), where, floor, keeps_pose=not (where or search))
    if search:
        print("The robot is searching.")
    else:
        print(f"The robot has taken the {'pose' if where else 'floor'}.")


def _print_pose(pose: dict[str, Any]) -> None:
    """The first word is the pose as this command and --start take it."""
    words = [f"{pose['x']:.3f},{pose['y']:.3f},{pose['yaw']:.3f}", pose["status"]]
    if pose["cause"]:
        words.append(f"({pose['cause']})")
    if pose["floor"]:
        words.append(f"on floor {pose['floor']}")
    if pose["age"] > STALE_POSE:
        words.append(f"{pose['age']:.0f} s ago")
    show_lines([" ".join(words)])


def _file_of(dataflow: Path) -> Path:
    return dataflow / DATAFLOW if dataflow.is_dir() else dataflow
