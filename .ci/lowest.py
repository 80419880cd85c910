"""Installs the lowest versions that pyproject.toml declares in a new environment, and runs the demo there.

python .ci/lowest.py
"""

import os
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = [
    "demo --out demo --quiet",
    "separate demo/mix.wav --causal --out causal --no-report --quiet",
    "live --replay demo/mix.wav --seconds 0.5 --view --port 0 --quiet",
]


def main() -> None:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "env"), with_pip=True)
        python = Path(folder, "env", "bin", "python")
        pins = [line.replace(">=", "==") for line in declared]
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--no-compile", ROOT, *pins], check=True)
        for command in COMMANDS:
            subprocess.run([python, "-m", "audioloc", *command.split()], cwd=folder, env=environment, check=True)
    print("The demo runs at the lowest declared versions.")


if __name__ == "__main__":
    main()
