"""Compiling on the other cores what a process is about to need.

`signatures.txt` lists the kernels of the laser's chain, the longest, with their types, in the order of first use.
A process works down its part of that list as it calls them, and its workers work up from the end. The list only saves
time: a kernel that it lacks is compiled at its first call. `.ci/signatures` writes it.
"""

import fcntl
import importlib
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from wayfix.core.kernels.kernel import Kernel, kernels_folder

SIGNATURES = Path(__file__).with_name("signatures.txt")
MOST_WORKERS = 3  # on a machine, as each takes 250 MB

_asked: set[str] = set()
_workers: list[subprocess.Popen[bytes]] = []


def listed() -> dict[str, list[str]]:
    signatures: dict[str, list[str]] = {}
    for line in SIGNATURES.read_text().splitlines():
        name, _, signature = line.partition(" ")
        signatures.setdefault(name, []).append(signature)
    return signatures


def compile_ahead() -> int:
    """Start on the listed kernels of the imported modules that are new to this machine. Returns how many those are."""
    new = [name for name in listed() if name not in _asked and _is_new(name)]
    _asked.update(new)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for seat in range(min(cores - 1, MOST_WORKERS, len(new) - 1)):
        command = [sys.executable, "-P", "-m", __name__, str(seat), *reversed(new)]
        quiet = subprocess.DEVNULL
        _workers.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet))
    return len(new)


def _is_new(name: str) -> bool:
    module, _, function = name.rpartition(".")
    kernel = getattr(sys.modules.get(module), function, None)
    return isinstance(kernel, Kernel) and kernel.folder is not None and not kernel.folder.exists()


def _work(seat: str, names: list[str]) -> None:
    """One worker at a time has each seat, however many nodes start."""
    signatures = listed()
    root = kernels_folder()
    assert root
    root.mkdir(parents=True, exist_ok=True)
    with (root / f"seat-{seat}").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for name in names:
            module, _, function = name.rpartition(".")
            kernel = getattr(importlib.import_module(module), function)
            with suppress(Exception):  # another process has begun it, or the list is out of date
                kernel.folder.mkdir()
                for signature in signatures[name]:
                    kernel.compiled.compile(signature)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    import gc

    gc.set_threshold(200_000)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _work(sys.argv[1], sys.argv[2:])
