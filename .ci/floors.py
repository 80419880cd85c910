"""Separates a few cases of a yardstick, and fails if the yardstick's own scorer finds a figure past its bound.

python .ci/floors.py YARDSTICK
"""

import runpy
import sys
import tempfile
from pathlib import Path

import audioloc

# What each case must reach: at most these figures, and at least each other one.
CEILINGS = "error_deg", "der", "leak_db", "position_m"
BOUNDS = {
    "real/office-2source": {"error_deg": 3.5, "count_ok": 1, "sdr_gain_db": 11},
    "real/respeaker-3source": {"error_deg": 3.5, "found": 1, "count_ok": 1},
    "simulated/still3-circle4": {"error_deg": 2, "idf1": 0.95, "count_ok": 1, "sdr_gain_db": 12},
    "simulated/cross2-line7": {"error_deg": 2, "idf1": 0.95, "count_ok": 1, "sdr_gain_db": 8},
    "hard/brief3-circle7": {"error_deg": 2, "idf1": 0.95, "count_ok": 1, "sdr_gain_db": 12},
    "field/idiap-ring1": {"idf1": 0.92},
    "field/idiap-pass2": {"idf1": 0.85, "count_ok": 1},
    "field/xmos-1": {"found": 1, "count_ok": 1},
    "field/reverb-large3": {"count_ok": 1, "sdr_gain_db": 16},
    "life/reseat3-circle4": {"idf1": 0.95, "count_ok": 1, "der": 0.08, "sdr_gain_db": 16, "leak_db": -35},
    "life/behind3-circle7": {"idf1": 0.95, "count_ok": 1, "der": 0.06, "sdr_gain_db": 16, "leak_db": -35},
    "life/motor2-circle4": {"count_ok": 1, "sdr_gain_db": 14},
    "life/music2-circle4": {"idf1": 0.95, "count_ok": 1, "sdr_gain_db": 15},
}


def main(yardstick: Path) -> int:
    score_case = runpy.run_path(str(yardstick / "score.py"))["score_case"]
    misses = 0
    for name, bounds in BOUNDS.items():
        with tempfile.TemporaryDirectory() as folder:
            audioloc.separate(next((yardstick / name).glob("mix.*"))).save(folder, report=False)
            figures = score_case(yardstick / name, Path(folder), True)
        for figure, bound in bounds.items():
            met = figures[figure] <= bound if figure in CEILINGS else figures[figure] >= bound
            print(f"{name:<28}{figure:<12}{figures[figure]:6.2f}  bound {bound:5.2f}  {'met' if met else 'MISSED'}")
            misses += not met
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
