"""The page that shows the talkers in a browser, served to this computer alone."""

import asyncio
import os
import socket
import threading
from collections import deque
from collections.abc import AsyncIterator
from typing import Self

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.errors import InputError
from audioloc.geometry.array import Array, channels_of
from audioloc.output.pages import render
from audioloc.output.palette import COLOURS
from audioloc.output.talkers import orientation

HOST = "127.0.0.1"
USUAL_PORT = 8750
HISTORY_S = 30
_POLL_S = 0.02


class View:
    """Serves the page from a thread of its own between `with` and its end.

    `publish` only appends to a ring of recent lines, from which each browser is fed at its own pace. So no browser can
    hold up the sound, and one that comes late or falls behind gets the last HISTORY_S seconds.
    """

    def __init__(self, array: Array, title: str, port: int | None = None) -> None:
        self._page = render(
            "live.html",
            name=title,
            notes=orientation(array),
            history_s=HISTORY_S,
            colours=COLOURS,
            microphones=list(zip(channels_of(array), array.centred[:, :2].tolist(), strict=True)),
        )
        self._recent: deque[tuple[int, str]] = deque(maxlen=HISTORY_S * INTERVALS_PER_S)
        self._count = 0
        self._over = False
        self._socket = _listen(port)
        self.url = f"http://{HOST}:{self._socket.getsockname()[1]}/"
        app = Starlette(
            routes=[Route("/", self._home), Route("/events", self._events)],
            middleware=[
                # A page from elsewhere can reach this port under its own name (Host) or under ours (Origin).
                Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"]),
                Middleware(_SameOrigin),
            ],
        )
        config = uvicorn.Config(
            app, log_config=None, log_level="critical", lifespan="off", ws="none", timeout_graceful_shutdown=1
        )
        config.load()  # its imports, before the sound starts
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="view", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._over = self._server.should_exit = True
        self._thread.join(5)
        self._socket.close()

    def publish(self, line: str) -> None:
        """Offer one line of JSON to every browser."""
        self._count += 1
        self._recent.append((self._count, line))

    async def _home(self, request: Request) -> Response:
        return HTMLResponse(self._page, headers={"Cache-Control": "no-store", "X-Frame-Options": "DENY"})

    async def _events(self, request: Request) -> Response:
        return StreamingResponse(self._feed(), media_type="text/event-stream", headers={"Cache-Control": "no-store"})

    async def _feed(self) -> AsyncIterator[str]:
        sent = 0
        while True:
            over = self._over
            if fresh := [(number, line) for number, line in self._recent.copy() if number > sent]:
                sent = fresh[-1][0]
                yield "".join(f"data: {line}\n\n" for _, line in fresh)
            if over:
                yield "event: end\ndata:\n\n"
                return
            await asyncio.sleep(_POLL_S)


class _SameOrigin:
    """Refuses requests that a page from anywhere else makes."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        own = f"http://{headers['host']}"
        refusal = PlainTextResponse("Only the live view's own page may ask.", 403)
        await (self._app if headers.get("origin", own) == own else refusal)(scope, receive, send)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot serve on port {port}: {reason}. Give another --port, or 0 for any.") from error
