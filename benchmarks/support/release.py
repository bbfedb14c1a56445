"""An earlier release, from this clone's history, to measure beside today's code."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from benchmarks.support.common import DATA

COMMITS = {"0.2": "d00ebf1", "0.3": "c04b6b9"}


@cache
def checkout(release: str = "0.2") -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    command = ["git", "archive", COMMITS[release]]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True)
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder.name, check=True)
    return folder


def in_release(program: str, release: str = "0.2") -> str:
    """What this Python program prints there."""
    root = checkout(release).name
    env = os.environ | {"PYTHONPATH": f"{root}/src", "WAYFIX_DATA": str(DATA.resolve())}
    return subprocess.run(
        [sys.executable, "-c", program], cwd=root, env=env, capture_output=True, check=True
    ).stdout.decode()
