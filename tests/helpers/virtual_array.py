"""A microphone array made of software, which PortAudio cannot tell from a real one.

A private PulseAudio server plays a file into a null sink, and ALSA's pulse plug-in offers what that sink hears as an
input. Nothing of the user's own sound set-up is touched. benchmarks/live.py uses this too.
"""

import ctypes.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PATIENCE_S = 120  # only a failing test waits this long

# ALSA's names for these counts. With other names on either side, the server would mix channels.
_SPEAKERS = ["front-left", "front-right", "rear-left", "rear-right", "front-center", "lfe", "side-left", "side-right"]
CHANNEL_MAPS = {count: ",".join(_SPEAKERS[:count]) for count in (2, 4, 6, 8)}


def missing_packages():
    """Return why there can be no virtual array here, or None."""
    programs = all(map(shutil.which, ["pulseaudio", "pactl", "paplay"]))
    plug_in = any(Path("/usr").glob("lib*/**/alsa-lib/libasound_module_pcm_pulse.so")) if programs else False
    if sys.platform == "linux" and plug_in and ctypes.util.find_library("portaudio"):
        return None
    return "needs Linux with libportaudio2, pulseaudio, pulseaudio-utils and libasound2-plugins"


def wait_until(condition, what):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


class VirtualArray:
    """Between `with` and its end, programs started by `run` see one input for each of `names`."""

    def __init__(self, channels=6, sample_rate=16000, names=("virtualarray",)):
        self._channels, self._sample_rate, self._names = channels, sample_rate, names
        self._processes = []

    def __enter__(self):
        self._home = Path(tempfile.mkdtemp(prefix="array-"))  # short, since a socket's path is limited
        socket = self._home / "pulse.sock"
        inputs = (f'pcm."{name}" {{\n type pulse\n device room.monitor\n hint.show on\n}}\n' for name in self._names)
        (self._home / ".asoundrc").write_text("".join(inputs))
        private = dict.fromkeys(["HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"], str(self._home))
        self.env = os.environ | private | {"PULSE_SERVER": f"unix:{socket}"}
        # The caches stay the user's, or every run would build them anew.
        self.env.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
        script = self._home / "server.pa"
        script.write_text(
            f"load-module module-null-sink sink_name=room format=float32le rate={self._sample_rate} norewinds=1"
            f" channels={self._channels} channel_map={CHANNEL_MAPS[self._channels]}\n"
            f"load-module module-native-protocol-unix socket={socket} auth-anonymous=1\n"
        )
        command = ["pulseaudio", "-n", "-F", script, "--exit-idle-time=-1", "--use-pid-file=no", "--realtime=no"]
        self._server = self.run(command, stderr=subprocess.DEVNULL)
        wait_until(lambda: socket.exists() or self._server.poll() is not None, "the sound server")
        assert self._server.poll() is None, "pulseaudio did not start"
        return self

    def __exit__(self, *error):
        for process in reversed(self._processes):
            with process:
                process.kill()
        shutil.rmtree(self._home, ignore_errors=True)

    def run(self, command, **options):
        """Start a program that sees the array. It is killed with the array."""
        self._processes.append(subprocess.Popen([str(word) for word in command], env=self.env, **options))
        return self._processes[-1]

    def audioloc(self, *words, **options):
        """Start an audioloc command, with pipes for its output."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return self.run([sys.executable, "-m", "audioloc", *words], **pipes | options)

    def play(self, path):
        """Start a file sounding. Before and after it the array hears zeros."""
        return self.run(["paplay", "--device=room", f"--channel-map={CHANNEL_MAPS[self._channels]}", path])

    def unplug(self):
        self._server.kill()
        self._server.wait()

    def stall(self):
        self._server.send_signal(signal.SIGSTOP)
