"""A robot's own folder: the bundled dataflow, comments and all, cut down to that robot's sensors."""

import re
import shutil
from pathlib import Path

from wayfix.bundle import BUNDLE
from wayfix.dataflow.graph import Dataflow
from wayfix.dataflow.pruning import is_driver, prune
from wayfix.errors import InputError, choose_from
from wayfix.site.layers import LAYER_FILES

SENSORS = ("lidar", "wheels", "zed")


def make_folder(folder: Path, sensors: list[str]) -> None:
    for sensor in sensors:
        if sensor not in SENSORS:
            raise InputError("--sensors", f"'{sensor}' is not a sensor that wayfix knows", choose_from(sensor, SENSORS))
    text = _dataflow_for(sensors)
    names = ("dataflow.yml", "robot.yaml", "nodes", "operators", "maps")
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(folder / taken[0], "it exists already", "Name a new folder; nothing was changed.")
    try:
        for name in names[2:]:
            shutil.copytree(BUNDLE / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copyfile(BUNDLE / "robot.yaml", folder / "robot.yaml")
        (folder / "dataflow.yml").write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(folder, f"cannot write there ({error.strerror or error})", "Name another folder.") from None


def _dataflow_for(sensors: list[str]) -> str:
    dataflow = Dataflow(BUNDLE / "dataflow.yml")
    for driver in filter(is_driver, dataflow.nodes):
        for listener, port, output in dataflow.listeners(driver):
            if not {driver.id, output} & set(sensors):
                del listener.inputs[port]
    prune(dataflow, LAYER_FILES)
    nodes = {node.id: node for node in dataflow.nodes}
    if "results" not in nodes:
        raise InputError("--sensors", f"{', '.join(sensors) or 'nothing'} alone gives no pose", "Add wheels.")
    # The text is cut rather than written anew, to keep its comments.
    kept, node_id, section = [], None, ""
    for line in (BUNDLE / "dataflow.yml").read_text(encoding="utf-8").splitlines(keepends=True):
        if start := re.match(r"  - id: (\S+)|  # ", line):
            node_id, section = start[1], ""
        elif key := re.match(r"    (\w+):", line):
            section = key[1]
        wire = re.match(r"      (\w+):", line) if section == "inputs" else None
        if node_id in nodes and wire and wire[1] in nodes[node_id].inputs:
            kept.append(re.sub(r"\w+/\w+", "/".join(nodes[node_id].sources[wire[1]]), line, count=1))
        elif node_id is None or (node_id in nodes and not wire):
            kept.append(line)
    return "".join(kept)
