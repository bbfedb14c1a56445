"""The packed form of a robot's dataflow, for `wayfix pack` and `wayfix run`."""

import logging
from pathlib import Path

from wayfix.core.errors import InputError
from wayfix.core.files.documents import dump_document
from wayfix.core.files.writing import replacing
from wayfix.graph.checks import check_groups, check_settings, check_wiring, shared_settings
from wayfix.graph.dataflow import GROUP, Dataflow
from wayfix.graph.packing import pack_for_robot
from wayfix.runtime.placement import FOLDER_VARIABLE, pack_setting

log = logging.getLogger(__name__)

FIRST_LINE = "# Written by `wayfix pack`. Do not edit it: change the dataflow that it was made from, and pack again."


def write_packed(path: Path, out: Path) -> dict[str, list[str]]:
    """Check a dataflow, and write its packed form. Returns the operators of each Dora node."""
    checked = Dataflow(path)
    check_wiring(checked)
    check_groups(checked)
    check_settings(checked)
    shared_settings(checked)
    _check_may_write(out, path)

    dataflow = Dataflow(path, expand=False)  # what the environment gives is left to the machine that runs it
    pack_for_robot(dataflow)
    for group in dataflow.groups:
        if (own_script := dataflow.folder / "nodes" / GROUP).is_file():
            group.path = str(own_script)
    is_beside = out.absolute().parent.resolve() == dataflow.folder.resolve()
    if not is_beside:
        _tie_to_folder(dataflow, out)
    data = dataflow.to_data(relative=is_beside)  # so that the folder can still be moved
    with replacing(out) as draft:
        draft.write_text(f"{FIRST_LINE}\n{dump_document(data)}", encoding="utf-8")

    processes: dict[str, list[str]] = {}
    for node in dataflow.nodes:
        processes.setdefault((node.group or node).id, []).append(node.id)
    return processes


def _check_may_write(out: Path, path: Path) -> None:
    if not out.exists():
        return
    if out.is_dir():
        raise InputError(out, "this is a folder", "Give --out a file, such as packed.yml.")
    try:
        is_packed = out.read_bytes().startswith(FIRST_LINE.encode())
    except OSError:
        is_packed = False
    if not is_packed or out.samefile(path):
        raise InputError(out, "it exists, and `wayfix pack` may replace only its own copies", "Use another --out.")


def _tie_to_folder(dataflow: Dataflow, out: Path) -> None:
    """Dora starts each node beside the file that it is given. Ours then go back to the robot's folder."""
    dataflow.env[FOLDER_VARIABLE] = pack_setting(dataflow.folder)
    for node in dataflow.nodes:
        if not node.kind:
            log.warning(f"{node.id} is not a wayfix node, and will run in {out.absolute().parent}: mind its paths.")
