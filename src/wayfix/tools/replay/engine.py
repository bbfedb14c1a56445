"""Running Dora on a dataflow until it ends, fails, stalls or is interrupted, and leaving no process."""

import contextlib
import json
import os
import re
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import psutil

from wayfix.core.errors import InputError, NodeFailedError
from wayfix.graph.dataflow import find_command, search_path
from wayfix.runtime.health import JOURNAL_VARIABLE
from wayfix.tools.dataflow.supervisor import prepare_child

LOG = "dora.log"
STALL = 180.0  # s without progress; the first update compiles the kernels, which a slow computer takes long over
GRACE = 3.0  # s for nodes to stop by themselves

Entry = dict[str, Any]


@dataclass
class Outcome:
    complete: bool = False
    interrupted: bool = False
    failure: Entry | None = None
    work: dict[str, Entry] = field(default_factory=dict)


def run_dora(dataflow: Path, on_entry: Callable[[Entry], None], stall: float = STALL) -> Outcome:
    """`on_entry` gets each entry of the nodes' journal as it is written."""
    dora = find_command("dora")
    journal = dataflow.with_name("journal")
    outcome = Outcome()
    if dora is None:
        raise InputError("dora", "the command is not installed", "Install the package dora-rs-cli.")
    journal.touch()
    env = os.environ | {"PATH": search_path(), JOURNAL_VARIABLE: str(journal), "DORA_ZENOH_MULTICAST": "off"}
    env |= {"RUST_BACKTRACE": "0", "NO_COLOR": "1"}
    env["DORA_FINISH_DRAIN_GRACE_SECS"] = "1000000"  # else Dora ends a graph with no source after two quiet minutes
    with dataflow.with_name(LOG).open("wb") as log, journal.open("rb") as entries, _catching_signals(outcome):
        # In a session of its own, so that Ctrl-C reaches only this process, which then stops the nodes in order.
        process = psutil.Popen(
            [dora, "run", dataflow.name],
            cwd=dataflow.parent,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
            preexec_fn=prepare_child,
        )
        family = {process}
        try:
            with dataflow.with_name(LOG).open("rb") as written:
                _follow(process, family, entries, written, outcome, on_entry, stall)
        finally:
            unprovoked = dataflow.with_name(LOG).read_text(errors="replace")
            _stop(process, family)
        _read(entries, outcome, on_entry)
    # On a busy machine a node that has done its work may be too slow to exit, and be killed. That is no failure.
    died = set(re.findall(r"(?m)^\S+ ERROR +(\S+): daemon ", unprovoked))
    done = outcome.complete and not outcome.failure and died <= outcome.work.keys()
    if not (outcome.interrupted or done):
        _raise_any_failure(outcome, dataflow.with_name(LOG).read_text(errors="replace"))
    return outcome


def _follow(
    process: psutil.Popen,
    family: set[Any],
    entries: IO[bytes],
    log: IO[bytes],
    outcome: Outcome,
    on_entry: Callable[[Entry], None],
    stall: float,
) -> None:
    heard = counted = time.monotonic()
    while process.poll() is None and not (outcome.interrupted or outcome.failure):
        time.sleep(0.05)
        now = time.monotonic()
        if _read(entries, outcome, on_entry):
            heard = now
        if any(re.match(rb"\S+ ERROR +\S+: daemon ", line) for line in _whole_lines(log)):  # a node has died
            return
        if now > counted + 0.5:
            counted = now
            _add_children(process, family)
        if outcome.complete and now > heard + GRACE:  # another maker's node may never end by itself
            return
        if now > heard + stall:
            outcome.failure = {"event": "stall", "text": f"Nothing has moved for {stall:.0f} s: a node hangs."}


def _whole_lines(file: IO[bytes]) -> list[bytes]:
    """Those that have been added since the last call."""
    lines = file.readlines()
    if lines and not lines[-1].endswith(b"\n"):
        file.seek(-len(lines.pop()), os.SEEK_CUR)
    return lines


def _read(entries: IO[bytes], outcome: Outcome, on_entry: Callable[[Entry], None]) -> bool:
    lines = _whole_lines(entries)
    for entry in map(json.loads, lines):
        if entry["event"] in ("error", "mistake"):
            outcome.failure = outcome.failure or entry
        elif entry["event"] == "finished":
            outcome.work[entry["node"]] = {key: entry[key] for key in ("handled", "seconds", "dropped")}
        outcome.complete |= entry["event"] == "complete"
        on_entry(entry)
    return bool(lines)


def _stop(process: psutil.Popen, family: set[Any]) -> None:
    _add_children(process, family)
    with contextlib.suppress(psutil.Error):
        if process.poll() is None:
            process.send_signal(signal.SIGINT)
            process.wait(GRACE)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
    psutil.wait_procs(family, timeout=GRACE)


def _add_children(process: psutil.Popen, family: set[Any]) -> None:
    with contextlib.suppress(psutil.Error):
        family.update(process.children(recursive=True))


def _raise_any_failure(outcome: Outcome, log: str) -> None:
    failure = outcome.failure
    if failure and failure["event"] == "mistake":
        raise InputError(f"node {failure['node']}", failure["text"], "")
    if failure:
        raise NodeFailedError(
            f"Node {failure['node']} failed: {failure['text']}" if "node" in failure else failure["text"]
        )
    # A node that is killed, or is not ours, leaves no entry: Dora's last words tell of it.
    last_words = re.sub(r"\x1b\[[\d;]*m", "", log).partition("\n[ERROR]")[2].partition("\nLocation:")[0]
    last_words = last_words or "\n".join(re.findall(r"(?m)^\S+ ERROR +(\S+: daemon .*)", log)[:1])
    if last_words or not outcome.complete:
        lines = [line for line in last_words.splitlines() if line.strip(" -")] or [
            "Dora ended before the recording did."
        ]
        raise NodeFailedError("\n".join(lines[:40]) or "Dora ended before the recording did.")


@contextlib.contextmanager
def _catching_signals(outcome: Outcome) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        outcome.interrupted = True

    before = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # which nohup asks for
        before[signal.SIGHUP] = signal.signal(signal.SIGHUP, interrupt)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
