"""The `audioloc` command: the table of commands, and how each ends."""

import atexit
import gc
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated

import typer

from audioloc.errors import InputError
from audioloc.version import __version__

# Each command, in the order of the help, and the module whose function of that name runs it.
COMMANDS = {
    "demo": "demo",
    "track": "process",
    "separate": "process",
    "live": "live",
    "record": "record",
    "check": "check",
    "transcribe": "transcribe",
    "simulate": "simulate",
    "score": "score",
    "experiment": "experiment",
    "batch": "batch",
    "reproduce": "reproduce",
    "arrays": "arrays",
    "devices": "record",
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def overview(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Who spoke from where, and one clean WAV per talker, from a microphone array."""
    if version:
        print(f"audioloc {__version__}")
        raise typer.Exit


for _name, _module in COMMANDS.items():
    app.command(_name)(getattr(import_module(f"audioloc.cli.{_module}"), _name))


def main() -> None:
    """Run a command. Status 2 means that the input is at fault, and 1 anything else."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):  # a narrow code page has no degree sign, nor every file's name
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # spares the search for cycles in memory that is about to be freed whole
    try:
        app(prog_name="audioloc")
    except InputError as error:
        print(f"audioloc: {error}", file=sys.stderr)
        sys.exit(2)
