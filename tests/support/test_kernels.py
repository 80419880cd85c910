"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import audioloc
from audioloc.support.kernel_cache import UNCACHED, guard_cache

HEAD = "from audioloc.support.kernels import kernel\n"
PROGRAM = "from audioloc.outer import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


def test_a_change_in_any_source_of_a_kernel_compiles_it_anew(tmp_path):
    package = shutil.copytree(
        Path(audioloc.__file__).parent, tmp_path / "audioloc", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "outer.py").write_text(HEAD + "from audioloc import inner\n@kernel\ndef outer(x): return inner.add(x)")
    inner = HEAD + "from audioloc.constant import (\n    STEP,\n)\n@kernel\ndef add(x): return x + STEP"

    def run(file, text):
        (package / file).write_text(text)
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-Bc", PROGRAM], cwd=tmp_path, env=environment).split()

    (package / "inner.py").write_text(inner)
    assert run("constant.py", "STEP = 1") == [b"2", b"0"]
    assert run("version.py", "__version__ = 'unrelated'") == [b"2", b"1"]
    assert run("constant.py", "STEP = 5") == [b"6", b"0"]
    assert run("inner.py", inner.replace("x + STEP", "x - STEP")) == [b"-4", b"0"]


def test_kernels_run_and_say_why_they_are_slow_where_no_cache_can_be_written(tmp_path):
    # Permissions do not bind root, but nobody can make a folder inside a file.
    (blocked := tmp_path / "__pycache__").touch()
    (tmp_path / "loops.py").write_text(HEAD + "@kernel\ndef one(): return 1\n@kernel\ndef two(): return one() + 1")
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    command = [sys.executable, "-Bc", "import loops; print(loops.two())"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2\n", UNCACHED + "\n")


LOOPS = """
import numpy as np
from audioloc.support.kernels import lean, part
from audioloc.support.lanes import new_lanes, tiles, total
@part
def doubled(x): return 2 * x
@lean
def summed(x):
    scratch = new_lanes((1,))
    scratch[0] = doubled(tiles(x)[0])
    return total(scratch[0])
"""


def run_loops(folder, fault=""):
    """Return the kernel's result, how often it came from the cache, and the warnings. `fault` runs first."""
    if not (folder / "loops.py").exists():
        (folder / "loops.py").write_text(LOOPS)
    program = f"{fault}\nfrom loops import *\nprint(summed(np.ones(16, 'f')), sum(summed.stats.cache_hits.values()))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run([sys.executable, "-Bc", program], cwd=folder, env=environment, capture_output=True, text=True)
    return [*done.stdout.split(), done.stderr.strip()]


def test_a_numba_without_the_private_hooks_still_runs_and_caches(tmp_path):
    fault = """
from numba.core import caching, cpu
load = caching.Cache._load_overload
del caching.Cache._load_overload
caching.Cache.load_overload = lambda self, signature, context: context.refresh() or load(self, signature, context)
del cpu.CPUTargetOptions
import numba
from audioloc.support import kernels
def njit(**options):
    assert "no_cfunc_wrapper" not in options and "_nrt" not in options and "no_cpython_wrapper" not in options
    return numba.njit(**options)
kernels.njit = njit
"""
    assert run_loops(tmp_path, fault) == ["32.0", "0", ""]
    assert run_loops(tmp_path, fault) == ["32.0", "1", ""]


def test_a_dispatcher_without_the_private_cache_is_left_as_it_is():
    guard_cache(dispatcher := SimpleNamespace(), allocates=True)
    assert not vars(dispatcher)


def test_a_full_disk_or_a_damaged_cache_costs_only_time(tmp_path):
    full = """
import errno, os
def replace(*paths): raise OSError(errno.ENOSPC, "No space left on device")
os.replace = replace
"""
    assert run_loops(tmp_path, full) == ["32.0", "0", UNCACHED]
    assert run_loops(tmp_path) == ["32.0", "0", ""]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert run_loops(tmp_path) == ["32.0", "0", ""]
    assert run_loops(tmp_path) == ["32.0", "1", ""]
