"""Who may use the console, and how much."""

import hmac
import ipaddress
import json
import os
import re
import socket
import struct
import time
from collections.abc import Iterable

from aiohttp import web

HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
CREDENTIALS = struct.Struct("3i")  # Linux's `struct ucred`: process, user and group


class RefusedError(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status

    def response(self) -> web.Response:
        headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}.get(self.status)
        text = json.dumps({"error": str(self)})
        return web.Response(status=self.status, text=text, content_type="application/json", headers=headers)


class Rate:
    """A token bucket, which holds two seconds' worth."""

    def __init__(self, per_second: float, of_what: str) -> None:
        self._per_second = per_second
        self._of_what = of_what
        self._allowed = 2 * per_second
        self._counted_at = time.monotonic()

    def take(self) -> None:
        now = time.monotonic()
        self._allowed = min(self._allowed + (now - self._counted_at) * self._per_second, 2 * self._per_second)
        self._counted_at = now
        if self._allowed < 1:
            raise RefusedError(429, f"The console takes at most {self._per_second:g} {self._of_what} a second.")
        self._allowed -= 1

    def give_back(self) -> None:
        self._allowed += 1


class Gate:
    """Lets in the console's own page, programs that are no browser, and the commands of the robot's own user."""

    def __init__(self, token: str, host_names: Iterable[str], port: int) -> None:
        self.token = token
        self.cookie = f"wayfix-token-{port}"
        machine = socket.gethostname().lower()
        own_names = [machine, f"{machine.partition('.')[0]}.local"] if token else []
        self._names = {"localhost", *own_names, *(name.lower() for name in host_names)}

    def admit(self, request: web.Request) -> str:
        """Return who a request is from, in words. Raises RefusedError if it may not come in."""
        connection = request.transport.get_extra_info("socket") if request.transport else None
        if connection is not None and connection.family == socket.AF_UNIX:
            peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, CREDENTIALS.size)
            _, user, _ = CREDENTIALS.unpack(peer)
            if user not in (0, os.getuid()):
                raise RefusedError(403, "The robot runs as another user.")
            return "wayfix pose"
        self._check_host(request)
        self._check_origin(request)
        self._check_token(request)
        return f"the client at {request.remote}"

    def _check_host(self, request: web.Request) -> None:
        """Another site can point a name of its own at this machine. Its page then counts as ours in a browser."""
        host = request.headers.get("Host")
        if host is None and "Origin" not in request.headers:  # HTTP/1.0, which no browser speaks
            return
        parts = HOST.fullmatch((host or "").lower())
        name = parts and (parts[1] or parts[2])
        if not name or not (name in self._names or self._is_own_address(name)):
            raise RefusedError(403, "The console does not go by this Host. Use its address, or add to `host_names`.")

    def _is_own_address(self, name: str) -> bool:
        """With a token any address will do, as no other site can have its page there."""
        try:
            return ipaddress.ip_address(name).is_loopback or bool(self.token)
        except ValueError:
            return False

    def _check_origin(self, request: web.Request) -> None:
        """A link from elsewhere may lead to the page, but another site's page may neither read nor command."""
        origin = request.headers.get("Origin")
        host = request.headers.get("Host", "").lower()
        is_foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        is_embedded = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if is_foreign or (is_embedded and request.path != "/"):
            raise RefusedError(403, "Another site's page may not use the console.")

    def _check_token(self, request: web.Request) -> None:
        if not self.token:
            return
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        offered = [request.query.get("token"), request.cookies.get(self.cookie)]
        if scheme.lower() == "bearer":
            offered.append(bearer)
        if not any(hmac.compare_digest((each or "").encode(errors="replace"), self.token.encode()) for each in offered):
            remedy = "Open the address that the robot has printed, or send `Authorization: Bearer TOKEN`."
            raise RefusedError(401, f"The console needs its token. {remedy}")
