"""Release 0.2, from this clone's history, to measure beside today's code."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from benchmarks.support.common import DATA

COMMIT = "d00ebf1"


@cache
def checkout() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", COMMIT], cwd=Path(__file__).parents[2], capture_output=True, check=True)
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder.name, check=True)
    return folder


def in_release(program: str) -> str:
    """What this Python program prints there."""
    root = checkout().name
    env = os.environ | {"PYTHONPATH": f"{root}/src", "WAYFIX_DATA": str(DATA.resolve())}
    return subprocess.run(
        [sys.executable, "-c", program], cwd=root, env=env, capture_output=True, check=True
    ).stdout.decode()
