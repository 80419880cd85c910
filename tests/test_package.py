"""The wheel, away from the checkout, on its first run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import soundfile
from hatchling.builders.wheel import WheelBuilder
from numpy.testing import assert_array_equal

from audioloc.cli.compilation import NOTICE


def test_the_wheel_is_whole_and_its_first_run_differs_only_by_a_notice(tmp_path):
    (wheel,) = WheelBuilder(str(Path(__file__).parents[1])).build(directory=str(tmp_path), versions=["standard"])
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    package = tmp_path / "site" / "audioloc"
    assert (package / "py.typed").exists()

    def run(*words):
        environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(
            [sys.executable, *words], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )

    assert run("-c", "from audioloc.support import shipped; print(shipped.folder('rooms'))").stdout.strip() == str(
        package / "rooms"
    )
    example = package / "recordings" / "example" / "mix.flac"
    first, second = (run("-m", "audioloc", "separate", example, "--out", out) for out in "ab")
    assert (first.stderr, second.stderr) == (NOTICE, "")
    assert second.stdout.startswith("2 talkers")
    assert (tmp_path / "a" / "report.html").exists()
    compiled, cached = ([soundfile.read(path)[0] for path in sorted((tmp_path / out).glob("*.wav"))] for out in "ab")
    assert len(compiled) == 2
    assert_array_equal(compiled, cached)
