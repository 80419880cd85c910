"""Separates a few cases of a yardstick, and fails if the yardstick's own scorer finds a figure past its bound.

python .ci/floors.py YARDSTICK
"""

import runpy
import sys
import tempfile
from pathlib import Path

import audioloc

# What each case must reach: at most this error, and at least each other figure.
BOUNDS = {
    "real/office-2source": {"error_deg": 3.5, "count_ok": 1, "sdr_gain_db": 11},
    "real/respeaker-3source": {"error_deg": 3.5, "found": 1, "count_ok": 1},
    "simulated/still3-circle4": {"error_deg": 2, "idf1": 0.95, "count_ok": 1, "sdr_gain_db": 12},
    "simulated/cross2-line7": {"error_deg": 2, "idf1": 0.95, "count_ok": 1, "sdr_gain_db": 8},
    "hard/brief3-circle7": {"error_deg": 2, "idf1": 0.95, "count_ok": 1, "sdr_gain_db": 12},
}


def main(yardstick: Path) -> int:
    score_case = runpy.run_path(str(yardstick / "score.py"))["score_case"]
    misses = 0
    for name, bounds in BOUNDS.items():
        with tempfile.TemporaryDirectory() as folder:
            audioloc.separate(next((yardstick / name).glob("mix.*"))).save(folder, report=False)
            figures = score_case(yardstick / name, Path(folder), True)
        for figure, bound in bounds.items():
            met = figures[figure] <= bound if figure == "error_deg" else figures[figure] >= bound
            print(f"{name:<28}{figure:<12}{figures[figure]:6.2f}  bound {bound:5.2f}  {'met' if met else 'MISSED'}")
            misses += not met
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
