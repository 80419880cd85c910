"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import audioloc
from audioloc.support.kernels import UNCACHED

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
