"""A web server for this computer alone, as the live view and `review` use it."""

import os
import socket
import threading
from collections.abc import Sequence

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.responses import PlainTextResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from audioloc.errors import InputError

HOST = "127.0.0.1"
HEADERS = {"Cache-Control": "no-store", "X-Frame-Options": "DENY", "Referrer-Policy": "same-origin"}


class LocalServer:
    """Takes its port at once, and serves from a thread of its own between `start` and `stop`.

    port: None takes `usual_port`, or any free one if that is in use.
    """

    def __init__(self, routes: Sequence[Route], port: int | None, usual_port: int) -> None:
        self._socket = _listen(port, usual_port)
        self.url = "http://{}:{}/".format(*self._socket.getsockname())
        # A page from elsewhere can reach this port under its own name (Host) or under ours (Origin).
        guards = [Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"]), Middleware(_SameOrigin)]
        app = Starlette(routes=routes, middleware=guards)
        config = uvicorn.Config(
            app, log_config=None, log_level="critical", lifespan="off", ws="none", timeout_graceful_shutdown=1
        )
        config.load()  # its imports, before any sound starts
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="server", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(5)
        self._socket.close()


class _SameOrigin:
    """Refuses requests that a page from anywhere else makes. A link from there may be followed."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        own = f"http://{headers['host']}"
        # An <audio> or <script> element sends no Origin, but browsers say whose page it is in.
        is_from_elsewhere = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        is_embedded = is_from_elsewhere and headers.get("sec-fetch-dest") != "document"
        if headers.get("origin", own) != own or is_embedded:
            await PlainTextResponse("Only this server's own page may ask.", 403)(scope, receive, send)
        else:
            await self._app(scope, receive, send)


def _listen(port: int | None, usual_port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, usual_port if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0, usual_port)
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot serve on port {port}: {reason}. Give another --port, or 0 for any.") from error
