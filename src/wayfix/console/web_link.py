"""The node's end of the web server, which is a process of its own. That takes all the clients and their delays."""

import ipaddress
import logging
import re
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from wayfix.console.address import local_socket
from wayfix.console.child import Child
from wayfix.console.requests import Answer, Request
from wayfix.console.settings import ConsoleSettings
from wayfix.core.errors import InputError
from wayfix.core.files.writing import replacing

log = logging.getLogger(__name__)

TOKEN_FILE = "token"
TOKEN_BYTES = 18
MAX_BACKLOG = 8  # poses and views. A server that is further behind is not sent newer ones.
RESTART_PERIOD = 5.0  # s, at least, between starts of the server


class WebLink:
    def __init__(self, settings: ConsoleSettings) -> None:
        self.followed: list[str] = []
        """The kinds of message that some client has a WebSocket open for."""
        self._config = {
            "address": settings.address,
            "port": settings.port,
            "token": settings.token or ("" if _is_loopback(settings.address) else _kept_token(settings.folder)),
            "host_names": settings.host_names.replace(",", " ").split(),
            "local_socket": local_socket(Path.cwd()),
        }
        self._server: Child | None = None
        self._started_at = -RESTART_PERIOD

    def serve(self, answer: Callable[[Request], Answer]) -> None:
        """Answer the requests that are waiting. The server is started by the first call, and again if it dies."""
        server = self._running_server()
        for kind, *content in server.receive() if server else ():
            if kind == "followed":
                (self.followed,) = content
            elif kind == "log":
                log.log(*content)
            elif server:
                number, deadline, *request = content
                is_wanted = time.monotonic() < deadline  # A pose that is set late is wrong.
                server.send(("answer", number, tuple(answer(Request(*request))) if is_wanted else None))

    def publish(self, kind: str, content: dict[str, Any]) -> None:
        """Give the server the latest `pose`, `smooth` or `view`."""
        if self._server and self._server.backlog < MAX_BACKLOG:
            self._server.send((kind, content))

    def close(self) -> None:
        if self._server:
            self._server.close()
        self._server = None
        self.followed = []

    def _running_server(self) -> Child | None:
        if self._server and not self._server.is_alive():
            log.warning("The console's web server has ended, and is started again.")
            self.close()
        if not self._server and time.monotonic() > self._started_at + RESTART_PERIOD:
            self._started_at = time.monotonic()
            # As a package of its own, it is spared the 25 MB that importing wayfix takes.
            self._server = Child("web.server", Path(__file__).parent, niceness=5)
            self._server.send(self._config)
        return self._server


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address.lower() == "localhost"


def _kept_token(folder: Path) -> str:
    """Return the token of earlier starts, or else make one. Only its owner may read its file."""
    path = folder / TOKEN_FILE
    with suppress(OSError, UnicodeError):
        if re.fullmatch(r"[A-Za-z0-9_-]{16,200}", token := path.read_text().strip()):
            return token
    token = secrets.token_urlsafe(TOKEN_BYTES)
    try:
        with replacing(path) as draft:
            draft.touch(0o600)
            draft.write_text(token + "\n")
    except InputError as error:
        log.warning(f"{error} The console's token lasts only until the next start.")
    return token
