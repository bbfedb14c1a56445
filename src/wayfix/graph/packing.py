"""Which nodes share a process. A Python process costs memory, and a hop through Dora costs time."""

import json
from graphlib import CycleError, TopologicalSorter

from wayfix.core.installation import FORMER_SCRIPTS, bundled_scripts
from wayfix.core.messages import (
    Beams,
    CameraImage,
    ColourImage,
    DepthImage,
    Image,
    OverheadImage,
    PointCloud,
    Scan,
    StereoImage,
)
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.loops import feedback_wires, feeders, in_flow_order
from wayfix.graph.node import GraphNode
from wayfix.runtime.groups.members import SINKS_IN_THREADS, can_share
from wayfix.runtime.placement import HEALTH, LOCKSTEP, Shared

LOCALIZATION = "localization"
ODOMETRY = "odometry"
SENSORS = "sensors"
GROUP_OF_CAMERA = {
    StereoImage: "stereo_vision",
    ColourImage: "depth_vision",
    DepthImage: "depth_vision",
    CameraImage: "camera_vision",
    OverheadImage: "overhead_vision",
}
BULKY = Image, PointCloud, Scan, Beams

# The keys of a Dora node that can speak for a whole process. Nodes share one only if they agree on these.
PROCESS_KEYS = {
    "cpu_affinity",
    "deploy",
    "health_check_timeout",
    "max_restart_delay",
    "max_restarts",
    "restart_delay",
    "restart_policy",
    "restart_window",
    "startup_timeout",
}
POOL_KEY = "shared_memory_pool_size"
COMMENT_KEYS = {"name", "description"}


def pack_for_robot(dataflow: Dataflow) -> None:
    """Put the nodes into as few processes as is safe: nothing that may be slow, block or crash delays the pose.

    - The operators on the way from the sensors to the pose share one. The sinks are there too, in threads.
    - Those that work on a camera's pictures share another, for each kind of camera. The console joins them.
    - The drivers that read a port share one, and each reads in a thread.
    - A camera's driver calls its maker's code, and the recorder and the viewer take bulky data: each keeps its own.
    - A user's own node keeps its own too, since nothing is known of it.

    A dataflow that has groups is packed already, and stays as it is.
    """
    if dataflow.groups:
        return
    members: dict[tuple[str, str], list[GraphNode]] = {}
    for node in in_flow_order(dataflow):
        if role := _role_on_robot(node):
            members.setdefault((role, _process_keys(node)), []).append(node)
    for (role, _), nodes in members.items():
        group = _make_group(dataflow, role, nodes)
        if group and any(node.operator and node.operator.can_wait for node in nodes):
            group.env[SINKS_IN_THREADS] = True


def pack_for_replay(dataflow: Dataflow) -> None:
    """Put the operators that keep step into a few processes, which can work on different batches at once.

    Odometry, each kind of camera and the rest get one each. A process runs a batch whole, so two may not feed each
    other, and a role that would make them is split.
    """
    sources = feeders(dataflow, feedback_wires(dataflow))
    odometry = _laser_odometry_and_before(sources)
    groups: list[tuple[str, list[GraphNode]]] = []
    for node in in_flow_order(dataflow):
        if not _can_be_packed(node) or LOCKSTEP not in node.env or _is_bulky_sink(node):
            continue
        role = _camera_of(node) or (ODOMETRY if node in odometry else LOCALIZATION)
        for members in (members for name, members in groups if name == role):
            members.append(node)
            if _process_keys(node) == _process_keys(members[0]) and _has_no_loop(sources, groups):
                break
            members.pop()
        else:
            groups.append((role, [node]))
    for role, members in groups:
        if group := _make_group(dataflow, role, members):
            group.env[LOCKSTEP] = "{}"


def _role_on_robot(node: GraphNode) -> str | None:
    """Return the name of a node's group, or None if it keeps a process of its own."""
    is_bundled = node.script_name in bundled_scripts() or f"{node.script_name}.py" in FORMER_SCRIPTS
    if not (node.kind and is_bundled and _can_be_packed(node)) or _is_bulky_sink(node):
        return None
    if node.kind.brings_sensors:
        is_camera = any(issubclass(kind, Image) for kind in node.kind.outputs.values())
        return None if is_camera else SENSORS
    is_sink = not node.kind.outputs or node.kind.on_robot_only
    if is_sink and not (node.operator and node.operator.can_wait):  # only one that can wait is given a thread
        return None
    return _camera_of(node) or LOCALIZATION


def _can_be_packed(node: GraphNode) -> bool:
    """It cannot if anything is asked of its process that the others would not want, such as arguments."""
    if not (node.kind and can_share(node.kind)) or node.in_runtime:
        return False
    settings = {*node.kind.settings_model().model_fields, *Shared.model_fields, LOCKSTEP}
    sets_variables = any(key.lower() not in settings for key in node.env)
    return not sets_variables and node.other_keys.keys() <= {*PROCESS_KEYS, POOL_KEY, *COMMENT_KEYS}


def _is_bulky_sink(node: GraphNode) -> bool:
    """The console is none. It takes the same data, but leaves its slow work to processes of its own."""
    operator = node.operator
    if not operator or not operator.can_wait or operator.outputs:
        return False
    return any(issubclass(kind, BULKY) for kind in operator.inputs.values())


def _camera_of(node: GraphNode) -> str | None:
    """Return the group for the pictures that a node takes. Matching a 3-D lidar's clouds is as slow as a camera's."""
    kinds = [node.takes(port) for port in node.sources]
    if node.is_localizer and PointCloud in kinds:
        return GROUP_OF_CAMERA[DepthImage]
    return next((group for kind, group in GROUP_OF_CAMERA.items() if kind in kinds), None)


def _process_keys(node: GraphNode) -> str:
    return json.dumps({key: node.other_keys.get(key) for key in sorted(PROCESS_KEYS)}, default=str)


def _laser_odometry_and_before(sources: dict[GraphNode, set[GraphNode]]) -> set[GraphNode]:
    found = {node for node in sources if node.operator and "beams" in node.operator.refines}
    while more := {source for node in found for source in sources[node]} - found:
        found |= more
    return found


def _has_no_loop(sources: dict[GraphNode, set[GraphNode]], groups: list[tuple[str, list[GraphNode]]]) -> bool:
    """Return whether the processes could run one after the other. Each is known here by its first member."""
    first_of = {node: members[0] for _, members in groups for node in members}
    processes: TopologicalSorter[GraphNode] = TopologicalSorter()
    for node, node_sources in sources.items():
        own = first_of.get(node, node)
        processes.add(own, *{first_of.get(source, source) for source in node_sources} - {own})
    try:
        processes.prepare()
    except CycleError:
        return False
    return True


def _make_group(dataflow: Dataflow, role: str, members: list[GraphNode]) -> GraphNode | None:
    """Put these nodes into a new group, in this order. One node alone stays as it is."""
    if len(members) < 2:
        return None
    group = GraphNode(dataflow.unused_id(role), str(bundled_scripts()["group"]))
    for member in members:
        group.other_keys |= {key: value for key, value in member.other_keys.items() if key not in COMMENT_KEYS}
        group.outputs += [f"{member.id}/{output}" for output in member.outputs if output != HEALTH]
        member.group = group
    if any(HEALTH in member.outputs for member in members):
        group.outputs.append(HEALTH)

    places = sorted(dataflow.nodes.index(member) for member in members)
    for place, member in zip(places, members, strict=True):
        dataflow.nodes[place] = member
    dataflow.groups.append(group)
    return group
