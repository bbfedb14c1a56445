"""WebSocket clients. Each gets the newest message when it is ready for one, so none holds another up."""

import asyncio
from contextlib import suppress

from aiohttp import web

HEARTBEAT = 10.0  # s between pings
MAX_STALL = 10.0  # s that a client may leave its connection full
LARGEST_MESSAGE = 1024  # bytes from a client, which has nothing to say


class Feed:
    def __init__(self) -> None:
        self._latest = ""
        self._clients: set[asyncio.Event] = set()  # each is set while that client has not had the latest

    def __len__(self) -> int:
        return len(self._clients)

    def publish(self, text: str) -> None:
        self._latest = text
        for has_news in self._clients:
            has_news.set()

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        """Feed one client until it leaves."""
        client = web.WebSocketResponse(heartbeat=HEARTBEAT, max_msg_size=LARGEST_MESSAGE, compress=False, timeout=1)
        await client.prepare(request)
        has_news = asyncio.Event()
        self._clients.add(has_news)
        sending = asyncio.create_task(self._send(client, has_news, request))
        try:
            async for _ in client:
                await client.close(code=1003, message=b"This socket only sends. Use POST /api/pose.")
        finally:
            sending.cancel()
            self._clients.discard(has_news)
        return client

    async def _send(self, client: web.WebSocketResponse, has_news: asyncio.Event, request: web.Request) -> None:
        with suppress(ConnectionError, TimeoutError):
            while await has_news.wait():
                has_news.clear()
                async with asyncio.timeout(MAX_STALL):
                    await client.send_str(self._latest)
        if request.transport:
            request.transport.abort()
