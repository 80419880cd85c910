"""A command ends without a traceback on a full disk, and on Ctrl-C while it loads."""

import os
import subprocess
import sys

import pytest
from scenes import command

# Presses Ctrl-C as a module loads. A compiled library may then raise an error of its own.
INTERRUPTED = """
import signal, sys

class Finder:
    def find_spec(self, name, path, target=None):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                {reaction}

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
sys.argv = ["audioloc", "arrays"]
from audioloc.cli.app import main
main()
"""


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_under_stdout(unbuffered):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
        done = subprocess.run(command("--version"), stdout=full, stderr=subprocess.PIPE, text=True, env=environment)
    assert done.returncode == 2
    assert done.stderr.startswith("audioloc: Cannot write the output")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(("module", "reaction"), [("typer", "raise"), ("numpy", "raise ImportError from None")])
def test_ctrl_c_during_an_import(module, reaction):
    code = INTERRUPTED.format(module=module, reaction=reaction)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode in (130, -2), done.stderr) == (True, "")
