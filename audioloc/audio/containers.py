"""Sound inside video and other containers, which ffmpeg unpacks; and the order of channels in Ogg."""

import errno
import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

from audioloc.audio.pcm import Pcm
from audioloc.errors import InputError
from audioloc.support.text import printable, shell_word

HEAD_BYTES = 1 << 14
"""How much of a file's start the functions here want to see."""

# Only these are ever parsed: a playlist under a video's name could make ffmpeg open other files, or the network.
_GUARDS = ["-v", "error", "-protocol_whitelist", "file", "-format_whitelist", "mov,matroska,avi,asf,mpegts,caf,ogg,wv"]
_TS_PACKET = 188

# For each count of channels, where each channel of a WAV file lies in Vorbis order (Vorbis I specification, 4.3.9).
_VORBIS_PLACES = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}


def is_container(head: bytes) -> bool:
    """Whether a file that starts so is one for ffmpeg."""
    return (
        head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free")  # MP4, M4A, MOV
        or head.startswith((b"\x1aE\xdf\xa3", b"0&\xb2u\x8ef\xcf\x11", b"wvpk"))  # Matroska and WebM, ASF, WavPack
        or (head[:4], head[8:12]) == (b"RIFF", b"AVI ")
        or (head[:4], head[28:32]) == (b"caff", b"alac")  # libsndfile reads only its own
        or (head[:4] == b"OggS" and head.count(b"OggS\0\2") > 1)  # several streams, of which libsndfile takes the first
        or head[::_TS_PACKET][:8] == b"G" * 8
        or head[4 :: _TS_PACKET + 4][:8] == b"G" * 8  # a camcorder's transport stream, with time stamps
    )


def unpack(path: Path, goal: Path, given: Path) -> tuple[Pcm, str, bool]:
    """Decode a container's one audio stream to bare samples at `goal`, with no channel mixed or moved.

    given: the file as the user named it. Returns the format, the codec's name, and whether the decoder met damage.
    """
    name = printable(given)
    if not (shutil.which("ffmpeg") and shutil.which("ffprobe")):
        raise InputError(
            f"{name} is a video or another container, which takes ffmpeg to read. Install it: "
            "`sudo apt install ffmpeg` on Debian and Ubuntu, `brew install ffmpeg` on macOS, "
            "`winget install ffmpeg` on Windows."
        )
    source = [*_GUARDS, "-i", f"file:{path}"]
    probed = _run("ffprobe", *source, "-select_streams", "a", "-show_streams", "-of", "json")
    if probed.returncode:
        raise _broken(name, probed)
    streams = json.loads(probed.stdout)["streams"]
    if not streams:
        raise InputError(f"{name} has no audio stream. Give the file that holds the sound.")
    if len(streams) > 1:
        raise _several(given, streams)
    pcm = Pcm("f32le", int(streams[0].get("sample_rate", 0)), streams[0].get("channels", 0))
    decoded = _run("ffmpeg", *source, "-map", "0:a:0", "-f", pcm.encoding, "-y", f"file:{goal}")
    if os.strerror(errno.ENOSPC) in decoded.stderr:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if not (pcm.channels and goal.exists()) or (decoded.returncode and not goal.stat().st_size):
        raise _broken(name, decoded)
    return pcm, streams[0].get("codec_name", "unknown").upper(), bool(decoded.returncode or decoded.stderr)


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace")


def _broken(name: str, run: subprocess.CompletedProcess[str]) -> InputError:
    reason = printable(run.stderr.strip().rpartition("\n")[2].rpartition(": ")[2][:200]).rstrip(". ")
    return InputError(
        f"{name} is damaged, or was never finished (ffmpeg says: {reason}). Copy it, or export it, again."
    )


def _several(given: Path, streams: list[dict[str, Any]]) -> InputError:
    rows = [
        f"  {number}: {stream.get('codec_name')}, {stream.get('channels')} ch, {stream.get('sample_rate')} Hz "
        + stream.get("tags", {}).get("title", "")[:60]
        for number, stream in enumerate(streams)
    ]
    widest = max(range(len(streams)), key=lambda number: streams[number].get("channels", 0))
    start, wav = f"ffmpeg -i {shell_word(given)}", "-c:a pcm_f32le -rf64 auto"
    lines = [
        f"{printable(given)} has {len(streams)} audio streams:",
        *(printable(row).rstrip() for row in rows),
        f"Take out the array's, here number {widest}: `{start} -map 0:a:{widest} {wav} stream.wav`",
    ]
    if all(stream.get("channels") == 1 for stream in streams):
        lines[-1] = f"If each is a microphone, join them: `{start} -filter_complex amerge={len(streams)} {wav} all.wav`"
    return InputError("\n".join(lines))


def ogg_order(head: bytes, channels: int) -> tuple[list[int] | None, str]:
    """Return where the channels that the encoder was given lie in an Ogg file, if they moved; and a note on that.

    ffmpeg and opusenc take channels for loudspeakers and sort them into Vorbis order. libsndfile does not.
    """
    opus = head.find(b"OpusHead")
    for_loudspeakers = opus < 0 or head[opus + 18 : opus + 19] == b"\1"  # the channel mapping family
    if channels not in _VORBIS_PLACES or not for_loudspeakers or b"=libsndfile" in head:
        return None, ""
    places, doubt = _VORBIS_PLACES[channels], "`audioloc check` tests the order."
    if b"Lavc" not in head and b"opusenc" not in head:
        return None, f"Its encoder may have sorted the channels into Ogg's order; then they lie at {places}. {doubt}"
    if opus >= 0 and channels in (5, 7):
        return places, f"Its channels were put back from Ogg's order, but ffmpeg can jumble {channels} in Opus. {doubt}"
    return places, "Its channels were put back from Ogg's order."
