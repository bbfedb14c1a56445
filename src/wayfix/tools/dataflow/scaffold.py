"""A robot's own folder: the bundled dataflow, comments and all, cut down to that robot's sensors."""

import re
import shutil
import textwrap
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from wayfix.core.errors import InputError, choose_from
from wayfix.core.installation import BUNDLE, FORMER_SCRIPTS
from wayfix.simulation.export import SITE
from wayfix.site.layers import LAYER_FILES
from wayfix.tools.dataflow import simulated
from wayfix.tools.dataflow.graph import Dataflow, GraphNode
from wayfix.tools.dataflow.placing import group_inputs, group_outputs, spelled
from wayfix.tools.dataflow.pruning import is_driver, prune

SENSORS = ("lidar", "wheels", "imu", "zed", "rgbd", "beacons", "gnss", "ceiling", "ros2")
BY_OPERATOR = {"gps": "gnss", "overhead": "ceiling", "gyro": "imu"}


def make_folder(folder: Path, sensors: list[str], extras: Collection[str] = (), *, simulate: bool = False) -> None:
    """`extras` are the nodes to switch on, of those that stand in comments."""
    sensors = [BY_OPERATOR.get(sensor, sensor) for sensor in sensors]
    for sensor in sensors:
        if sensor not in SENSORS:
            raise InputError("--sensors", f"'{sensor}' is not a sensor that wayfix knows", choose_from(sensor, SENSORS))
    if "imu" in sensors and not {"wheels", "ros2"} & set(sensors):
        raise InputError("--sensors", "a gyro comes through the wheels' line or ROS 2", "Add wheels or ros2.")
    scenario = simulated.scenario_with(sensors) if simulate else None
    text = dataflow_for(set(sensors), set(extras), simulate=simulate)
    names = ("dataflow.yml", "robot.yaml", "nodes", "operators", "maps")
    if taken := [name for name in (*names, *[SITE, simulated.SCENARIO] * simulate) if (folder / name).exists()]:
        raise InputError(folder / taken[0], "it exists already", "Name a new folder; nothing was changed.")
    try:
        for name in names[2:]:
            shutil.copytree(BUNDLE / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", *FORMER_SCRIPTS))
        shutil.copyfile(BUNDLE / "robot.yaml", folder / "robot.yaml")
        text = simulated.write_world(folder, scenario, text) if scenario else text
        (folder / "dataflow.yml").write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(folder, f"cannot write there ({error.strerror or error})", "Name another folder.") from None


def dataflow_for(sensors: set[str], extras: set[str], *, simulate: bool = False) -> str:
    """The text is edited rather than written anew, to keep its comments."""
    bundled = BUNDLE / "dataflow.yml"
    text = bundled.read_text(encoding="utf-8")
    if "ros2" in sensors:
        text = text.replace("wheels/odometry", "ros2/odometry").replace("lidar/scan", "ros2/scan")
        text = text.replace("wheels/imu", "ros2/imu").replace("# request:", "request:")
    text = _comment(text, {"ros2", "recorder", "viewer"} - ({"ros2"} - sensors), on=True)
    dataflow = Dataflow(bundled, text)
    for driver in [node for node in dataflow.nodes if is_driver(node) and node.id not in sensors]:
        dataflow.remove(driver)
    for node in dataflow.nodes if "imu" not in sensors else ():
        node.inputs.pop("imu", None)
    prune(dataflow, LAYER_FILES)
    nodes = {node.id: node for node in dataflow.nodes}
    if "odometry" not in getattr(nodes.get("arbiter"), "inputs", ()) and sensors.isdisjoint(
        {"beacons", "gnss", "ceiling"}
    ):
        raise InputError(
            "--sensors", f"{', '.join(sorted(sensors)) or 'nothing'} gives no odometry", "Add wheels or lidar."
        )
    if simulate:
        text = re.sub(r"  # ---- Drivers.*\n", simulated.wire_simulator(dataflow), text)
        dataflow.nodes = [*(node for node in dataflow.nodes if node.inputs), GraphNode("simulator", None)]
    return _comment(_cut(text, dataflow), {"recorder", "viewer"} - extras, on=False)


def _cut(text: str, dataflow: Dataflow) -> str:
    """The blocks and wires that the graph still has. A block ends at a blank line, and takes its heading along."""
    nodes = dataflow.nodes
    groups = {node.group.id: node.group for node in nodes if node.group}
    kept = []
    for block in text.strip().split("\n\n"):
        ids = re.findall(r"(?m)^ *(?:# )?- id: (\S+)", block)
        if ids and ids[0] in groups:
            kept.append(_with_ports(block, groups[ids[0]], nodes))
        elif node := next((node for node in nodes if [node.id] == ids), None):
            kept.append("\n".join(_with_wires(block, node, nodes)))
        elif not ids:
            kept.append(block)
    return "\n\n".join(kept) + "\n"


def _with_wires(block: str, node: GraphNode, nodes: list[GraphNode]) -> Iterator[str]:
    depth = None  # of `inputs:`, while in it
    for line in block.splitlines():
        indent, key = len(line) - len(line.lstrip()), line.strip("# ").partition(":")[0]
        if depth is None or indent <= depth:
            depth = indent if line.strip() == "inputs:" else None
            yield line
        elif key in node.inputs:
            yield re.sub(r"\w+(/\w+)+", spelled(node, key, nodes), line, count=1)


def _with_ports(block: str, group: GraphNode, nodes: list[GraphNode]) -> str:
    inputs = "".join(f"      {port}: {_written(wire)}\n" for port, wire in group_inputs(group, nodes).items())
    outputs = textwrap.fill(
        f"[{', '.join(group_outputs(group, nodes))}]", 110, initial_indent="    outputs: ", subsequent_indent=" " * 14
    )
    return re.sub(r"(?s)    inputs:\n.*?\]\n", f"    inputs:\n{inputs}{outputs}\n", block, count=1)


def _written(wire: Any) -> str:
    return (
        f"{{ {', '.join(f'{key}: {wire[key]}' for key in sorted(wire, reverse=True))} }}"
        if isinstance(wire, dict)
        else wire
    )


def _comment(text: str, node_ids: set[str], on: bool) -> str:
    """Switch nodes' blocks on or off."""
    old, new = ("  # ", "  ") if on else ("  ", "  # ")
    for node_id in node_ids:
        block = re.compile(rf"(?m)^{old}- id: {node_id}\b.*\n(?:{old}  .*\n)*")
        text = block.sub(lambda match: re.sub(f"(?m)^{old}", new, match[0]), text)
    return text
