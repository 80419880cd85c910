"""The routes of `review`: the page, its sound, the folder's state, and edits."""

import re
import secrets
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from audioloc.editing import Outdated, edit_folder, revision
from audioloc.errors import InputError
from audioloc.output.folder import MIXTURE_FILE
from audioloc.output.report import report_page
from audioloc.output.serving import HEADERS, LocalServer
from audioloc.output.stored import open_folder
from audioloc.output.talkers import talkers_of
from audioloc.support.text import printable

USUAL_PORT = 8751
_VOICE_FILE = re.compile(r"source-[0-9]{1,9}\.wav")


class Review:
    """Serves a result folder between `with` and its end. Only who has `url`, with its token, can change it.

    recording: its files, if they have moved since the result was made.
    """

    def __init__(self, folder: Path, port: int | None = None, recording: Sequence[Path] = ()) -> None:
        open_folder(folder)  # so that a wrong name is refused in the terminal
        self._folder, self._recording = folder, recording
        self._token = secrets.token_urlsafe(16)
        self._editing = threading.Lock()
        self._progress: dict[str, Any] | None = None
        self._is_stopping = False
        routes = [
            Route("/", self._page),
            Route("/state", self._state),
            Route("/edit", self._edit, methods=["POST"]),
            Route("/{name}", self._sound),
        ]
        self._server = LocalServer(routes, port, USUAL_PORT)
        self.url = f"{self._server.url}?token={self._token}"

    def __enter__(self) -> Self:
        self._server.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._is_stopping = True
        with self._editing:  # an edit under way gives up at its next step, or finishes writing
            self._server.stop()

    def _page(self, request: Request) -> Response:
        """The page is made anew, since the folder's own may be from an earlier release, or missing."""
        try:
            # Taken first: if an edit lands in between, the page counts as outdated, and never wrongly as current.
            seen = revision(self._folder)
            result = open_folder(self._folder)
        except InputError as error:
            return PlainTextResponse(str(error), 503, HEADERS)
        may_edit = self._is_token(request.query_params.get("token", ""))
        page = report_page(result, talkers_of(result), self._folder, "review.html", revision=seen, may_edit=may_edit)
        return HTMLResponse(page, headers=HEADERS)

    def _sound(self, request: Request) -> Response:
        """Only what the page plays: not the voiceprints, the user's other files, or a link that leads elsewhere."""
        name = request.path_params["name"]
        path = self._folder / name
        if (name == MIXTURE_FILE or _VOICE_FILE.fullmatch(name)) and path.is_file() and not path.is_symlink():
            return FileResponse(path, headers=HEADERS)
        return PlainTextResponse("No such sound in this result.", 404, HEADERS)

    def _state(self, request: Request) -> Response:
        try:
            current = revision(self._folder)
        except InputError:  # the folder is gone, or its files are just being exchanged
            current = None
        return JSONResponse({"revision": current, "progress": self._progress}, headers=HEADERS)

    async def _edit(self, request: Request) -> Response:
        """Take {"words": those of `audioloc edit`, "seen": the page's revision}, and answer when it is done."""
        if not self._is_token(request.headers.get("x-token", "")):
            return _refusal("To make changes, open the whole address that `audioloc review` printed.", 403)
        try:
            words, seen = _words_and_revision(await request.json())
        except (ValueError, RecursionError):
            return _refusal('An edit is JSON with "words", a list of texts, and "seen", the revision.', 400)
        return await run_in_threadpool(self._carry_out, words, seen)

    def _carry_out(self, words: list[str], seen: str) -> Response:
        if not self._editing.acquire(blocking=False):
            return _refusal("Another change is under way. Try again when it is done.", 409)
        try:
            self._note_progress("starting", 0.0)
            edit_folder(self._folder, words, seen=seen, recording=self._recording, progress=self._note_progress)
            return JSONResponse({"revision": revision(self._folder)}, headers=HEADERS)
        except InputError as error:
            return _refusal(str(error), 409 if isinstance(error, Outdated) else 400)
        finally:
            self._progress = None
            self._editing.release()

    def _note_progress(self, stage: str, done: float) -> None:
        if self._is_stopping:
            raise InputError("The review was stopped, and this change was not made.")
        self._progress = {"stage": stage, "done": float(done)}

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(errors="replace"), self._token.encode())


def _words_and_revision(body: Any) -> tuple[list[str], str]:
    match body:
        case {"words": [*words], "seen": str(seen)} if all(isinstance(word, str) for word in words):
            return words, seen
    raise ValueError("not an edit")


def _refusal(message: str, status: int) -> Response:
    return JSONResponse({"error": printable(message)}, status, HEADERS)
