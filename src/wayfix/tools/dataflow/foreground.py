"""Running a robot's dataflow in the foreground, for a launch file or systemd to own."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections import deque
from contextlib import suppress
from pathlib import Path

import psutil

from wayfix.core.errors import InputError, NodeFailedError
from wayfix.core.files.documents import dump_document
from wayfix.tools.dataflow.graph import Dataflow, find_command, search_path

GRACE = 2.0  # s for nodes to stop by themselves; a launch file waits 5
PR_SET_PDEATHSIG = 1
NOISE = "finished: ", '{"timestamp"'  # a node's summary, and the traces of Dora's library in it
# Of Dora's lines: what a node prints, and what the daemon says of its death.
WORTH_SHOWING = re.compile(r"\S+ (?:stdout|(?:ERROR|WARN)(?= +\S+ daemon )) +([\w.-]+): (?:daemon |note: )?(.*)")


def run_until_stopped(dataflow: Dataflow) -> None:
    """Returns on SIGINT, SIGTERM or SIGHUP. Dora restarts a node that fails, but a mistake in the input ends it all."""
    if not (command := find_command("dora")):
        raise InputError("dora", "the command is not installed", "Install the package dora-rs-cli.")
    stops = [each for each in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(each) is not signal.SIG_IGN]
    for number in (signal.SIGINT, *stops):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="wayfix-") as folder:
        Path(folder, "dataflow.yml").write_text(dump_document(dataflow.to_data()), encoding="utf-8")
        env = {"PATH": search_path(), "TMPDIR": folder, "DORA_ZENOH_MULTICAST": "off"}
        dora = psutil.Popen(
            [command, "run", "dataflow.yml"],
            cwd=folder,
            env=os.environ | env | {"NO_COLOR": "1", "RUST_BACKTRACE": "0"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            start_new_session=True,  # so that Ctrl-C reaches only this process
            preexec_fn=_end_with_parent,
        )
        try:
            _follow(dora)
        finally:
            for number in (signal.SIGINT, *stops):
                signal.signal(number, signal.SIG_IGN)
            _stop(dora)


def _end_with_parent() -> None:
    if prctl := getattr(ctypes.CDLL(None), "prctl", None):
        prctl(PR_SET_PDEATHSIG, signal.SIGINT)


def _follow(dora: psutil.Popen) -> None:
    last = deque[str](maxlen=15)
    for line in dora.stdout or ():
        last.append(line)
        if shown := WORTH_SHOWING.match(line):
            node, text = shown.groups()
            if text.startswith("mistake: "):
                raise InputError(f"node {node}", text.removeprefix("mistake: "), "")
            if text and not text.startswith(NOISE):
                print(f"[{node}] {text}", file=sys.stderr, flush=True)
    raise NodeFailedError(f"Dora has ended. Its last words:\n{''.join(last)}")


def _stop(dora: psutil.Popen) -> None:
    family: list[psutil.Process] = [dora]
    with suppress(psutil.Error):
        family += dora.children(recursive=True)
        dora.send_signal(signal.SIGINT)
    with suppress(subprocess.TimeoutExpired):
        dora.communicate(timeout=GRACE)
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    psutil.wait_procs(family, timeout=1)
