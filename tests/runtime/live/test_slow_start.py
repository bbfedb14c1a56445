"""Nodes that are slow in each way that a loaded machine makes them, under a timeout that is shorter."""

import signal
import subprocess

from support.command import dora_env
from support.robot import wait_for

OURS = """
import ctypes, os, pathlib, time, wayfix
time.sleep(int(os.environ.get("IMPORTS", 0)))

class Operator(wayfix.Operator):
    inputs = {"*": wayfix.Odometry}

    def setup(self):
        ctypes.PyDLL(None).sleep(int(os.environ.get("SETUP", 0)))  # which starves every other thread

    def tick(self):
        pathlib.Path(f"{self._placement.node_id}.{self.restarts}.ran").touch()

Operator.run()
"""
THEIRS = "import time, dora; time.sleep(9); [event for event in dora.Node()]"
WATCHED = "path: ours.py, restart_policy: on-failure, health_check_timeout: 3, outputs: [health]"
DATAFLOW = f"""
health_check_interval: 0.2
nodes:
  - {{id: quick, inputs: {{x: theirs/x}}, {WATCHED}}}
  - {{id: imports, inputs: {{x: theirs/x}}, {WATCHED}, env: {{IMPORTS: 4}}}}
  - {{id: setup, inputs: {{x: theirs/x}}, {WATCHED}, env: {{SETUP: 4}}}}
  - {{id: theirs, path: theirs.py, inputs: {{x: dora/timer/secs/5}}, outputs: [x]}}
"""


def test_a_slow_start_is_not_a_hang(tmp_path):
    for name, text in {"ours.py": OURS, "theirs.py": THEIRS, "dataflow.yml": DATAFLOW}.items():
        (tmp_path / name).write_text(text)
    with subprocess.Popen(["dora", "run", "dataflow.yml"], cwd=tmp_path, env=dora_env()) as dora:
        try:
            wait_for(lambda: len(list(tmp_path.glob("*.ran"))) >= 3)
        finally:
            dora.send_signal(signal.SIGINT)
    assert sorted(path.stem for path in tmp_path.glob("*.ran")) == ["imports.0", "quick.0", "setup.0"]
