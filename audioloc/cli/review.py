"""`review`: listen to a result and correct it, in a browser."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer


def review(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A folder that track or separate wrote.")],
    port: Annotated[
        int | None, typer.Option("--port", metavar="P", min=0, max=65535, help="Default: 8751, or any free one.")
    ] = None,
    recording: Annotated[
        list[Path] | None, typer.Option("--recording", metavar="FILE", help="Where the recording is, if it has moved.")
    ] = None,
) -> None:
    """Listen to a result, and name and correct its talkers, in a browser."""
    from audioloc.review.server import Review

    with Review(result, port, recording or ()) as served, suppress(KeyboardInterrupt):
        print(f"Open {served.url}\nEach change is saved in the folder at once. Ctrl-C stops.", flush=True)
        while True:
            time.sleep(3600)
