"""Running a robot's dataflow in the foreground, for a terminal, a launch file or systemd to own."""

import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from wayfix.core.errors import InputError
from wayfix.core.files.documents import dump_document
from wayfix.graph.dataflow import Dataflow, find_command, search_path
from wayfix.runtime.dora.folder_lock import check_folder_is_free
from wayfix.tools.dataflow import supervisor
from wayfix.tools.dataflow.packed import write_packed
from wayfix.tools.dataflow.preflight import preflight

PACKED = ".packed.yml"  # beside the dataflow, since Dora runs the nodes in the folder of the file that it is given

# Shared memory costs each sender over 10 MB, which only pictures and clouds are worth. A scan is simply copied.
ZERO_COPY_FROM = 65_536  # bytes
ZENOH_OVERLAY = "{transport: {shared_memory: {transport_optimization: {enabled: false}}}}"


def run_robot(path: Path) -> NoReturn:
    """Check a robot's dataflow, pack it, and run it until it is stopped."""
    with _stopping_quietly():
        dataflow = Dataflow(path)
        check_folder_is_free(dataflow.folder)
        for node in (*dataflow.nodes, *dataflow.groups):
            if "deploy" in node.other_keys:
                remedy = "Use `wayfix pack`, and give what it writes to `dora start`."
                raise dataflow.mistake(node, ["deploy"], "`wayfix run` runs on one machine", remedy)
        preflight(path, for_dora_start=False)
        processes = write_packed(path, dataflow.folder / PACKED)
        print(f"Running {path} as {', '.join(processes)}. Ctrl-C stops it.", file=sys.stderr)
        _supervise(dataflow.folder / PACKED, _scratch_folder())


def run_until_stopped(dataflow: Dataflow) -> NoReturn:
    """Run a dataflow that has no folder of its own until it is stopped."""
    with _stopping_quietly():
        scratch = _scratch_folder()
        path = scratch / "dataflow.yml"
        path.write_text(dump_document(dataflow.to_data()), encoding="utf-8")
        _supervise(path, scratch)


def _scratch_folder() -> Path:
    if not find_command("dora"):
        raise InputError("dora", "the command is not installed", "Install the package dora-rs-cli.")
    return Path(tempfile.mkdtemp(prefix="wayfix-"))


@contextmanager
def _stopping_quietly() -> Iterator[None]:
    """A signal that comes before Dora has started is an ordinary stop too."""
    supervisor.interrupt_on_stop_signals()
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(0)


def _supervise(path: Path, scratch: Path) -> NoReturn:
    """Become the supervisor. This process has loaded maps and libraries, which the robot would pay for all day."""
    env = os.environ | {"PATH": search_path(), "TMPDIR": str(scratch), "NO_COLOR": "1", "RUST_BACKTRACE": "0"}
    (scratch / "zenoh.json5").write_text(ZENOH_OVERLAY)
    env.setdefault("DORA_ZENOH_CONFIG_OVERLAY", str(scratch / "zenoh.json5"))
    env.setdefault("DORA_ZERO_COPY_THRESHOLD", str(ZERO_COPY_FROM))
    env.setdefault("DORA_ZENOH_MULTICAST", "off")
    sys.stdout.flush()
    sys.stderr.flush()
    signal.pthread_sigmask(signal.SIG_BLOCK, supervisor.STOP_SIGNALS)  # until the supervisor can take them
    os.execve(sys.executable, [sys.executable, "-P", supervisor.__file__, str(path), str(scratch)], env)
