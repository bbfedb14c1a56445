"""ROS 2 through its own rclpy, on any middleware.

rclpy can be imported only by ROS's Python, which need not be wayfix's. So relay.py runs there as a child process, and
this is the other end of its socket.
"""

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

from wayfix.core.errors import DeviceError, InputError
from wayfix.io.ros import nav2, types
from wayfix.io.ros.clouds import decode_livox
from wayfix.io.ros.diagnostics import Publisher, Survey
from wayfix.io.ros.names import Names
from wayfix.io.ros.writing import Fields
from wayfix.runtime.ros import relay

log = logging.getLogger(__name__)

QUEUE_DEPTH = 100  # messages that may wait on a topic: a second of one at 100 Hz
RELAY_EXIT_TIMEOUT = 2.0  # s that the relay gets to leave the ROS graph before it is killed
LONGEST_COMPLAINT = 300  # characters of an import's error that are quoted, to keep the message to a few lines

# Prints whether rclpy is installed, and then fails unless it also loads.
PROBE = "import importlib.util as u; print(bool(u.find_spec('rclpy')), flush=True); import rclpy.node"


def find_python(given: str | None = None) -> str | None:
    """Return a Python that can import rclpy: the given one, or else the first on PATH, or this one.

    Returns None if ROS is absent. Raises InputError if the given one cannot, or if rclpy is installed but broken.
    """
    candidates = [given] if given else _installed_pythons()
    failure: InputError | None = None
    for python in candidates:
        probe = _run_probe(python)
        if probe.returncode == 0:
            return python
        has_rclpy = "True" in probe.stdout
        if given or has_rclpy:
            failure = _import_failure(python, probe.stderr or "")
    if failure:
        raise failure
    return None


def _installed_pythons() -> list[str]:
    """Return each python3 on PATH and then this Python, without repeats."""
    on_path = [shutil.which("python3", path=folder) for folder in os.get_exec_path()]
    return [python for python in dict.fromkeys([*on_path, sys.executable]) if python]


def _run_probe(python: str) -> subprocess.CompletedProcess[str]:
    """Try to import rclpy in a Python. One that cannot even be started counts as having failed."""
    command = [python, "-c", PROBE]
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    except OSError as error:
        return subprocess.CompletedProcess(command, returncode=1, stdout="", stderr=error.strerror)


def _import_failure(python: str, traceback: str) -> InputError:
    _, _, last_error = traceback.rpartition("Error: ")
    complaint = " ".join(last_error.split())[:LONGEST_COMPLAINT]
    remedy = "Source ROS's setup.bash, and check RMW_IMPLEMENTATION."
    return InputError(python, f"it cannot import rclpy ({complaint})", remedy)


class Inbox:
    """The messages of a topic, or the requests to a service. One thread adds them in CDR, and another takes them."""

    def __init__(self, name: str, decode: Callable[[bytes], Any]) -> None:
        self.name = name
        self.waiting: deque[bytes] = deque(maxlen=QUEUE_DEPTH)
        self._decode = decode

    def take(self) -> list[Any]:
        """Decode and return what has arrived since the last call."""
        messages = []
        for _ in range(len(self.waiting)):  # not those that come meanwhile, or a fast topic could hold up the node
            data = self.waiting.popleft()
            try:
                messages.append(self._decode(data))
            except (SerdeError, struct.error, AssertionError, ValueError, TypeError):
                log.warning(f"A damaged message on {self.name} is skipped.")
        return messages


class Outbox:
    """A publisher on one topic."""

    def __init__(self, publish: Callable[[Fields], None]) -> None:
        self.publish = publish


class RclpyLink:
    """A ROS 2 node that lives in the relay's process. The names of topics and services must be absolute."""

    def __init__(self, python: str, names: Names, domain: int | None, arguments: Sequence[str]) -> None:
        """Start the relay under `python`, and wait until its node exists. `arguments` go after `--ros-args`."""
        self.survey: Survey | None = {}
        """The other nodes' publishers on each topic, as of the last answer to `ask_for_survey`."""
        self._node_name = names.full
        self._typestore = nav2.typestore()
        self._own_publishers: dict[str, Publisher] = {}
        self._inboxes: dict[tuple[str, str], Inbox] = {}  # by the verb and the name of the packets that fill them

        self._socket, relay_socket = socket.socketpair()
        with relay_socket:
            self._process = _start_relay(python, relay_socket.fileno(), names, domain, arguments)
        self._channel = relay.Channel(os.dup(self._socket.fileno()))
        try:
            self.middleware = self._channel.receive().name  # the first packet is `ready`
        except (EOFError, OSError):
            # This is no mistake of the user's, which would end it for good: the network may not be up yet.
            remedy = "See its words above, and check the network, ROS_DOMAIN_ID and RMW_IMPLEMENTATION."
            raise DeviceError(f"rclpy could not start a node. {remedy}") from None
        threading.Thread(target=self._listen, daemon=True).start()

    def subscribe(self, topic: str, type_name: str, reliable: bool = False, latched: bool = False) -> Inbox:
        """Subscribe to a topic. The default is best effort, which matches reliable publishers too."""
        inbox = Inbox(topic, lambda data: self._decode(data, type_name))
        self._inboxes["message", topic] = inbox
        depth = 1 if type_name == nav2.CLOCK else QUEUE_DEPTH  # only the latest time is of use
        details = {"type": type_name, "reliable": reliable, "latched": latched, "depth": depth}
        self._channel.send("subscribe", topic, details)
        return inbox

    def advertise(self, topic: str, type_name: str, latched: bool = False) -> Outbox:
        """Create a reliable publisher. A latched one keeps its last message for those that subscribe later."""

        def publish(fields: Fields) -> None:
            message = types.build(type_name, fields)
            data = self._typestore.serialize_cdr(message, type_name)
            self._channel.send("publish", topic, data=bytes(data))

        self._own_publishers[topic] = Publisher(self._node_name, type_name, reliable=True, latched=latched)
        depth = 1 if latched else QUEUE_DEPTH
        details = {"type": type_name, "reliable": True, "latched": latched, "depth": depth}
        self._channel.send("advertise", topic, details)
        return Outbox(publish)

    def serve(self, name: str, type_name: str, response: Fields, request: str = "") -> Inbox:
        """Offer a service that gives every call the same response, and return the inbox of its requests.

        `request` is the type of a request's one field, if it has one.
        """

        def decode(data: bytes) -> Any:
            return self._decode(data, request) if request else ""

        inbox = Inbox(name, decode)
        self._inboxes["request", name] = inbox
        self._channel.send("serve", name, {"type": type_name, "response": response})
        return inbox

    def ask_for_survey(self) -> None:
        """Ask the relay to list every topic's publishers. The answer appears in `survey` a little later."""
        self._channel.send("survey")

    def close(self) -> None:
        """End the relay by closing its socket, and kill it if it does not go."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(RELAY_EXIT_TIMEOUT)
        self._process.kill()

    def _decode(self, data: bytes, type_name: str) -> Any:
        if types.usual_name(type_name) == types.LIVOX:
            return decode_livox(data, ros1=False)
        return self._typestore.deserialize_cdr(data, type_name)

    def _listen(self) -> None:
        """Take the relay's packets until it ends. If it dies, the next send fails, and Dora restarts the node."""
        with suppress(EOFError, OSError):
            while True:
                verb, name, details, data = self._channel.receive()
                if verb == "survey":
                    self.survey = {topic: self._other_publishers(topic, rows) for topic, rows in details.items()}
                elif verb == "missing":
                    log.warning(f"{name} is left out, as this ROS has no package {details}.")
                else:
                    self._inboxes[verb, name].waiting.append(data)

    def _other_publishers(self, topic: str, rows: list[Any]) -> list[Publisher]:
        """Return a topic's publishers without our own. Only one is removed: a second of this name may be AMCL."""
        publishers = [Publisher(*row) for row in rows]
        own = self._own_publishers.get(topic)
        if own in publishers:
            publishers.remove(own)
        return publishers


def _start_relay(
    python: str, descriptor: int, names: Names, domain: int | None, arguments: Sequence[str]
) -> subprocess.Popen[bytes]:
    """Start relay.py, which inherits its end of the socket as `descriptor`."""
    env = dict(os.environ)
    if domain is not None:
        env["ROS_DOMAIN_ID"] = str(domain)
    if env.get("ROS_LOCALHOST_ONLY") == "1":  # the newest distributions ignore this variable
        env["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    command = [python, relay.__file__, str(descriptor), names.node, names.namespace, "--ros-args", *arguments]
    return subprocess.Popen(command, env=env, pass_fds=[descriptor])
