"""The manual's examples run, and its links lead somewhere.

A page's `python` blocks, and the `audioloc` lines of its `sh` blocks, run in order in a folder that holds meeting.wav.
`bash` blocks, which hold pipes, run whole in a shell there.
`console` blocks need hardware, time or files of the user's own, so their commands are only parsed.
"""

import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from made_results import write_meeting

from audioloc.cli.app import app, main
from audioloc.pipeline.methods import METHODS

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "recordings" / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]


def blocks(page):
    return re.findall(r"(?ms)^```(python|sh|bash|console)\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands(block):
    return [shlex.split(line, comments=True) for line in block.splitlines() if line.startswith("audioloc ")]


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.fixture
def methods_restored():
    before = dict(METHODS)
    yield
    METHODS.clear()
    METHODS.update(before)


@pytest.mark.usefixtures("methods_restored")
@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.setattr("audioloc.extend.registry._registered", {})
    monkeypatch.chdir(tmp_path)
    write_meeting("meeting.wav")
    names = {}
    for language, block in blocks(page):
        if language == "python":
            exec(block, names)
        if language == "bash":
            request.getfixturevalue("ffmpeg")
            with socket.create_server(("127.0.0.1", 0)) as listener:  # in the place of the user's own
                script = block.replace("127.0.0.1:9000", "{}:{}".format(*listener.getsockname()))
                program = f'audioloc() {{ {shlex.quote(sys.executable)} -m audioloc "$@"; }}'
                subprocess.run(["bash", "-e", "-o", "pipefail", "-c", f"{program}\n{script}"], check=True, timeout=600)
        for words in commands(block) if language == "console" else []:
            typer.main.get_command(app).commands[words[1]].make_context(words[1], words[2:])
        for words in commands(block) if language == "sh" else []:
            monkeypatch.setattr(sys, "argv", words)
            with pytest.raises(SystemExit) as ended:
                main()
            assert ended.value.code == 0, words


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    reached = set()
    for page in PAGES:
        prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), f"{page.name} links to {path}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"
            reached |= {target} if page == PAGES[0] else set()
    assert set(PAGES[1:]) <= reached
