"""Running the product as a user does."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import psutil

from support import slow
from wayfix.graph.dataflow import search_path

WAYFIX = [sys.executable, "-m", "wayfix"]


def wayfix(*arguments, code=0, **options):
    slow()
    done = subprocess.run([*WAYFIX, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def dora_env(**more):
    slow()
    return os.environ | {"PATH": search_path(), "DORA_ZENOH_MULTICAST": "off", "RUST_BACKTRACE": "0"} | more


def shell(script, folder):
    """Run commands as a user would type them, and return what they print."""
    env = dora_env(no_proxy="127.0.0.1")
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
    return done.stdout


def rows(folder):
    with (folder / "poses.csv").open() as file:
        return list(csv.DictReader(file))


def processes_in(folder):
    """The live processes that work in a test's own folder."""
    everyone = psutil.process_iter(["cwd", "cmdline", "status"])
    return [p for p in everyone if p.info["cwd"] and Path(p.info["cwd"]).is_relative_to(folder)]
