"""`experiment` from end to end: interrupted, resumed, and on a real Dask cluster that loses a worker."""

import csv
import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from scenes import ROOM_TOML, InProcess, audioloc, command

from audioloc import InputError
from audioloc.runs import cluster
from audioloc.runs.experiment import run_sweep
from audioloc.runs.findings import write_findings
from audioloc.runs.sweep import load_sweep

SWEEP = """
room = "den.toml"
methods = ["auto", "SRP", "ekf"]
trials = 5
random = ["voices", "places"]
[vary]
rt60 = [0.2, 0.3]
"array.geometry" = ["=<b>$x$.toml"]
"""
SCENES, METHODS = 10, 3


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "=<b>$x$.toml").write_text("positions = [[0, 0], [0.05, 0], [0, 0.05]]")
    (tmp_path / "den.toml").write_text(ROOM_TOML)
    (tmp_path / "sweep.toml").write_text(SWEEP)
    return tmp_path / "sweep.toml"


@pytest.fixture
def start(tmp_path):
    """Start processes that end with the test."""
    with ExitStack() as stack:

        def started(words):
            process = stack.enter_context(subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        yield started


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def saved(folder):
    journal = folder / "trials.jsonl"
    return journal.read_text().split("\n")[1:] if journal.exists() else []


def figures(folder):
    with (folder / "results.csv").open(encoding="utf-8") as file:
        return [row | {"cpu_s": bool(row["cpu_s"])} for row in csv.DictReader(file)]


def test_an_interrupted_local_run_and_a_cluster_that_loses_a_worker_give_the_same_rows(sweep, start, monkeypatch):
    from distributed import Client

    local, remote = sweep.with_name("local"), sweep.with_name("remote")
    driver = start(command("experiment", sweep, "--jobs", 1, "--out", local))
    until(lambda: len(saved(local)) >= METHODS or driver.poll() is not None)
    driver.kill()
    driver.wait()
    before = saved(local)
    assert 0 < len(before) < SCENES * METHODS
    resumed = audioloc("experiment", sweep, "--jobs", 1, "--out", local)
    assert f"{len(before)} of them done before" in resumed.stdout
    assert "ekf gave no figures for 10 of 10 scenes" in resumed.stderr
    assert len(saved(local)) == SCENES * METHODS

    rows = figures(local)
    assert len({(row["rt60"], row["method"], row["trial"]) for row in rows}) == len(rows) == SCENES * METHODS
    assert {(row["method"], row["told_count"], bool(row["f1"]), bool(row["failure"])) for row in rows} == {
        ("auto", "0", True, False),
        ("SRP", "1", True, False),
        ("ekf", "0", False, True),
    }
    assert len({row["error_deg"] for row in rows if row["method"] == "auto"}) == SCENES
    assert rows[0]["array.geometry"] == "'=<b>$x$.toml"
    page = (local / "report.html").read_text(encoding="utf-8")
    assert "SRP (told the count)" in page
    assert "=&lt;b&gt;$x$.toml" in page
    assert (local / "plot-1.png").exists()

    dask, loopback = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    note = sweep.with_name("scheduler.json")
    start([*dask, "scheduler", *loopback, "--port", "0", "--no-dashboard", "--scheduler-file", note])
    until(lambda: note.exists() and note.read_text().strip().endswith("}"))
    address = json.loads(note.read_text())["address"]
    monkeypatch.setattr(cluster, "WORKERS_S", 0.2)
    monkeypatch.setattr(cluster, "CONNECT_S", 60)
    with pytest.raises(InputError, match=r"has no workers\. Start some with `dask worker"):
        run_sweep(load_sweep(sweep), remote, scheduler=address)
    assert not remote.exists()

    one = [*dask, "worker", address, *loopback, "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    pair = [start(one) for _ in range(2)]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)

    def kill_one(stage, done):
        if done >= 0.3:
            pair[0].kill()

    write_findings(run_sweep(load_sweep(sweep), remote, scheduler=address, progress=kill_one), remote)
    assert (pair[0].wait() != 0, pair[1].poll()) == (True, None)
    assert figures(remote) == rows
    assert len(saved(remote)) == SCENES * METHODS


def test_a_sweep_may_grow_but_a_changed_one_needs_force(sweep, monkeypatch):
    monkeypatch.setattr("audioloc.runs.experiment.open_workers", InProcess)
    small = 'room = "den.toml"\nmethods = ["SRP"]\ntrials = {}'
    folder = sweep.with_name("out")

    def run(trials, **options):
        sweep.write_text(small.format(trials))
        return run_sweep(load_sweep(sweep), folder, **options)

    assert [run(1).reused, run(2).reused, run(2).reused] == [0, 1, 2]
    sweep.with_name("den.toml").write_text(ROOM_TOML.replace("john", "cori"))
    with pytest.raises(InputError, match=r"changed\. Add --force"):
        run(2)
    assert len(saved(folder)) == 2
    assert run(1, force=True).reused == 0
    assert len(saved(folder)) == 1


def test_a_mistake_in_the_last_combination_is_refused_before_any_work(sweep):
    sweep.write_text(SWEEP.replace("0.3]", "0.3, 9]"))
    with pytest.raises(InputError, match="with rt60 = 9"):
        run_sweep(load_sweep(sweep), sweep.with_name("out"))
    assert not sweep.with_name("out").exists()


def test_an_unreachable_scheduler(sweep, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run_sweep(load_sweep(sweep), sweep.with_name("out"), scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
