"""Files appear whole or not at all, and nothing that should stay is lost."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from audioloc.errors import InputError
from audioloc.support.staging import check_file, check_folder, staged, write_file

OWNED = ("table.csv", "voice-{n}.wav", "cases/")
EARLIER = {"table.csv": "old", "voice-1.wav": "old", "voice-12.wav": "old", "voice-1-edit.wav": "mine", "a.txt": "mine"}


def content(folder):
    return {path.name: path.read_text() if path.is_file() else content(path) for path in folder.iterdir()}


@pytest.fixture
def used(tmp_path):
    for name, text in EARLIER.items():
        write_file(tmp_path / "out" / name, text)
    return tmp_path / "out"


def test_a_new_folder_appears_only_when_it_is_whole(tmp_path):
    folder = tmp_path / "a" / "b"
    with staged(folder, OWNED, force=False) as scratch:
        (scratch / "table.csv").write_text("new")
        assert not folder.parent.exists()
    assert content(tmp_path) == {"a": {"b": {"table.csv": "new"}}}
    assert folder.stat().st_mode == folder.parent.stat().st_mode


def test_earlier_results_need_force(used):
    with pytest.raises(InputError, match="--force"):
        check_folder(used, OWNED, force=False)
    check_folder(used, ["other.csv"], force=False)
    assert content(used) == EARLIER


def test_force_removes_stale_files_of_ours_and_nothing_else(used):
    write_file(used / "cases" / "one", "old")
    with staged(used, OWNED, force=True) as scratch:
        (scratch / "voice-1.wav").write_text("new")
    assert content(used) == {"voice-1.wav": "new", "voice-1-edit.wav": "mine", "a.txt": "mine"}


def test_a_file_that_is_not_ours_is_never_replaced(used):
    with pytest.raises(InputError, match="in the way"), staged(used, OWNED, force=True) as scratch:
        (scratch / "a.txt").write_text("new")
    assert content(used) == EARLIER


def test_an_input_is_never_replaced_under_any_name(used, tmp_path):
    (tmp_path / "link.wav").symlink_to(used / "voice-1.wav")
    write_file(used / "cases" / "take.wav", "input")
    for given in used / ".." / "out" / "voice-1.wav", tmp_path / "link.wav", used / "cases" / "take.wav":
        with pytest.raises(InputError, match="replace the input"):
            check_folder(used, OWNED, force=True, inputs=[given])
    with pytest.raises(InputError, match="replace the input"):
        check_file(used / "a.txt", force=True, inputs=[used / "a.txt"])
    check_folder(used, OWNED, force=True, inputs=[used / "a.txt"])


def test_a_users_folder_under_one_of_our_names_is_refused(tmp_path):
    write_file(tmp_path / "table.csv" / "thesis", "mine")
    with pytest.raises(InputError, match="is a folder"):
        check_folder(tmp_path, OWNED, force=True)


@pytest.mark.parametrize("name", ["a.txt", "a.txt/below", "x" * 300])
def test_a_place_that_cannot_be_written_is_refused(used, name):
    with pytest.raises(InputError, match="Name another place"):
        check_folder(used / name, OWNED, force=True)


@pytest.mark.parametrize("step", range(5))
def test_an_interruption_at_any_step_of_the_exchange_leaves_the_earlier_results(used, monkeypatch, step):
    rename, count = Path.rename, iter(range(100))

    def interrupted(origin, goal):
        rename(origin, goal)
        if next(count) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt), staged(used, OWNED, force=True) as scratch:
        (scratch / "table.csv").write_text("new")
        (scratch / "voice-2.wav").write_text("new")
    assert content(used) == EARLIER


def test_a_full_disk_is_explained(used):
    with pytest.raises(InputError, match="Free some space"), staged(used, OWNED, force=True):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert content(used) == EARLIER


def signalled_while_writing(folder, number):
    script = f"""
import os, pathlib, time
from audioloc.support.staging import staged
with staged(pathlib.Path({str(folder)!r}), {OWNED}, force=True) as scratch:
    (scratch / "table.csv").write_text("new")
    os.kill(os.getpid(), {int(number)})
    time.sleep(60)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode in (-number, 128 + number)


def test_sigterm_leaves_no_trace(used):
    signalled_while_writing(used, signal.SIGTERM)
    assert content(used) == EARLIER


def test_what_a_killed_run_left_is_swept_but_not_what_a_slow_one_is_using(used):
    signalled_while_writing(used, signal.SIGKILL)
    (left,) = used.glob(".*")
    assert content(used).items() > EARLIER.items()
    with staged(used, ["slow.csv"], force=False) as slow:
        for workshop in left, slow.parent:
            os.utime(workshop, (0, 0))
        write_file(used / "b.txt", "next")
        assert slow.exists()
        assert not left.exists()
