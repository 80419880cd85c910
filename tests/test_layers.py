"""The shape of the package: imports point one way."""

import ast
import subprocess
import sys
from pathlib import Path

import audioloc

LAYERS = [
    *("errors", "version", "support", "geometry", "audio", "narrowband", "calibration", "frontend", "detection"),
    *(
        "tracking",
        "identity",
        "separation",
        "published",
        "extend",
        "scoring",
        "result",
        "output",
        "pipeline",
        "methods",
        "simulation",
    ),
    *("editing", "transcription", "live", "papers", "runs", "review", "cli", "__init__", "__main__"),
]
# A Result's methods are the one step back, so that users need no second name to write, show or edit one.
ALLOWED = {("result", "output"), ("result", "editing")}


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "audioloc":
            yield from (alias.name if alias.name in LAYERS else "__init__" for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("audioloc."):
            yield node.module.split(".")[1]


def test_imports_point_from_the_commands_towards_geometry():
    package = Path(audioloc.__file__).parent
    height = {name: n for n, name in enumerate(LAYERS)}
    edges = {
        (path.relative_to(package).parts[0].removesuffix(".py"), other)
        for path in package.rglob("*.py")
        for other in imported_layers(path)
    }
    assert {(own, other) for own, other in edges if height[other] > height[own]} == ALLOWED


def test_few_modules_lie_loose_and_the_tests_have_the_same_folders():
    package, tests = Path(audioloc.__file__).parent, Path(__file__).parent
    assert len(list(package.glob("[!_]*.py"))) <= 4
    assert len(list(tests.glob("test_*.py"))) <= 8
    stages = {path.parent.name for path in package.glob("*/__init__.py")}
    assert {path.parent.name for path in tests.glob("*/test_*.py")} == stages | {"promises"}


def test_help_loads_nothing_heavy():
    code = "import sys, audioloc.cli.app; print({'numpy', 'numba', 'matplotlib', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
