"""A real Dask cluster on loopback, parts of which have other software than the driver."""

import json
import socket
import subprocess
import sys

import pytest
from distributed import Client
from virtual_array import wait_until

from audioloc import InputError
from audioloc.runs import cluster
from audioloc.runs.workers import open_workers, run_tasks
from audioloc.support.text import brief

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
NO_AUDIOLOC = "import sys; sys.modules['audioloc'] = None"
OTHER_AUDIOLOC = "import audioloc.version; audioloc.version.__version__ = '0.0.1'"
OTHER_DASK = """import distributed.versions as versions; real = versions.get_package_info
versions.get_package_info = lambda names: real(names) | {"distributed": "2024.1.0"}"""


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 60)
    monkeypatch.setattr(cluster, "WORKERS_S", 60)
    started = []

    def start(prelude, *words):
        code = f"{prelude}\nfrom dask.cli import run_cli; run_cli()"
        started.append(subprocess.Popen([sys.executable, "-c", code, *words, *LOOPBACK], stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def scheduler(start, prelude, note):
    start(prelude, "scheduler", "--port", "0", "--scheduler-file", note)
    wait_until(lambda: note.exists() and note.read_text().strip().endswith("}"), "the scheduler")
    return json.loads(note.read_text())["address"]


def test_the_scheduler_needs_no_audioloc_and_a_worker_of_another_kind_adds_nothing(start, tmp_path):
    address = scheduler(start, NO_AUDIOLOC, tmp_path / "note")
    worker = ["worker", address, "--nthreads", "1", "--no-nanny"]
    good = start("pass", *worker)
    with open_workers(scheduler=address) as workers, Client(address, set_as_default=False) as witness:
        assert sorted(run_tasks(workers, brief, [1, 2])) == [(1, "1"), (2, "2")]
        assert next(run_tasks(workers, int, ["a"]))[1].reason.startswith("ValueError")

        late = start(OTHER_AUDIOLOC, *worker)
        witness.wait_for_workers(2, timeout=120)
        good.kill()
        assert "audioloc 0.0.1" in str(workers.submit(brief, 3).exception(120))
        with pytest.raises(InputError, match=r"has audioloc 0\.0\.1\. Install"):
            next(run_tasks(workers, brief, [4]))

        late.kill()
        wait_until(lambda: not witness.nthreads(), "the workers to leave")
        start(OTHER_DASK, *worker)
        with pytest.raises(InputError, match=r"worker at .* has Dask 2024\.1\.0.*pip install"):
            open_workers(scheduler=address).__enter__()


def test_a_scheduler_of_another_dask_is_not_called_absent(start, tmp_path):
    address = scheduler(start, OTHER_DASK, tmp_path / "note")
    with pytest.raises(InputError, match=r"scheduler has Dask 2024\.1\.0"):
        open_workers(scheduler=address).__enter__()


def test_a_port_that_is_not_a_schedulers(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(InputError, match="something answers"):
        open_workers(scheduler="{}:{}".format(*other.getsockname())).__enter__()
