"""ROS 2 through its own rclpy, on any middleware. That belongs to ROS's Python, so relay.py runs there."""

import logging
import os
import shutil
import socket
import struct
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from rosbags.serde import SerdeError

from wayfix.core.errors import InputError
from wayfix.io.ros import nav2, types
from wayfix.io.ros.clouds import decode_livox
from wayfix.io.ros.diagnostics import Publisher, Survey
from wayfix.io.ros.names import Names
from wayfix.io.ros.writing import Fields
from wayfix.runtime.ros import relay

log = logging.getLogger(__name__)

DEPTH = 100  # messages that may wait
PROBE = "import importlib.util as u; print(bool(u.find_spec('rclpy')), flush=True); import rclpy.node"


def find_python(given: str | None = None) -> str | None:
    """A Python that has rclpy: the given one, or else the first on PATH, or this one. None if ROS is absent."""
    on_path = (shutil.which("python3", path=folder) for folder in os.get_exec_path())
    broken: InputError | None = None
    for python in [given] if given else filter(None, dict.fromkeys([*on_path, sys.executable])):
        try:
            tried = subprocess.run([python, "-c", PROBE], capture_output=True, text=True, errors="replace", check=False)
        except OSError as error:
            tried = subprocess.CompletedProcess([], 1, "", error.strerror)
        if not tried.returncode:
            return python
        if given or "True" in tried.stdout:
            complaint = " ".join((tried.stderr or "").rpartition("Error: ")[2].split())
            remedy = "Source ROS's setup.bash, and check RMW_IMPLEMENTATION."
            broken = InputError(python, f"it cannot import rclpy ({complaint:.300})", remedy)
    if broken:
        raise broken
    return None


class Inbox:
    def __init__(self, name: str, decode: Callable[[bytes], Any]) -> None:
        self.name, self.waiting, self._decode = name, deque[bytes](maxlen=DEPTH), decode

    def take(self) -> list[Any]:
        messages = []
        for _ in range(len(self.waiting)):
            try:
                messages.append(self._decode(self.waiting.popleft()))
            except (SerdeError, struct.error, AssertionError, ValueError, TypeError):
                log.warning(f"A damaged message on {self.name} is skipped.")
        return messages


class Outbox:
    def __init__(self, publish: Callable[[Fields], None]) -> None:
        self.publish = publish


class RclpyLink:
    """All names are absolute."""

    def __init__(self, python: str, names: Names, domain: int | None, arguments: Sequence[str]) -> None:
        self.survey: Survey | None = {}  # of the other nodes
        self._own: dict[str, Publisher] = {}
        self._name = names.full
        self._store, self._inboxes = nav2.typestore(), dict[tuple[str, str], Inbox]()
        self._socket, theirs = socket.socketpair()
        env = os.environ | ({} if domain is None else {"ROS_DOMAIN_ID": str(domain)})
        if env.get("ROS_LOCALHOST_ONLY") == "1":  # which the newest distributions have forgotten
            env["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        with theirs:
            command = [python, relay.__file__, str(theirs.fileno()), names.node, names.namespace, "--ros-args"]
            self._process = subprocess.Popen([*command, *arguments], env=env, pass_fds=[theirs.fileno()])
        self._channel = relay.Channel(os.dup(self._socket.fileno()))
        try:
            self.middleware = self._channel.receive()[1]
        except (EOFError, OSError):
            remedy = "See its words above, and check ROS_DOMAIN_ID and RMW_IMPLEMENTATION."
            raise InputError(python, "rclpy could not start a node", remedy) from None
        threading.Thread(target=self._listen, daemon=True).start()

    def subscribe(self, topic: str, type_name: str, reliable: bool = False, latched: bool = False) -> Inbox:
        """Best effort, unless asked otherwise, as that hears both kinds of publisher."""
        inbox = self._inboxes["message", topic] = Inbox(topic, lambda data: self._decode(data, type_name))
        quality = {"reliable": reliable, "latched": latched, "depth": 1 if type_name == nav2.CLOCK else DEPTH}
        self._channel.send("subscribe", topic, {"type": type_name} | quality)
        return inbox

    def advertise(self, topic: str, type_name: str, latched: bool = False) -> Outbox:
        def publish(fields: Fields) -> None:
            data = self._store.serialize_cdr(types.build(type_name, fields), type_name)
            self._channel.send("publish", topic, data=bytes(data))

        quality = {"reliable": True, "latched": latched, "depth": 1 if latched else DEPTH}
        self._own[topic] = Publisher(self._name, type_name, True, latched)
        self._channel.send("advertise", topic, {"type": type_name} | quality)
        return Outbox(publish)

    def serve(self, name: str, type_name: str, response: Fields, request: str = "") -> Inbox:
        """Every call gets the same response. `request` is the type of a request's one field, if it has one."""
        inbox = self._inboxes["request", name] = Inbox(name, lambda data: request and self._decode(data, request))
        self._channel.send("serve", name, {"type": type_name, "response": response})
        return inbox

    def ask_for_survey(self) -> None:
        self._channel.send("survey")

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        self._process.kill()

    def _decode(self, data: bytes, type_name: str) -> Any:
        if types.usual_name(type_name) == types.LIVOX:
            return decode_livox(data, ros1=False)
        return self._store.deserialize_cdr(data, type_name)

    def _others(self, topic: str, rows: list[Any]) -> list[Publisher]:
        """One that has this node's name may be AMCL itself."""
        publishers = [Publisher(*row) for row in rows]
        if self._own.get(topic) in publishers:
            publishers.remove(self._own[topic])
        return publishers

    def _listen(self) -> None:
        """If the relay dies, the next thing that is sent to it fails, and Dora restarts the node."""
        with suppress(EOFError, OSError):
            while True:
                verb, name, details, data = self._channel.receive()
                if verb == "survey":
                    self.survey = {topic: self._others(topic, publishers) for topic, publishers in details.items()}
                elif verb == "missing":
                    log.warning(f"{name} is left out, as this ROS has no package {details}.")
                else:
                    self._inboxes[verb, name].waiting.append(data)
