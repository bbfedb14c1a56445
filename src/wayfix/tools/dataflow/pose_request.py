"""`wayfix pose`: a request that is left in the state folder, where the running `pose_store` takes it."""

import time
from pathlib import Path

from pydantic import ValidationError

from wayfix.core.errors import InputError
from wayfix.core.settings import explain
from wayfix.graph.checks import check_start, node_settings, shared_settings
from wayfix.graph.dataflow import Dataflow
from wayfix.runtime.placement import Shared
from wayfix.site.layers import Site
from wayfix.site.state import REQUEST, PoseFile, write_pose_file

PATIENCE = 3.0  # s
SCRIPTS = "pose_store", "keeper"  # the second is its name in folders of 0.1 and 0.2


def request_pose(path: Path, where: str | None) -> None:
    """No pose asks for a search."""
    try:
        pose = Shared.model_validate({"start": where}).start
    except ValidationError as error:
        raise InputError("wayfix pose", *explain(error, Shared)[1:]) from None
    dataflow = Dataflow(path)
    shared = shared_settings(dataflow)
    store = next((node for node in dataflow.nodes if node.path and Path(node.path).stem in SCRIPTS), None)
    if not (store and store.kind):
        raise InputError(path, "it has no pose_store node to take a pose", "Add the one from `wayfix init`.")
    if pose and shared.map:
        check_start(pose, Site(dataflow.folder / shared.map), f"the pose {where}")
    settings = node_settings(dataflow, store, store.kind.settings_model())
    request, deadline = dataflow.folder / settings.model_dump()["folder"] / REQUEST, time.monotonic() + PATIENCE
    write_pose_file(request, PoseFile(pose=pose, sigma=shared.start_sigma))
    while request.exists():
        if time.monotonic() > deadline:
            request.unlink(missing_ok=True)
            raise InputError(path, "this dataflow is not running", "Start it with `dora start`, or set its `start`.")
        time.sleep(0.05)
