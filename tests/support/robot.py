"""A robot's folder, running on a Dora coordinator and daemon of its own."""

import contextlib
import csv
import os
import socket
import subprocess
import time
from pathlib import Path

import psutil

from support import examples
from support.command import dora_env, processes_in
from wayfix.graph.dataflow import Dataflow
from wayfix.tools.dataflow.packed import write_packed


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def edit(path, *pairs):
    text = path.read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, str(new))
    path.write_text(text)


def pack(path):
    """Replace a dataflow by its packed form."""
    write_packed(path, path.with_name("packed.yml"))
    path.with_name("packed.yml").replace(path)


def add_follower(folder, source="arbiter/pose"):
    """Add the manual's Dora node, which prints the pose."""
    (folder / "nodes" / "follower.py").write_text(examples("your-program.md", "python")[2])
    with (folder / "dataflow.yml").open("a") as dataflow:
        dataflow.write("\n" + examples("your-program.md", "yaml")[0].replace("arbiter/pose", source))


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return result


class Robot:
    def __init__(self, folder):
        self.folder = folder
        (folder / "home").mkdir(exist_ok=True)
        ports = {"DORA_COORDINATOR_PORT": str(free_port()), "DORA_DAEMON_LOCAL_LISTEN_PORT": str(free_port())}
        kernels = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")  # or each test would compile them
        self.env = dora_env(HOME=str(folder / "home"), XDG_CACHE_HOME=kernels, **ports)

    def dora(self, *arguments, check=True):
        with (self.folder / "dora.txt").open("a") as log:
            options = {"cwd": self.folder, "env": self.env, "stdout": log, "stderr": log, "stdin": subprocess.DEVNULL}
            code = subprocess.run(["dora", *arguments], timeout=120, **options).returncode
        assert code == 0 or not check, (self.folder / "dora.txt").read_text()

    def dora_says(self, *arguments):
        options = {"cwd": self.folder, "env": self.env, "capture_output": True, "stdin": subprocess.DEVNULL}
        done = subprocess.run(["dora", *arguments], timeout=120, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.dora("down", "--force", check=False)
        for process in processes_in(self.folder):  # only this test starts any in its folder
            with contextlib.suppress(psutil.Error):
                process.kill()

    def host(self, name):
        """The id of the Dora node that runs an operator."""
        dataflow = Dataflow(self.folder / "dataflow.yml")
        node = next((group for group in dataflow.groups if group.id == name), None) or dataflow.node(name, "")
        return (node.group or node).id

    def process(self, name):
        """None while it restarts."""
        line = f"\nnode_id: {self.host(name)}\n"
        for process in processes_in(self.folder):
            with contextlib.suppress(psutil.Error):
                if line in process.environ().get("DORA_NODE_CONFIG", ""):
                    return process
        return None

    def log(self, name):
        return "".join(path.read_text() for path in self.folder.glob(f"out/*/log_{self.host(name)}.*"))

    def poses(self, since=0.0):
        rows = []
        for path in sorted(self.folder.glob("results/*/poses.csv")):
            rows += csv.DictReader(path.read_text().splitlines(keepends=True)[:-1])
        return [row | {key: float(row[key]) for key in "txy"} for row in rows if float(row["t"]) > since]

    def wait_until_tracking(self, seconds=60):
        since = time.time()
        return wait_for(lambda: [row for row in self.poses(since) if row["status"] == "tracking"], seconds)[-1]


def plug_in(folder, laser, wheels):
    """Put the links of two emulators in place of the ports that a new folder's dataflow names."""
    edit(folder / "dataflow.yml", "/dev/ttyACM0", laser.link, "/dev/ttyUSB0", wheels.link)
