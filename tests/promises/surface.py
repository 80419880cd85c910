"""Lists what programs may rely on, a fact to a line. `python surface.py > surface-N.txt` records a release."""

import dataclasses
import inspect
import json
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import typer

import audioloc
from audioloc.cli.app import app

CASE = Path(__file__).parent / "format-1" / "case"
ROUTES = ("/", "/events")


def signature(name, function):
    """A parameter's place matters only where it can be given by position."""
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        by_name = parameter.kind is parameter.KEYWORD_ONLY
        if parameter.default is parameter.empty:
            yield f"{name}({parameter.name if by_name else place}) required"
        if not parameter.name.startswith("_"):
            yield f"{name}({parameter.name})"
            if not by_name:
                yield f"{name}({parameter.name}) at {place}"
            if parameter.default is not parameter.empty:
                plain = isinstance(parameter.default, int | float | str | tuple | None)
                yield f"{name}({parameter.name}) default" + f" {parameter.default!r}" * plain


def members(name, thing):
    yield from signature(name, thing) if callable(thing) and thing is not audioloc.InputError else [name]
    if inspect.isclass(thing) and thing is not audioloc.InputError:
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for key in sorted(key for key in {*dir(thing), *fields} if not key.startswith("_")):
            member = getattr(thing, key, None)
            yield from signature(f"{name}.{key}", member) if inspect.isroutine(member) else [f"{name}.{key}"]


def python():
    for module in audioloc, audioloc.extend, audioloc.narrowband:
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", getattr(module, name))


def commands():
    main = typer.main.get_command(app)
    for name, command in {"": main, **main.commands}.items():
        words = f"$ audioloc {name}".strip()
        yield words
        for place, parameter in enumerate(command.params):
            is_option = parameter.param_type_name == "option"
            for flag in parameter.opts if is_option else [f"ARGUMENT-{place}"]:
                yield f"{words} {flag}" + " VALUE" * (is_option and not parameter.is_flag)
                yield from [f"{words} {flag} required"] * parameter.required


def keys(name, value):
    if isinstance(value, list):
        for item in value:
            yield from keys(f"{name}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            yield from keys(f"{name}.{key}", item)


def outputs():
    program = [sys.executable, "-m", "audioloc"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*program, "separate", CASE / "mix.wav", "--out", folder, "--quiet"], check=True)
        yield from (f"result file {path.name}" for path in Path(folder).iterdir())
        yield from keys("summary.json ", json.loads((Path(folder) / "summary.json").read_text()))
        yield from keys(
            "score --json ", json.loads(subprocess.check_output([*program, "score", CASE, folder, "--json"]))
        )
    words = [*program, "live", "--replay", CASE / "mix.wav", "--json", "--view", "--port", "0", "--quiet"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as live:
        address = live.stderr.readline().split()[-1].rstrip("/")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for route in ROUTES:
            with direct.open(address + route, timeout=120) as reply:
                yield f"GET {route} {reply.headers.get_content_type()}"
        yield from keys("live --json ", [json.loads(line) for line in live.stdout])


def surface():
    return sorted({*python(), *commands(), *outputs()})


if __name__ == "__main__":
    print(*surface(), sep="\n")
