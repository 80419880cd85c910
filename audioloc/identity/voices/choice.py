"""From what the user names, or leaves unnamed, to a voice model."""

import logging
import os
import re
import time
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from audioloc.errors import InputError
from audioloc.identity.voices.base import BUILTIN, VoiceModel
from audioloc.identity.voices.builtin import BuiltinModel
from audioloc.support.staging import write_file
from audioloc.support.text import brief, printable

if TYPE_CHECKING:
    from audioloc.identity.voices.hub import HubFile

VARIABLE = "AUDIOLOC_VOICE_MODEL"
# 3D-Speaker's CAM++ (Apache-2.0), as sherpa-onnx's maintainers publish it.
DEFAULT = (
    "csukuangfj/speaker-embedding-models",
    "3dspeaker_speech_campplus_sv_zh_en_16k-common_advanced.onnx",
    "0743f301363dec56491a490f6d6cbc9d67f9a3bf",
    "aa3cfc16963a10586a9393f5035d6d6b57e98d358b347f80c2a30bf4f00ceba2",
)
RETRY_S = 3600  # after the default could not be had, runs go on without asking the hub for this long

_HUB_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)/((?:\w[\w.+-]*/)*\w[\w.+-]*\.onnx)")


def open_voice_model(name: str | os.PathLike[str] | None = None) -> VoiceModel:
    """Return "builtin", an ONNX file, or OWNER/REPO/FILE.onnx from the hub.

    None means $AUDIOLOC_VOICE_MODEL; without that, CAM++ if ONNX Runtime is installed and it can be had; else builtin.
    """
    if not isinstance(name, str | os.PathLike | None):
        raise InputError(f'voice_model must be "builtin" or name an ONNX file, not {brief(name)}.')
    text = os.fspath(name or os.environ.get(VARIABLE, ""))
    if text.lower() == BUILTIN or not (text or find_spec("onnxruntime")):
        return _builtin()
    if not text:
        return _default()
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a very long name)
        return _from_file(path.resolve(), text, path.stat().st_mtime_ns)
    if match := _HUB_NAME.fullmatch(text):
        return _from_hub(match[1], match[2])
    raise InputError(
        f"The voice model {brief(text)} is no file. Give --voice-model, or ${VARIABLE}, as builtin, as FILE.onnx, or "
        "as OWNER/REPO/FILE.onnx on the Hugging Face hub."
    )


_builtin = cache(BuiltinModel)


@cache
def _from_file(path: Path, name: str, modified: int = 0) -> VoiceModel:
    from audioloc.identity.voices.onnx import OnnxModel

    return OnnxModel(path, name)


def _hub_file(repository: str, file: str) -> "HubFile":
    from audioloc.identity.voices.hub import HubFile

    return HubFile(*DEFAULT) if (repository, file) == DEFAULT[:2] else HubFile(repository, file)


def _from_hub(repository: str, file: str) -> VoiceModel:
    from audioloc.identity.voices.hub import Unavailable, fetch

    wanted = _hub_file(repository, file)
    try:
        return _from_file(fetch(wanted), str(wanted))
    except Unavailable as error:
        raise InputError(
            f"The voice model {wanted} is no file, and could not be had from the Hugging Face hub "
            f"({printable(error)}). Check its name and the network; or download it on another computer, and name "
            "the file."
        ) from None


@cache
def _default() -> VoiceModel:
    from audioloc.identity.voices.hub import Unavailable, cache_folder, fetch

    wanted, failure = _hub_file(*DEFAULT[:2]), cache_folder() / "last-failure"
    with suppress(OSError):
        if not wanted.path.is_file() and 0 <= time.time() - failure.stat().st_mtime < RETRY_S:
            return _builtin()
    try:
        return _from_file(fetch(wanted), str(wanted))
    except Unavailable as error:
        with suppress(InputError, OSError):
            write_file(failure, str(error))
        logging.getLogger("audioloc").warning(
            f"warning: The voice model CAM++ could not be downloaded ({printable(error)}), so the built-in one is "
            f"used, which confuses like voices more often. In an hour it is tried again. To try now, give "
            f"--voice-model {wanted}"
        )
        return _builtin()
