"""`wayfix pose`: a request that is left in the state folder, where the running `keeper` takes it."""

import time
from pathlib import Path

from pydantic import ValidationError

from wayfix.dataflow.checks import check_start, node_settings, shared_settings
from wayfix.dataflow.graph import Dataflow
from wayfix.errors import InputError
from wayfix.runtime.placement import Shared
from wayfix.settings import explain
from wayfix.site.layers import Site
from wayfix.site.state import REQUEST, PoseFile, write_pose_file

PATIENCE = 3.0  # s


def request_pose(path: Path, where: str | None) -> None:
    """No pose asks for a search."""
    try:
        pose = Shared.model_validate({"start": where}).start
    except ValidationError as error:
        raise InputError("wayfix pose", *explain(error, Shared)[1:]) from None
    dataflow = Dataflow(path)
    shared = shared_settings(dataflow)
    keeper = next((node for node in dataflow.nodes if node.path and Path(node.path).name == "keeper.py"), None)
    if not (keeper and keeper.kind):
        raise InputError(path, "it has no keeper node to take a pose", "Add the one from `wayfix init`.")
    if pose and shared.map:
        check_start(pose, Site(dataflow.folder / shared.map), f"the pose {where}")
    settings = node_settings(dataflow, keeper, keeper.kind.settings_model())
    request, deadline = dataflow.folder / settings.model_dump()["folder"] / REQUEST, time.monotonic() + PATIENCE
    write_pose_file(request, PoseFile(pose=pose, sigma=shared.start_sigma))
    while request.exists():
        if time.monotonic() > deadline:
            request.unlink(missing_ok=True)
            raise InputError(path, "this dataflow is not running", "Start it with `dora start`, or set its `start`.")
        time.sleep(0.05)
