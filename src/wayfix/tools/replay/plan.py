"""Everything about a replay that is decided, and checked, before any node starts."""

import logging
import math
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.installation import bundled_scripts
from wayfix.graph.checks import check_commands
from wayfix.graph.dataflow import Dataflow
from wayfix.graph.node import GraphNode
from wayfix.graph.options import Options as Options, parse_topics as parse_topics
from wayfix.graph.packing import pack_for_replay
from wayfix.graph.plan import Feed as Feed, Plan as Plan, no_pose_error, plan_graph
from wayfix.runtime.placement import Placement, pack_setting
from wayfix.tools.replay.rewiring import keep_in_step

log = logging.getLogger(__name__)


def make_plan(feed: Feed, options: Options) -> Plan:
    """Return the graph that Dora is to run: on the feed, lossless, and packed."""
    source = GraphNode(feed.script, str(bundled_scripts()[feed.script]))
    source.env = {key: pack_setting(value) for key, value in feed.settings.items() if value is not None}
    source.env["speed"] = _speed(options.speed)
    plan = plan_graph(feed, options, source)

    dataflow = plan.dataflow
    _direct_results(dataflow, feed)
    check_commands(dataflow)
    for node in dataflow.nodes:
        if node.id in options.attach and node.kind:  # so that a missing extra shows now
            node.kind.inspect(Placement(node.id, dataflow.env | node.env))
    for node_id in keep_in_step(dataflow, source):
        log.warning(f"{node_id} does not keep step with a replay: it may drop messages, and its results may vary.")
    pack_for_replay(dataflow)
    return plan


def _speed(speed: float | None) -> float:
    """Return the source's setting, in which 0 is full speed."""
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed {speed:g}", "it must be above 0", "Leave it out for full speed.")
    return speed or 0.0


def _direct_results(dataflow: Dataflow, feed: Feed) -> None:
    """Have the first results node write to the replay's folder, and any other to a folder of its own name in there."""
    writers = [node for node in dataflow.nodes if node.path and Path(node.path).name == "results.py"]
    if not writers:
        raise no_pose_error(feed)
    for writer in writers:
        writer.env = {key: value for key, value in writer.env.items() if key.lower() != "folder"}
        writer.env["folder"] = pack_setting("." if writer is writers[0] else writer.id)
