"""Whether a path leads to standard output."""

import os
from contextlib import suppress
from pathlib import Path

STDOUT = 1


def is_stdout(path: Path) -> bool:
    """Whether this is `-`, or another name for where stdout goes."""
    with suppress(OSError, ValueError):
        return str(path) == "-" or (os.path.samestat(path.stat(), os.fstat(STDOUT)) and not path.samefile(os.devnull))
    return False
