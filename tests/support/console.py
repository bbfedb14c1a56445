"""A robot under `wayfix run`, and a client of its console."""

import contextlib
import csv
import http.client
import json
import signal
import subprocess

import psutil

from support.command import WAYFIX, dora_env, processes_in, wayfix
from support.robot import edit, free_port, wait_for


class Client:
    def __init__(self, port):
        self.port = port
        self.url = f"http://127.0.0.1:{port}"
        self.headers = {}

    def ask(self, method, path, body=None, **headers):
        """Return the status, and the body as JSON if it is that."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)
        with contextlib.closing(connection):
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            sent = self.headers | {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, path, data, sent)
            response = connection.getresponse()
            content = response.read()
        return response.status, json.loads(content) if "json" in response.getheader("Content-Type") else content

    def get(self, path):
        status, content = self.ask("GET", path)
        assert status == 200, content
        return content

    def post(self, path, body=None):
        status, content = self.ask("POST", path, body)
        assert status in (200, 202), content
        return content

    def is_up(self):
        with contextlib.suppress(OSError):
            return self.ask("GET", "/api/pose")
        return None

    def wait_for_status(self, status, seconds=60):
        return wait_for(lambda: (pose := self.get("/api/pose"))["status"] == status and pose, seconds)


class Run(Client):
    """A new `--simulate` folder, whose console has a port of its own."""

    def __init__(self, folder, *flags):
        super().__init__(free_port())
        self.folder = folder
        self.process = None
        wayfix("init", folder, "--simulate", *flags)
        self.edit("port: 8080", f"port: {self.port}")

    def edit(self, *pairs):
        edit(self.folder / "dataflow.yml", *pairs)

    def start(self):
        with (self.folder / "log.txt").open("a") as log:
            options = {"cwd": self.folder, "env": dora_env(), "stdout": log, "stderr": log, "stdin": subprocess.DEVNULL}
            self.process = subprocess.Popen([*WAYFIX, "run"], **options)
        wait_for(lambda: self.process.poll() is not None or self.is_up(), 240)
        assert self.process.poll() is None, self.log()

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(30) == 0, self.log()
        wait_for(lambda: not processes_in(self.folder), 10)

    def kill(self):
        """As a power cut would."""
        with contextlib.suppress(psutil.Error):
            for process in [
                psutil.Process(self.process.pid),
                *psutil.Process(self.process.pid).children(recursive=True),
            ]:
                with contextlib.suppress(psutil.Error):
                    process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process and self.process.poll() is None:
            self.kill()
        print(self.log())

    def log(self):
        return (self.folder / "log.txt").read_text()

    def events(self, kind):
        tables = sorted(self.folder.glob("results/*/events.csv"))
        return [row for path in tables for row in csv.DictReader(path.read_text().splitlines()) if row["kind"] == kind]
