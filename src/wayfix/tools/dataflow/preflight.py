"""`wayfix check`: everything that can be known about a robot's dataflow without starting it."""

import logging
import os
import re
import resource
import shutil
from contextlib import chdir
from pathlib import Path

import yaml

from wayfix.core.errors import InputError
from wayfix.graph.checks import (
    check_commands,
    check_groups,
    check_settings,
    check_start,
    check_wiring,
    node_settings,
    shared_settings,
)
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.runtime.drivers.driver import Driver
from wayfix.runtime.placement import Placement
from wayfix.site.layers import LAYER_FILES, Site
from wayfix.tools.dataflow.listening import listen_to

log = logging.getLogger(__name__)

MEGABYTE, DEFAULT_POOL = 1 << 20, 8


def preflight(path: Path, *, for_dora_start: bool = True) -> dict[str, str]:
    """Raise InputError for a mistake, log a warning for a worry, and return a verdict for each node.

    `wayfix run` does not check `for_dora_start`: it finds Dora and rewrites the file itself, and leaves it to the
    drivers to open their ports.
    """
    dataflow = Dataflow(path)
    check_wiring(dataflow)
    check_groups(dataflow)
    check_settings(dataflow)
    check_commands(dataflow)
    shared = shared_settings(dataflow)
    listen = for_dora_start and os.getenv("WAYFIX_LISTEN") != "off"
    verdicts = {}
    for node in dataflow.nodes:
        _warn_of_unshared_settings(dataflow, node)
        with chdir(dataflow.folder):
            verdicts[node.id] = _try_node(dataflow, node, listen)
    for node in (*dataflow.nodes, *dataflow.groups):
        if node.kind and "health_check_timeout" in node.other_keys and "health" not in node.outputs:
            log.warning(f"{node.id} has a health_check_timeout and no `health` output: Dora will kill it when idle.")
    if shared.start and shared.map:
        check_start(shared.start, Site(dataflow.folder / shared.map), f"{path}, start")
    if for_dora_start and not shutil.which("dora"):
        log.warning("`dora` is not on PATH. Activate wayfix's environment before `dora up`: nodes use its Python.")
    if for_dora_start and (worry := form_worry(dataflow)):
        log.warning(f"{path}: a replay reads this file, but `dora start` does not: {worry}.")
    if worry := zero_copy_worry(dataflow):
        log.warning(worry)
    return verdicts


def form_worry(dataflow: Dataflow) -> str | None:
    """Dora is stricter than our own reader."""
    try:
        data = yaml.safe_load(dataflow.document.path.read_bytes().decode())
    except (UnicodeError, yaml.YAMLError):
        data = None
    if data != dataflow.document.data:
        return "save it as plain YAML in UTF-8, with no title line"
    nodes: list[dict[str, object]] = next((value for key, value in data.items() if key.lower() == "nodes"), [])
    wrong = [key for keys in (data, *nodes) for key in keys if str(key) != str(key).lower()]
    return f"write '{wrong[0]}' in lower case" if wrong else None


def zero_copy_worry(dataflow: Dataflow) -> str | None:
    """Dora falls back to copying, and says nothing, where it cannot lock or place its pools."""
    processes = {node.group or node for node in dataflow.nodes}
    default = dataflow.env.get("DORA_NODE_SHM_POOL_SIZE", DEFAULT_POOL * MEGABYTE)
    pools = [_megabytes(each.other_keys.get("shared_memory_pool_size", default)) for each in processes]
    limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
    if os.geteuid() != 0 and limit != resource.RLIM_INFINITY and limit <= sum(pools) * MEGABYTE:
        return (
            f"Zero copy will be off: `ulimit -l` is {limit / MEGABYTE:.0f} MB; the pools take {sum(pools):.0f} MB. "
            "Add `* - memlock unlimited` to /etc/security/limits.conf and log in again "
            "(systemd: LimitMEMLOCK=infinity; Docker: --ulimit memlock=-1)."
        )
    free = shutil.disk_usage("/dev/shm").free / MEGABYTE if Path("/dev/shm").is_dir() else 0
    if free < sum(pools):
        return (
            f"Zero copy will be off: /dev/shm has {free:.0f} MB free, and the pools take {sum(pools):.0f} MB. "
            "Enlarge it with `mount -o remount,size=1G /dev/shm` (Docker: --shm-size=1g)."
        )
    return None


def _warn_of_unshared_settings(dataflow: Dataflow, node: GraphNode) -> None:
    for other, keys in dataflow.shares_settings(node):
        ours, theirs = (node_settings(dataflow, n, n.kind.settings_model()) for n in (node, other) if n.kind)
        for key in keys:
            if key in ours.model_fields_set and (value := getattr(ours, key)) != getattr(theirs, key):
                log.warning(f"{node.id} has `{key}: {value}` and {other.id} has not: give both the same.")


def _try_node(dataflow: Dataflow, node: GraphNode, listen: bool) -> str:
    """Set it up as Dora would, which reads its files, unless that would write, and listen to its device."""
    if not node.kind:
        return "not a wayfix node"
    try:
        instance = node.kind.inspect(Placement(node.id, dataflow.env | node.env_with_groups(), node.inputs))
    except InputError as error:
        if error.source not in ("the dataflow", "the robot file"):
            raise
        source = dataflow.document.path if error.source == "the dataflow" else shared_settings(dataflow).robot
        raise InputError(str(source or dataflow.document.path), error.cause, error.remedy, error.place) from None
    if isinstance(instance, Driver):
        if obstacle := instance.obstacle():
            log.warning(f"{node.id} will wait for {instance.device()}: {obstacle}.")
            return f"will wait for {instance.device()}"
        return listen_to(node.id, instance) if listen else f"found {instance.device()}"
    files = instance.site.files if instance.layers and instance.shared.map else {}
    absent = [need.split(" or ") for need in instance.layers if set(need.split(" or ")).isdisjoint(files)]
    return f"idle: the site has no {' or '.join(LAYER_FILES.get(n, n) for n in absent[0])}" if absent else "ok"


def _megabytes(size: object) -> float:
    number, unit = re.findall(r"([\d.]*)\s*([KMG]?)", str(size).upper())[0]
    return float(number or 0) * {"": 1 / MEGABYTE, "K": 1 / 1024, "M": 1, "G": 1024}[unit]
