"""What Windows does differently, acted out here from its documentation."""

import ctypes
import errno
import os
import signal
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from audioloc import InputError
from audioloc.live import signals
from audioloc.runs import workers
from audioloc.support import staging
from audioloc.support.text import shell_word

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are made of POSIX calls")


@pytest.fixture
def windows(monkeypatch):
    import fcntl

    def locking(handle, mode, count):
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    for module in "support.staging", "support.text", "runs.workers":
        monkeypatch.setattr(f"audioloc.{module}.sys", SimpleNamespace(platform="win32"))


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def deny(*arguments):
        tries.append(arguments)
        assert len(tries) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt", "open": deny}))
        patch.setattr(os, "open", deny)
        with pytest.raises(InputError, match="Access is denied"):
            staging.check_folder(tmp_path, ["a"], force=False)


def test_what_a_killed_run_left_is_swept_but_not_what_is_in_use(windows, tmp_path):
    (left := tmp_path / ".audioloc-staging-left").mkdir()
    (left / "lock").touch()
    with staging.temporary_folder(tmp_path) as used:
        for folder in left, used:
            os.utime(folder, (0, 0))
        staging.write_file(tmp_path / "a", "next")
        assert (left.exists(), used.exists()) == (False, True)


def test_a_file_that_a_player_holds_is_named_and_nothing_is_lost(tmp_path, monkeypatch):
    for name in "a.csv", "b.wav":
        (tmp_path / name).write_text("earlier")
    rename = Path.rename

    def held(origin, goal):
        if origin == tmp_path / "b.wav":
            error = PermissionError(errno.EACCES, "It is being used by another process", str(origin), None, str(goal))
            error.winerror = 32
            raise error
        rename(origin, goal)

    monkeypatch.setattr(Path, "rename", held)
    with pytest.raises(InputError, match=r"b\.wav: .*Close the program"), staging.staged(tmp_path, ["?.*"], force=True):
        pass
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 2


def test_advised_commands_have_quotes_that_cmd_removes(windows):
    words = [r"C:\takes\a.wav", "circle:4:3cm", r"my takes\it's.wav", "a&b", "my takes\\"]
    assert [*map(shell_word, words)] == [*words[:2], '"my takes\\it\'s.wav"', '"a&b"', '"my takes\\\\"']


def test_no_more_processes_than_it_can_wait_for(windows):
    with workers.open_workers(jobs=100) as pool:
        assert pool.slots() == 61


def test_ctrl_break_stops_in_good_order(monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGWINCH, raising=False)
    stopped = threading.Event()
    with signals.stop_on_signals(stopped.set):
        signal.raise_signal(signal.SIGBREAK)
    assert stopped.is_set()


def test_a_closed_console_is_kept_waiting_until_the_results_are_written():
    handlers, stopped = [], threading.Event()
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: handlers.append(handler))
    with signals._outlasting_the_console(stopped.set, kernel32, ctypes.CFUNCTYPE):
        assert (handlers[0](0), stopped.is_set()) == (False, False)  # Ctrl-C is left to Python
        (closing := threading.Thread(target=handlers[0], args=[2], daemon=True)).start()
        assert stopped.wait(60)
        closing.join(0.1)
        assert closing.is_alive()
    closing.join(60)
    assert not closing.is_alive()
