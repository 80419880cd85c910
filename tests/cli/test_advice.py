"""Every audioloc command that a message or a help text advises is found in the source, and run.

Those of ffmpeg are run in test_any_file.py, and Dask's in test_cluster.py.
"""

import ast
import re
import shlex
from pathlib import Path

import typer
from made_results import write_meeting
from scenes import in_process, room

import audioloc
from audioloc.cli.app import COMMANDS, app

PRESET = "respeaker-usb-4mic"
# What the user, or the message, puts in each blank.
BLANKS = {
    "AUDIO": "meeting.wav",
    "NAME": PRESET,
    "RESULT": "result",
    "FILE": "people.json",
    "{shell_word(folder)} {doubt.edit}": "result --merge 1,2",
    "{array.name}": PRESET,
    "{shell_word(audio)}": "meeting.wav",
    "{shell_word(array)}": PRESET,
    "{shell_word(folder)}": "case",
    "{shell_word(folder / 'mix.wav')}": "case/mix.wav",
    "{shell_word(folder / 'result')}": "case/result",
}


def texts(node):
    """Yield the strings below a node, less the docstrings, with the expressions of f-strings in braces."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(v.value if isinstance(v, ast.Constant) else f"{{{ast.unparse(v.value)}}}" for v in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def advised():
    for path in sorted(Path(audioloc.__file__).parent.rglob("*.py")):
        for text in texts(ast.parse(path.read_text(encoding="utf-8"))):
            for quoted, bare in re.findall(r"`audioloc ([^`]+)`|(?:^ +|: |\| )audioloc ([a-z]+ .*)", text):
                yield re.sub("|".join(map(re.escape, BLANKS)), lambda blank: BLANKS[blank[0]], quoted or bare)


def test_advised_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_meeting("meeting.wav")
    audioloc.simulate(room(snr_db=30)).save("case")
    result = audioloc.track("meeting.wav", PRESET).edited(name={1: "Ben"})
    commands = [*map(shlex.split, dict.fromkeys(advised()))]
    assert len(commands) > 10
    for name, *rest in commands:
        assert name in COMMANDS
        flags = {flag for parameter in typer.main.get_command(app).commands[name].params for flag in parameter.opts}
        assert {word for word in rest if word.startswith("--")} <= flags
        if any(not word.startswith("--") for word in rest):  # otherwise it only names a command
            result.save("result", force=True, report=False)
            status, said = in_process(name, *rest, *flags & {"--force"})
            assert status == 0, (name, rest, said)
            Path("array.toml").unlink(missing_ok=True)
