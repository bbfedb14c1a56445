"""Serves the page and the latest pose by itself, and passes all other requests on to the console's node.

    python -m web.server FILE_DESCRIPTOR

The node sends the configuration on that pipe, and then poses, views and answers. The server ends when it closes.
"""

import asyncio
import itertools
import json
import logging
import os
import signal
import socket
import sys
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from aiohttp import web

from .feeds import Feed
from .guards import Gate, Rate, RefusedError

LARGEST_BODY = 64 * 1024  # bytes
MAX_CONNECTIONS = 128  # Beyond that, the oldest that is no WebSocket is closed.
MAX_SOCKETS = 32  # WebSockets
MAX_WAITING = 64  # requests that the node has not answered yet
REQUESTS_A_SECOND = 1000
NODE_REQUESTS_A_SECOND = 100  # of those, the ones that the node has to answer
COMMANDS_A_SECOND = 10  # and of those, the ones that change something
TIMEOUT = 5.0  # s for a client to send its body, and for the node to answer
RETRY_PERIOD = 2.0  # s between attempts to listen

POSES = {"/api/pose": "pose", "/api/smooth": "smooth"}  # the paths that the server answers, each with its kind
SOCKETS = {"/api/ws": "pose", "/api/ws/smooth": "smooth", "/api/ws/view": "view"}

PAGE = Path(__file__).with_name("page")
CONTENT_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

Answer = tuple[int, str, bytes]  # a status, a content type and a body


class Node:
    """The pipe to the console's node."""

    def __init__(self, pipe: Connection, on_message: Callable[..., None]) -> None:
        self._pipe = pipe
        self._on_message = on_message
        self._sender = ThreadPoolExecutor(1)  # A busy node may leave the pipe full.
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[Answer | None]] = {}
        asyncio.get_running_loop().add_reader(pipe.fileno(), self._receive)

    def tell(self, *message: object) -> None:
        self._sender.submit(self._pipe.send, message)

    async def ask(self, *request: object) -> Answer:
        if len(self._waiting) >= MAX_WAITING:
            raise RefusedError(429, "Too many requests are waiting for the robot.")
        number = next(self._numbers)
        self._waiting[number] = asyncio.get_running_loop().create_future()
        self.tell("request", number, time.monotonic() + TIMEOUT, *request)
        with suppress(TimeoutError):
            if answer := await asyncio.wait_for(asyncio.shield(self._waiting[number]), TIMEOUT + 1):
                return answer
        raise RefusedError(503, "The robot has not answered in time.")

    def _receive(self) -> None:
        try:
            kind, *content = self._pipe.recv()
        except (EOFError, OSError):
            os._exit(0)
        if kind == "answer":
            number, answer = content
            self._waiting.pop(number).set_result(answer)
        else:
            self._on_message(kind, *content)


class Server:
    def __init__(self, pipe: Connection, config: dict[str, Any]) -> None:
        self._config = config
        self._node = Node(pipe, self._take)
        self._gate = Gate(config["token"], [*config["host_names"], config["address"]], config["port"])
        self._files = {f"/{file.name}": file for file in PAGE.iterdir() if file.suffix in CONTENT_TYPES}
        self._files["/"] = PAGE / "index.html"
        self._latest: dict[str, tuple[float, dict[str, Any]]] = {}  # of each kind, after the time at which it came
        self._has_pose = asyncio.Event()
        self._feeds = {kind: Feed() for kind in SOCKETS.values()}
        self._sockets: set[web.RequestHandler] = set()
        self._followers = Counter[str]()
        self._rate = Rate(REQUESTS_A_SECOND, "requests")
        self._node_rate = Rate(NODE_REQUESTS_A_SECOND, "requests of this kind")
        self._command_rate = Rate(COMMANDS_A_SECOND, "commands")

    async def run(self) -> None:
        app = web.Application(client_max_size=LARGEST_BODY)
        app.router.add_route("*", "/{path:.*}", self._handle)
        runner = web.AppRunner(app, access_log=None, auto_decompress=False)
        await runner.setup()
        await self._has_pose.wait()

        def accept() -> asyncio.Protocol:
            assert runner.server
            others = [each for each in runner.server.connections if each not in self._sockets]
            for oldest in others[: max(len(others) + len(self._sockets) + 1 - MAX_CONNECTIONS, 0)]:
                oldest.force_close()
            return runner.server()

        loop = asyncio.get_running_loop()
        address = self._config["address"]
        port = self._config["port"]
        await self._listen(lambda: loop.create_unix_server(accept, self._config["local_socket"]), "its local socket")
        await self._listen(lambda: loop.create_server(accept, address, port), f"port {port} of {address}")
        self._node.tell("log", logging.INFO, f"The console is at {self._url()}")
        await asyncio.Future()

    async def _listen(self, start: Callable[[], Awaitable[object]], where: str) -> None:
        for attempt in itertools.count():
            try:
                await start()
                return
            except (OSError, UnicodeError) as error:
                if not attempt:
                    why = os.strerror(number) if (number := getattr(error, "errno", 0) or 0) > 0 else error
                    text = (
                        f"The console cannot listen on {where} ({why}). It keeps trying; see its `address` and `port`."
                    )
                    self._node.tell("log", logging.WARNING, text)
            await asyncio.sleep(RETRY_PERIOD)

    def _url(self) -> str:
        host = self._config["address"]
        if host in ("0.0.0.0", "::"):
            host = socket.gethostname()
        elif ":" in host:
            host = f"[{host}]"
        query = f"/?token={self._gate.token}" if self._gate.token else ""
        return f"http://{host}:{self._config['port']}{query}"

    def _take(self, kind: str, content: dict[str, Any]) -> None:
        """Take a pose or a view from the node."""
        self._latest[kind] = time.monotonic(), content
        if kind == "pose":
            self._has_pose.set()
        feed = self._feeds[kind]
        if feed:
            feed.publish(json.dumps(content, separators=(",", ":")))

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        try:
            client = self._gate.admit(request)
            self._rate.take()
            if request.path in SOCKETS:
                return await self._feed(request)
            response = await self._respond(request, client)
        except RefusedError as error:
            response = error.response()
        response.headers.update(HEADERS)
        return response

    async def _respond(self, request: web.Request, client: str) -> web.Response:
        is_reading = request.method in ("GET", "HEAD")
        if request.path in POSES and is_reading:
            if POSES[request.path] not in self._latest:
                raise RefusedError(409, "There is none yet. The robot needs a pose, and the node `smoother`.")
            came_at, pose = self._latest[POSES[request.path]]
            return web.json_response(pose | {"age": round(time.monotonic() - came_at, 3)})
        if file := self._files.get(request.path):
            if not is_reading:
                raise RefusedError(405, f"{request.path} only takes GET.")
            response = web.Response(body=file.read_bytes(), content_type=CONTENT_TYPES[file.suffix], charset="utf-8")
            if self._gate.token:
                response.set_cookie(self._gate.cookie, self._gate.token, httponly=True, samesite="Strict")
            return response

        self._node_rate.take()
        body = await _body_of(request)
        query = {key: value for key, value in request.query.items() if key != "token"}
        if not is_reading:
            self._command_rate.take()
        method = "GET" if is_reading else request.method
        status, content_type, answer = await self._node.ask(method, request.path, query, body, client)
        if not is_reading and status >= 400:  # It has changed nothing.
            self._command_rate.give_back()
        return web.Response(status=status, body=answer, content_type=content_type)

    async def _feed(self, request: web.Request) -> web.StreamResponse:
        if not web.WebSocketResponse().can_prepare(request):
            raise RefusedError(400, f"{request.path} is a WebSocket.")
        if len(self._sockets) >= MAX_SOCKETS:
            raise RefusedError(429, f"The console serves at most {MAX_SOCKETS} WebSockets at a time.")
        kind = SOCKETS[request.path]
        self._sockets.add(request.protocol)
        self._count_followers(kind, 1)
        try:
            return await self._feeds[kind].serve(request)
        finally:
            self._sockets.discard(request.protocol)
            self._count_followers(kind, -1)

    def _count_followers(self, kind: str, change: int) -> None:
        """Tell the node what is followed whenever that changes, so that it does no work for nobody."""
        before = sorted(+self._followers)
        self._followers[kind] += change
        if sorted(+self._followers) != before:
            self._node.tell("followed", sorted(+self._followers))


async def _body_of(request: web.Request) -> bytes:
    try:
        async with asyncio.timeout(TIMEOUT):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise RefusedError(413, f"A body may have at most {LARGEST_BODY:,} bytes.") from None
    except TimeoutError:
        raise RefusedError(408, "The body has not come in time.") from None
    except (ConnectionError, web.RequestPayloadError):
        raise RefusedError(400, "The body is cut off or damaged.") from None


async def main() -> None:
    pipe = Connection(int(sys.argv[1]))
    await Server(pipe, pipe.recv()).run()


if __name__ == "__main__":
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # or each client could fill the robot's log
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the node.
    with suppress(EOFError), asyncio.Runner() as runner:
        runner.run(main())
