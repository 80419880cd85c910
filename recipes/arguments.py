"""The command line that the recipes share."""

import argparse
from pathlib import Path

from audioloc.identity.voices.base import BUILTIN
from audioloc.identity.voices.choice import open_voice_model


def parse_arguments(description: str, *, with_voice_model: bool = False) -> tuple[Path, Path, str]:
    """Return the folder of sounds, the folder for what takes long to make, and the trained voice model's name."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sounds", type=Path, help="the folder with the files of recipes/manifest.csv")
    parser.add_argument("--work", type=Path, default=Path("build/recipes"), help="where the scenes are kept")
    if with_voice_model:
        parser.add_argument("--voice-model", help="the trained model; by default CAM++ from the hub")
    arguments = parser.parse_args()
    voice_model = open_voice_model(arguments.voice_model).name if with_voice_model else BUILTIN
    if with_voice_model and voice_model == BUILTIN:
        parser.error("Half of this fit is for a trained voice model. Name one with --voice-model.")
    return arguments.sounds, arguments.work, voice_model
