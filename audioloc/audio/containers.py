"""Sound inside video and other containers, which ffmpeg unpacks; and the order of channels in Ogg."""

import errno
import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from audioloc.audio.pcm import Pcm
from audioloc.errors import InputError
from audioloc.support.text import printable, shell_word

HEAD_BYTES = 1 << 14
"""How much of a file's start the functions here want to see."""

# Only these are ever parsed: a playlist under a video's name could make ffmpeg open other files, or the network.
_FORMATS = "mov,matroska,avi,asf,mpegts,mpeg,mxf,caf,ogg,wv,wav,aac,ac3,eac3"
_GUARDS = ["-v", "error", "-protocol_whitelist", "file", "-format_whitelist", _FORMATS]
# Silence fills a late start and lost packets, as in a player. Time stamps may jitter by less than a packet.
_KEEP_CLOCK = ["-af", "aresample=async=1:first_pts=0:min_hard_comp=0.015"]
_MOST_RESAMPLED = 64  # channels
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
        or (head[:4], head[8:12]) in ((b"RIFF", b"AVI "), (b"BW64", b"WAVE"))
        or head.startswith((b"\x06\x0e+4\x02\x05\x01\x01", b"\0\0\1\xba"))  # MXF, MPEG-PS
        or (head[:4], head[28:33]) == (b"OggS", b"\x7fFLAC")
        or _is_adts(head)
        or _is_ac3(head)
        or (head[:4], head[28:32]) == (b"caff", b"alac")  # libsndfile reads only its own
        or (head[:4] == b"OggS" and head.count(b"OggS\0\2") > 1)  # several streams, of which libsndfile takes the first
        or head[::_TS_PACKET][:8] == b"G" * 8
        or head[4 :: _TS_PACKET + 4][:8] == b"G" * 8  # a camcorder's transport stream, with time stamps
    )


def _is_adts(head: bytes) -> bool:
    """Bare AAC. Samples could begin like one frame, but its length would not lead to a second."""
    at = 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1])) if head.startswith(b"ID3") else 0
    for _ in range(2):
        if head[at : at + 2] not in (b"\xff\xf0", b"\xff\xf1", b"\xff\xf8", b"\xff\xf9"):
            return False
        at += max(int.from_bytes(head[at + 3 : at + 6]) >> 5 & 0x1FFF, 7)
    return True


def _is_ac3(head: bytes) -> bool:
    """Bare AC-3 or E-AC-3: a sync word, and a second one with the same stream parameters."""
    syncs = (at for at in range(64, min(len(head) - 6, 4098), 2) if head[at : at + 2] == b"\x0bw")
    return head.startswith(b"\x0bw") and any(head[at + 5] == head[5] for at in syncs)


class Unpacked(NamedTuple):
    pcm: Pcm
    codec: str
    damaged: bool
    note: str
    """On streams that were passed over, if any."""


def unpack(path: Path, goal: Path, given: Path) -> Unpacked:
    """Decode a container's one audio stream to bare samples at `goal`, with no channel mixed or moved.

    given: the file as the user named it. Sample 0 is time 0 of a player.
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
    usable = [number for number, stream in enumerate(streams) if _can_decode(stream)]
    if not usable:
        raise InputError(
            f"{name} has sound only in a codec that ffmpeg cannot decode ({_codec(streams[0])}). "
            "Export it as WAV from the program or the phone that made it."
        )
    if len(usable) > 1:
        raise _several(given, streams, usable)
    stream, note = streams[usable[0]], ""
    if others := [_codec(other) for other in streams if other is not stream]:
        note = f"{name} also has sound that ffmpeg cannot decode ({others[0]}). Its {_codec(stream)} stream is used."
    pcm = Pcm("f32le", int(stream.get("sample_rate", 0)), stream.get("channels", 0))
    clock = _KEEP_CLOCK if pcm.channels <= _MOST_RESAMPLED else []
    # ffmpeg counts an MPEG stream's time from the first stream that it writes, so the picture goes to a null output.
    picture = ["-map", "0:v:0?", "-map", f"0:a:{usable[0]}", "-c", "copy", "-t", "0.1", "-f", "null", "-"]
    sound = ["-map", f"0:a:{usable[0]}", *clock, "-f", pcm.encoding, "-y", f"file:{goal}"]
    decoded = _run("ffmpeg", *source, *sound, *picture)
    if os.strerror(errno.ENOSPC) in decoded.stderr:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if not (pcm.channels and goal.exists()) or (decoded.returncode and not goal.stat().st_size):
        raise _broken(name, decoded)
    return Unpacked(pcm, _codec(stream).upper(), bool(decoded.returncode or decoded.stderr), note)


def _codec(stream: dict[str, Any]) -> str:
    return printable(stream.get("codec_name") or stream.get("codec_tag_string", "unknown"))


def _can_decode(stream: dict[str, Any]) -> bool:
    """An iPhone's spatial audio, APAC, has no decoder. ffprobe gives it no name, or of late a name and no more."""
    return stream.get("codec_name", "none") not in ("none", "unknown") and "apac" not in _codec(stream)


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace")


def _broken(name: str, run: subprocess.CompletedProcess[str]) -> InputError:
    reason = printable(run.stderr.strip().rpartition("\n")[2].rpartition(": ")[2][:200]).rstrip(". ")
    return InputError(
        f"{name} is damaged, or was never finished (ffmpeg says: {reason}). Copy it, or export it, again."
    )


def _several(given: Path, streams: list[dict[str, Any]], usable: list[int]) -> InputError:
    rows = [
        f"  {number}: {_codec(stream)}, {stream.get('channels')} ch, {stream.get('sample_rate')} Hz "
        + stream.get("tags", {}).get("title", "")[:60]
        for number, stream in enumerate(streams)
    ]
    widest = max(usable, key=lambda number: streams[number].get("channels", 0))
    word = shell_word(f"file:{given}" if ":" in str(given) else given)  # or ffmpeg would look for a protocol
    start, wav = f"ffmpeg -i {word}", "-c:a pcm_f32le -rf64 auto"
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
