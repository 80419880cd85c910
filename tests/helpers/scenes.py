"""Small rooms, and a way to run commands, for the tests of simulation, scoring and experiments."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr
from unittest.mock import patch

from pytest import mark, param, raises

ARRAY = {"geometry": "circle:4:3.2cm", "at": [3, 2.4, 1]}
TALKER = {"audio": "john", "at": [4.2, 3.3, 1.5]}

ROOM_TOML = """
size = [6, 5, 3]
rt60 = 0.2
snr_db = 30
seconds = 2
[array]
geometry = "circle:4:3.2cm"
at = [3, 2.4, 1]
[[source]]
audio = "john"
at = [4.2, 3.3, 1.5]
"""


def room(**keys):
    """Return a room with one seated talker in free field; a key given as None is left out."""
    whole = {"size": [6, 5, 3], "rt60": 0, "seconds": 2, "array": ARRAY, "source": [TALKER]} | keys
    return {key: value for key, value in whole.items() if value is not None}


def known_fault(reason):
    """Mark a test that the product fails today. Once it passes, the mark must go."""
    return mark.xfail(reason=reason, raises=AssertionError, strict=True)


def failing(*values, reason):
    """As `known_fault`, for one case of a parametrised test."""
    return param(*values, marks=known_fault(reason))


class InProcess(ThreadPoolExecutor):
    """Takes the place of `open_workers` where the test is not about processes, which are slow to start."""

    def __init__(self, jobs, scheduler):
        super().__init__(1)

    def submit(self, limit_threads, function, task):
        """Pass over the wrapper, whose limits would outlast the test."""
        return super().submit(function, task)

    def slots(self):
        return 1


def command(*words):
    return [sys.executable, "-m", "audioloc", *map(str, words)]


def audioloc(*words, cwd=None):
    return subprocess.run(command(*words), capture_output=True, text=True, cwd=cwd, timeout=600)


def in_process(*words):
    """Run a command in this process, which is far quicker. Returns its status and what it said on stderr."""
    from audioloc.cli.app import main

    said = io.StringIO()
    with patch.object(sys, "argv", ["audioloc", *map(str, words)]), redirect_stderr(said), raises(SystemExit) as end:
        main()
    return end.value.code, said.getvalue()


def refusal(*words):
    status, said = in_process(*words)
    assert status == 2, said
    return said
