"""The names of earlier releases, which users' programs and the scripts in their robot folders still import."""

import importlib.util
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# Modules, old to new, below `wayfix`. A package takes its modules along, unless they have a row of their own.
MOVED = {
    "arbiters": "estimation.arbiters",
    "arrays": "core.arrays",
    "bundle": "core.installation",
    "cameras": "sensors.cameras",
    "cli": "tools.cli",
    "corners": "sensors.corners",
    "dataflow": "tools.dataflow",
    "dataflow.requests": "tools.dataflow.pose_request",
    "describe": "tools.describe",
    "devices": "io.devices",
    "errors": "core.errors",
    "evidence": "core.evidence",
    "files": "core.files",
    "fusion": "estimation.fusion",
    "gnss": "sensors.gnss",
    "landmarks": "sensors.landmarks",
    "landmarks.follower": "sensors.landmarks.prediction",
    "landmarks.traits": "sensors.landmarks.biases",
    "landmarks.trust": "sensors.landmarks.odometry_trust",
    "laser": "sensors.laser",
    "laser.pacing": "sensors.laser.update_gate",
    "laser.rehearsal": "sensors.laser.warm_up",
    "laser.rivals": "sensors.laser.hypotheses",
    "laser.verdict": "sensors.laser.scan_fit",
    "laser.walls": "sensors.laser.distance_field",
    "mapping.laser_drive": "mapping.laser.front_end",
    "mapping.laser_slam": "mapping.laser.slam",
    "mapping.loop_closure": "mapping.laser.loop_closure",
    "mapping.slam_drive": "mapping.landmark_slam",
    "mapping.submaps": "mapping.laser.submaps",
    "mapping.update": "mapping.laser.update",
    "matrices": "core.matrices",
    "messages": "core.messages",
    "ndt": "sensors.ndt",
    "numerals": "core.numerals",
    "odometry": "estimation.odometry",
    "overhead": "sensors.overhead",
    "particles": "estimation.particles",
    "people": "sensors.people",
    "places": "sensors.places",
    "recordings": "io.recordings",
    "reliability": "core.reliability",
    "replay": "tools.replay",
    "results": "io.results",
    "results.metrics": "tools.report.metrics",
    "results.report": "tools.report.page",
    "results.svg": "tools.report.svg",
    "results.vote_report": "tools.report.votes",
    "robot": "core.robot",
    "ros": "io.ros",
    "runtime.arbiter": "runtime.operators.arbiter",
    "runtime.arrow": "runtime.dora.arrow",
    "runtime.driver": "runtime.drivers.driver",
    "runtime.evidence_localizer": "runtime.operators.evidence_localizer",
    "runtime.dora.health": "runtime.health",
    "runtime.dora.placement": "runtime.placement",
    "runtime.images": "runtime.dora.images",
    "runtime.laser_localizer": "runtime.operators.laser_localizer",
    "runtime.live": "runtime.dora.live",
    "runtime.localizer": "runtime.operators.localizer",
    "runtime.lockstep": "runtime.dora.lockstep",
    "runtime.operator": "runtime.operators.operator",
    "runtime.ros2": "runtime.dora.ros2",
    "runtime.session": "runtime.dora.session",
    "runtime.single": "runtime.dora.arrow",
    "runtime.source": "runtime.drivers.source",
    "runtime.tuning": "runtime.dora.process",
    "runtime.wire": "runtime.dora.codec",
    "runtime.zed_driver": "runtime.drivers.zed",
    "se2": "core.se2",
    "se3": "core.se3",
    "settings": "core.settings",
    "stereo": "sensors.stereo",
    "tools.dataflow.ancestry": "graph.ancestry",
    "tools.dataflow.checks": "graph.checks",
    "tools.dataflow.graph": "graph.dataflow",
    "tools.dataflow.graph_node": "graph.node",
    "tools.dataflow.placing": "graph.groups",
    "tools.dataflow.pruning": "graph.pruning",
    "tools.dataflow.scripts": "graph.scripts",
    "viewing": "io.viewer",
}

# For each module by its present name: its functions and classes that have another name, or lie in another module.
RENAMED = {
    "estimation.fusion.correlation": {"standing": "current_fits"},
    "estimation.odometry.agreement": {"seen_step": "vision_step"},
    "mapping.landmark_slam": {"restless": "find_movers"},
    "mapping.laser.slam": {"Key": "mapping.laser.graph.KeyScan"},
    "mapping.occupancy": {"ReturnsLog": "mapping.returns.ReturnsLog"},
    "mapping.readings": {"places_of": "sensor_positions"},
    "mapping.laser.submaps": {"Sighting": "SubmapMatch"},
    "mapping.views": {"Match": "ViewMatch", "View": "FeatureFrame", "match": "match_views"},
    "runtime.dora.arrow": {"Moulds": "ReusingEncoder", "as_received": "runtime.copies.as_received"},
    "runtime.dora.columns": {"Tensor": "ArrayColumn", "Texts": "StringListColumn"},
    "runtime.health": {"Health": "NodeHealth"},
    "runtime.ros.relay": {"fill": "set_fields", "load": "import_interface", "profile": "qos_profile"},
    "sensors.laser.beams": {"unmoved": "deskew_points"},
    "sensors.laser.distance_field": {"cast": "sensors.laser.ray_casting.cast"},
    "sensors.laser.localizability": {
        "Match": "sensors.laser.map_matching.MapMatch",
        "match_scan": "sensors.laser.map_matching.match_scan",
    },
    "sensors.laser.map_fit": {"evidence_of": "log_odds_over_chance"},
    "sensors.laser.motion_prior": {"Guess": "StepGuess"},
    "sensors.laser.odometry": {"Alignment": "sensors.laser.alignment.Alignment"},
    "sensors.laser.reversing": {"ReverseDetector": "ReversingRepair"},
    "sensors.laser.scan_fit": {"Suspicion": "FitMonitor", "Verdict": "ScanFit", "judge": "fit_scan"},
    "sensors.laser.search": {"Fields": "sensors.laser.beacon_discs.BeaconDiscs"},
    "sensors.laser.surfels": {
        "bearing_bin": "sensors.laser.range_image.bearing_bin",
        "range_image": "sensors.laser.range_image.range_image",
    },
    "tools.cli.slam": {
        "check_may_write": "tools.cli.mapping_support.check_may_write",
        "check_range": "tools.cli.mapping_support.check_range",
    },
}


def new_name(name: str) -> str | None:
    """Where a module is now; None if it has not moved."""
    package, _, inner = name.partition(".")
    parts = inner.split(".") if package == "wayfix" else []
    for length in range(len(parts), 0, -1):
        if new := MOVED.get(".".join(parts[:length])):
            return ".".join([package, new, *parts[length:]])
    return None


class OldNames(MetaPathFinder, Loader):
    """Answers an import by an old name with the very module that the new name gives."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        new = new_name(name)
        return ModuleSpec(name, self, loader_state=new) if new and importlib.util.find_spec(new) else None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        new = importlib.import_module(module.__spec__.loader_state)
        if hasattr(new, "__path__"):  # a package keeps its old name, by which its modules are looked up in turn
            vars(module).update({key: value for key, value in vars(new).items() if key[0] != "_"}, __path__=[])
        else:
            sys.modules[module.__name__] = new


class OldMembers(MetaPathFinder):
    """Has each module of RENAMED answer to its members' old names too."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("wayfix.") or name.removeprefix("wayfix.") not in RENAMED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _LoaderWithOldMembers(name, spec.origin)
        return spec


class _LoaderWithOldMembers(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_renamed_member, module)
        super().exec_module(module)


def _renamed_member(module: ModuleType, old: str) -> object:
    new = RENAMED[module.__name__.removeprefix("wayfix.")].get(old)
    if new is None:
        raise AttributeError(f"module '{module.__name__}' has no attribute '{old}'")
    home, _, member = new.rpartition(".")
    return getattr(importlib.import_module(f"wayfix.{home}") if home else module, member)


sys.meta_path[:0] = OldNames(), OldMembers()
