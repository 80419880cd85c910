"""The page that shows the talkers in a browser, served to this computer alone."""

import asyncio
import json
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Self

import numpy as np
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response, StreamingResponse
from starlette.routing import Route

from audioloc.detection.intervals import INTERVALS_PER_S
from audioloc.geometry.array import Array
from audioloc.geometry.directions import positions_of
from audioloc.live.status import Status, Watch
from audioloc.output.drawn import plan_layout
from audioloc.output.pages import render
from audioloc.output.serving import HEADERS, LocalServer
from audioloc.output.talkers import orientation

if TYPE_CHECKING:
    from audioloc.pipeline.updates import Bearing

USUAL_PORT = 8750
HISTORY_S = 30
_POLL_S = 0.02
_STATUS_S = 0.25  # the status is sent this often even if it is the same, so that a page can tell when we hang


class View:
    """Serves the page from a thread of its own between `with` and its end.

    `publish` only appends to a ring of recent lines, from which each browser is fed at its own pace. So no browser can
    hold up the sound, and one that comes late or falls behind gets the last HISTORY_S seconds.
    """

    def __init__(self, array: Array, title: str, port: int | None = None, frame: str = "array") -> None:
        self.watch: Watch | None = None
        """Tells the run's status, once there is a run."""
        self._array = array
        self._run = secrets.token_hex(8)  # by which a tab tells that another run has taken this port
        data = {"run": self._run, "historyS": HISTORY_S, "plan": plan_layout(array, frame)}
        self._page = render("live.html", name=title, notes=orientation(array, frame) if data["plan"] else [], data=data)
        self._recent: deque[tuple[int, str]] = deque(maxlen=HISTORY_S * INTERVALS_PER_S)
        self._count = 0
        self._over = False
        self._server = LocalServer([Route("/", self._home), Route("/events", self._events)], port, USUAL_PORT)
        self.url = self._server.url

    def __enter__(self) -> Self:
        self._server.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._over = True
        self._server.stop()

    def publish(self, line: str, bearings: Sequence["Bearing"] = ()) -> None:
        """Offer one line of JSON to every browser. bearings: those of its sources, for their positions."""
        self._count += 1
        self._recent.append((self._count, self._with_positions(line, bearings)))

    def _with_positions(self, line: str, bearings: Sequence["Bearing"]) -> str:
        vectors = [bearing.vector for bearing in bearings if bearing.vector is not None]
        positions = positions_of(self._array, np.array(vectors)) if vectors and self._array.locates else None
        if positions is None:
            return line
        update = json.loads(line)
        for source, position in zip(update["sources"], positions.round(2).tolist(), strict=True):
            source["position_m"] = position
        return json.dumps(update)

    def _status(self) -> Status:
        if self.watch:
            return self.watch.status
        return Status("ended" if self._over else "listening" if self._count else "starting")

    async def _home(self, request: Request) -> Response:
        return HTMLResponse(self._page, headers=HEADERS)

    async def _events(self, request: Request) -> Response:
        # Only the page asks for the status: other programs may take every `data:` line for an update.
        feed = self._feed(with_status="status" in request.query_params)
        return StreamingResponse(feed, media_type="text/event-stream", headers=HEADERS)

    async def _feed(self, *, with_status: bool) -> AsyncIterator[str]:
        sent, status_due = 0, 0.0
        while True:
            over = self._over
            if with_status and (over or time.monotonic() >= status_due):
                status_due = time.monotonic() + _STATUS_S
                yield f"event: status\ndata: {json.dumps(asdict(self._status()) | {'run': self._run})}\n\n"
            if fresh := [(number, line) for number, line in self._recent.copy() if number > sent]:
                sent = fresh[-1][0]
                yield "".join(f"data: {line}\n\n" for _, line in fresh)
            if over:
                yield "event: end\ndata:\n\n"
                return
            await asyncio.sleep(_POLL_S)
