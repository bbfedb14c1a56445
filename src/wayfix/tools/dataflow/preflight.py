"""`wayfix check`: everything that can be known about a robot's dataflow without starting it."""

import logging
import os
import re
import resource
import shutil
from contextlib import chdir
from pathlib import Path

import yaml

from wayfix.console.node import Console
from wayfix.core.errors import InputError
from wayfix.graph.catalogue import CONSOLE
from wayfix.graph.checks import (
    check_commands,
    check_groups,
    check_settings,
    check_start,
    check_wiring,
    missing_layer,
    node_settings,
    shared_settings,
)
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.runtime.drivers.driver import Driver
from wayfix.runtime.node import Node
from wayfix.runtime.placement import HEALTH, Placement, Shared
from wayfix.site.agreement import disagreements
from wayfix.site.layers import FIRST_SITE, LAYER_FILES, Site, UnmappedSite, is_unmapped
from wayfix.tools.dataflow.folders import folder_worries
from wayfix.tools.dataflow.listening import listen_to

log = logging.getLogger(__name__)

MEGABYTE = 1 << 20  # bytes
BYTES_IN_UNIT = {"": 1, "K": 1 << 10, "M": MEGABYTE, "G": 1 << 30}
DEFAULT_POOL_SIZE = 8 * MEGABYTE  # bytes of shared memory that Dora gives a node, unless it is told otherwise
SHARED_MEMORY = Path("/dev/shm")


def preflight(path: Path, *, for_dora_start: bool = True) -> dict[str, str]:
    """Check a dataflow, and return a verdict for each node. A mistake raises InputError; a worry logs a warning.

    `wayfix run` does not check `for_dora_start`: it finds Dora and rewrites the file itself, and leaves it to the
    drivers to open their ports.
    """
    dataflow = Dataflow(path)
    check_wiring(dataflow)
    check_groups(dataflow)
    check_settings(dataflow)
    check_commands(dataflow)
    shared = shared_settings(dataflow)

    site = _find_site(dataflow, shared)

    listen = for_dora_start and os.getenv("WAYFIX_LISTEN") != "off"
    verdicts = {}
    for node in dataflow.nodes:
        _warn_of_unshared_settings(dataflow, node)
        with chdir(dataflow.folder):
            verdicts[node.id] = _verdict_on(dataflow, node, listen)

    _warn_of_missing_heartbeats(dataflow)
    if site:
        _check_site(site, shared, path, thoroughly=for_dora_start)
    if for_dora_start and not shutil.which("dora"):
        log.warning("`dora` is not on PATH. Activate wayfix's environment before `dora up`: nodes use its Python.")
    if for_dora_start and (worry := form_worry(dataflow)):
        log.warning(f"{path}: a replay reads this file, but `dora start` does not: {worry}.")
    for sentence in folder_worries(dataflow):
        log.warning(sentence)
    if worry := zero_copy_worry(dataflow):
        log.warning(worry)
    return verdicts


def _find_site(dataflow: Dataflow, shared: Shared) -> Site | None:
    """Return the site, or None if the console is to make it or no node needs one. Else raise InputError."""
    path = dataflow.folder / (shared.map or FIRST_SITE)
    has_console = bool(dataflow.find(CONSOLE))
    if has_console and is_unmapped(path):
        return None
    if has_console and not path.exists():
        remedy = "Name a ROS map's YAML file or a site folder. To map a site under this name, make the empty folder."
        raise InputError(path, "no such map", remedy)
    if has_console or shared.map:
        return Site(path, shared.floor)
    for node in dataflow.nodes:
        if node.kind and node.kind.layers and "map" not in node.sources and "map" not in node.env_with_groups():
            raise InputError(dataflow.document.path, "no map is given", "Set `map` under `env`.", node.id)
    return None


def _check_site(site: Site, shared: Shared, path: Path, *, thoroughly: bool) -> None:
    """Check the start pose and, if `thoroughly`, that the layers of each floor agree."""
    if shared.start:
        check_start(shared.start, site, f"{path}, start", shared.floor)
    for floor in site.each_floor() if thoroughly else ():
        for sentence in disagreements(floor):
            log.warning(sentence)


def form_worry(dataflow: Dataflow) -> str | None:
    """Return how to mend a file that wayfix reads and Dora's stricter reader does not, or None."""
    try:
        data = yaml.safe_load(dataflow.document.path.read_bytes().decode())
    except (UnicodeError, yaml.YAMLError):
        data = None
    if data != dataflow.document.data:
        return "save it as plain YAML in UTF-8, with no title line"
    nodes: list[dict[str, object]] = next((value for key, value in data.items() if key.lower() == "nodes"), [])
    for mapping in (data, *nodes):
        for key in mapping:
            if str(key) != str(key).lower():
                return f"write '{key}' in lower case"
    return None


def zero_copy_worry(dataflow: Dataflow) -> str | None:
    """Return why Dora will copy large messages on this machine, or None.

    It falls back to copying, and says nothing, if it cannot lock its pools of shared memory or has no room for them.
    """
    needed = _total_pool_size(dataflow)
    lock_limit, _ = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    is_limited = os.geteuid() != 0 and lock_limit != resource.RLIM_INFINITY
    if is_limited and lock_limit <= needed:
        return (
            f"Zero copy will be off: `ulimit -l` is {_in_megabytes(lock_limit)}; "
            f"the pools take {_in_megabytes(needed)}. "
            "Add `* - memlock unlimited` to /etc/security/limits.conf and log in again "
            "(systemd: LimitMEMLOCK=infinity; Docker: --ulimit memlock=-1)."
        )
    free = shutil.disk_usage(SHARED_MEMORY).free if SHARED_MEMORY.is_dir() else 0
    if free < needed:
        return (
            f"Zero copy will be off: /dev/shm has {_in_megabytes(free)} free, "
            f"and the pools take {_in_megabytes(needed)}. "
            "Enlarge it with `mount -o remount,size=1G /dev/shm` (Docker: --shm-size=1g)."
        )
    return None


def _total_pool_size(dataflow: Dataflow) -> float:
    """Return the bytes of shared memory that Dora will set aside. Each process has a pool."""
    processes = {node.group or node for node in dataflow.nodes}
    default = dataflow.env.get("DORA_NODE_SHM_POOL_SIZE", DEFAULT_POOL_SIZE)
    return sum(_parse_size(process.other_keys.get("shared_memory_pool_size", default)) for process in processes)


def _parse_size(size: object) -> float:
    """Return the bytes in a size as Dora takes it, such as 1048576 or "64MB"."""
    number, unit = re.findall(r"([\d.]*)\s*([KMG]?)", str(size).upper())[0]
    return float(number or 0) * BYTES_IN_UNIT[unit]


def _in_megabytes(size: float) -> str:
    return f"{size / MEGABYTE:.0f} MB"


def _warn_of_unshared_settings(dataflow: Dataflow, node: GraphNode) -> None:
    """Warn of a setting that a laser localizer is given, and that the laser odometry before it has otherwise."""
    for other, keys in dataflow.shares_settings(node):
        assert node.kind and other.kind
        own_settings = node_settings(dataflow, node, node.kind.settings_model())
        other_settings = node_settings(dataflow, other, other.kind.settings_model())
        for key in keys:
            value = getattr(own_settings, key)
            if key in own_settings.model_fields_set and value != getattr(other_settings, key):
                log.warning(f"{node.id} has `{key}: {value}` and {other.id} has not: give both the same.")


def _warn_of_missing_heartbeats(dataflow: Dataflow) -> None:
    for node in (*dataflow.nodes, *dataflow.groups):
        if node.kind and "health_check_timeout" in node.other_keys and HEALTH not in node.outputs:
            log.warning(f"{node.id} has a health_check_timeout and no `health` output: Dora will kill it when idle.")


def _verdict_on(dataflow: Dataflow, node: GraphNode, listen: bool) -> str:
    """Set a node up, and return what it will do when it is started. With `listen`, a driver's port is opened."""
    if not node.kind:
        return "not a wayfix node"
    instance = _set_up(dataflow, node, node.kind)
    if isinstance(instance, Driver):
        return _verdict_on_driver(node.id, instance, listen)
    if isinstance(instance, Console):
        return _verdict_on_console(instance)
    if instance.layers and isinstance(instance.site, UnmappedSite):
        return "ok, once its map has come" if instance.is_wired("map") else "idle until the first map is saved"
    if instance.shared.unless_layer and instance.shared.map and instance.shared.unless_layer in instance.site.files:
        return f"idle: the site has {LAYER_FILES[instance.shared.unless_layer]}, which does better"
    site_layers = instance.site.files if instance.layers else {}
    if need := missing_layer(instance.layers, site_layers):
        files = [LAYER_FILES.get(layer, layer) for layer in need.split(" or ")]
        return f"idle: the site has no {' or '.join(files)}"
    return "ok"


def _verdict_on_console(console: Console) -> str:
    where = f"port {console.settings.port} of {console.settings.address}"
    is_mapping = isinstance(console.site, UnmappedSite) and not console.is_wired("map")
    return f"will make the first map, on {where}" if is_mapping else f"ok, on {where}"


def _verdict_on_driver(node_id: str, driver: Driver, listen: bool) -> str:
    if obstacle := driver.obstacle():
        log.warning(f"{node_id} will wait for {driver.device()}: {obstacle}.")
        return f"will wait for {driver.device()}"
    return listen_to(node_id, driver) if listen else f"found {driver.device()}"


def _set_up(dataflow: Dataflow, node: GraphNode, kind: type[Node]) -> Node:
    """Set a node up as Dora would, so that it reads its files. It is not opened, so it writes nothing."""
    placement = Placement(node.id, dataflow.env | node.env_with_groups(), node.inputs)
    try:
        return kind.inspect(placement)
    except InputError as error:
        # A node does not know the paths of these two files, so they are filled in here.
        if error.source == "the dataflow":
            path = str(dataflow.document.path)
        elif error.source == "the robot file":
            path = str(shared_settings(dataflow).robot or dataflow.document.path)
        else:
            raise
        raise InputError(path, error.cause, error.remedy, error.place) from None
