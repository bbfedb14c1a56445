"""Runs Dora on a dataflow, shows what the nodes say, and leaves no process behind.

    python supervisor.py DATAFLOW SCRATCH_FOLDER

It is a program of its own, and imports nothing of wayfix, so that it stays small. It ends with 0 after SIGINT, SIGTERM
or SIGHUP. Dora restarts a node that fails, but a mistake in the input ends it all, with 2.
"""

import ctypes
import re
import shutil
import signal
import subprocess
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path

import psutil

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
GRACE = 2.0  # s for the nodes to stop by themselves; a launch file waits 5
PR_SET_PDEATHSIG = 1
LAST_LINES = 15  # of Dora's, which are shown if it fails

# Of Dora's lines: what a node prints, and what the daemon says of its death.
WORTH_SHOWING = re.compile(r"\S+ (?:stdout|(?:ERROR|WARN)(?= +\S+ daemon )) +([\w.-]+): (?:daemon |note: )?(.*)")
NOISE = "finished: ", '{"timestamp"'  # a node's summary, and the traces of Dora's library in it
MISTAKE = "mistake: "


def main(dataflow: Path, scratch: Path) -> int:
    """Return the exit code."""
    dora = psutil.Popen(
        ["dora", "run", dataflow.name],
        cwd=dataflow.parent,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        start_new_session=True,  # so that Ctrl-C reaches only this process, which then stops the nodes in order
        preexec_fn=prepare_child,
    )
    try:
        interrupt_on_stop_signals()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        return _follow(dora)
    except KeyboardInterrupt:
        return 0
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        _stop(dora)
        shutil.rmtree(scratch, ignore_errors=True)


def interrupt_on_stop_signals() -> None:
    """Have each stop signal raise KeyboardInterrupt, but for one that is ignored on purpose, as under nohup."""
    for number in STOP_SIGNALS:
        if number == signal.SIGINT or signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


def prepare_child() -> None:
    """Let Dora hear signals, and have it stopped if this process is killed."""
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    if prctl := getattr(ctypes.CDLL(None), "prctl", None):
        prctl(PR_SET_PDEATHSIG, signal.SIGINT)


def _follow(dora: psutil.Popen) -> int:
    """Show the nodes' messages until one tells of a mistake or Dora ends. Returns the exit code."""
    last_lines: deque[str] = deque(maxlen=LAST_LINES)
    for line in dora.stdout or ():
        last_lines.append(line)
        if not (shown := WORTH_SHOWING.match(line)):
            continue
        node, text = shown.groups()
        if text.startswith(MISTAKE):
            _show(f"error: node {node}: {text.removeprefix(MISTAKE)}")
            return 2
        if text and not text.startswith(NOISE):
            _show(f"[{node}] {text}")
    if dora.wait() == 0:  # as when a simulated drive is over
        _show("The dataflow has ended.")
        return 0
    _show(f"error: Dora has ended. Its last words:\n{''.join(last_lines)}")
    return 1


def _show(text: str) -> None:
    """A name from a file or a device must not steer the terminal."""
    print(re.sub("[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text), file=sys.stderr, flush=True)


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


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2])))
