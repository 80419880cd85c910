"""The computer's sound inputs, and the choice of one for an array. Only this module and its users need PortAudio."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

from audioloc.audio.blocks import checked_rate, is_higher_order
from audioloc.errors import InputError
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.presets import PRESETS
from audioloc.support.text import brief, printable

USUAL_RATES = (16000, 48000, 44100, 32000, 96000, 8000)  # in the order in which they are tried
ANY_CHANNELS = 32  # sound servers and ALSA plug-ins claim this many or more, whatever lies behind them

_BUSY = "A device that another program holds may be missing from the list: close that program."


@dataclass(frozen=True)
class Device:
    """One input, as PortAudio lists it."""

    index: int
    name: str
    channels: int
    default_rate: int
    host: str
    """The sound system: ALSA, Core Audio, WASAPI..."""

    @property
    def presets(self) -> list[str]:
        """The presets that the device's name suggests; of several, those with its number of channels."""
        name = self.name.casefold()
        named = [key for key, preset in PRESETS.items() if any(word.casefold() in name for word in preset.device_names)]
        return [key for key in named if PRESETS[key].device_channels == self.channels] or named

    def __str__(self) -> str:
        return f"'{printable(self.name)}'"


def portaudio() -> ModuleType:
    """Return the sounddevice module, which fails on import where the PortAudio library is missing."""
    try:
        import sounddevice
    except (OSError, ImportError) as error:
        raise InputError(
            f"Sound devices need PortAudio, which did not load ({printable(error)}). Install it: "
            "`sudo apt install libportaudio2` on Debian, Ubuntu and Raspberry Pi OS, `sudo dnf install portaudio` on "
            "Fedora. Files and `audioloc live --replay` work without it."
        ) from error
    except Exception as error:  # its PortAudioError, which cannot be named when the import fails
        raise InputError(f"PortAudio did not start ({printable(error)}). Check that the sound system runs.") from error
    return sounddevice


def list_inputs() -> list[Device]:
    """Return every device that can record."""
    sounddevice = portaudio()
    hosts = [host["name"] for host in sounddevice.query_hostapis()]
    return [
        Device(d["index"], d["name"], d["max_input_channels"], round(d["default_samplerate"]), hosts[d["hostapi"]])
        for d in sounddevice.query_devices()
        if d["max_input_channels"] > 0
    ]


def listing(devices: Sequence[Device]) -> str:
    """Return the inputs as the closing lines of a message."""
    if not devices:
        return "\nThis computer shows no input at all."
    return "\nThe inputs are:" + "".join(f"\n  {d.index:>2}  {printable(d.name)} ({d.channels} ch)" for d in devices)


def choose_device(devices: Sequence[Device], array: Array, wanted: str | None) -> Device:
    """Return the device that the user named by number or by words of its name, or else the only one that fits."""
    if wanted is not None:
        found, missing = _named(devices, wanted), f"No input matches {brief(wanted)}."
    elif array.name in PRESETS:
        words = [word.casefold() for word in PRESETS[array.name].device_names]
        found = [device for device in devices if any(word in device.name.casefold() for word in words)]
        missing = f"No input looks like a {array.name}."
    else:
        # Never a sound server: it would spread a laptop's microphone over as many channels as it is asked for.
        found = [device for device in devices if _needed(array) <= device.channels < ANY_CHANNELS]
        missing = f"No input plainly has the array's {_needed(array)} channels."
    if not found:
        raise InputError(f"{missing} Plug the array in, or name its input with --device. {_BUSY}{listing(devices)}")
    found = [device for device in found if device.channels >= _needed(array)] or found
    # Windows lists each device once per sound system, which leaves no doubt about the device.
    if len({device.host for device in found}) < len(found) or len({device.name[:30] for device in found}) > 1:
        raise InputError(f"Several inputs fit. Give the number of one with --device.{listing(found)}")
    return found[0]


def choose_channels(devices: Sequence[Device], device: Device, array: Array) -> int:
    """Return how many channels to open: all that the device really has."""
    needed = _needed(array)
    if device.channels < needed:
        cure = "Choose another input with --device, or the array that matches this one."
        if array.name in ("respeaker-usb-4mic", "respeaker-xvf3800") and device.channels <= 2:
            cure = "A ReSpeaker with so few runs the firmware that hides its microphones: flash the 6-channel firmware."
        have = f"{device.channels} channel" + "s" * (device.channels != 1)
        raise InputError(f"The input {device} has {have}, but the array needs {needed}. {cure}{listing(devices)}")
    if array.takes_all and device.channels < ANY_CHANNELS:
        return device.channels
    if device.channels >= ANY_CHANNELS:
        if array.name in PRESETS:
            return PRESETS[array.name].device_channels
        # A map that ends at the fifth channel is all but surely of a device with six, whose layout begins alike.
        needed = max([needed, *(channel + 1 for channel in array.playback)])
        return 6 if needed == 5 and array.channels and not array.playback else needed
    if device.channels > needed and array.channels is None and not is_higher_order(device.channels, array):
        raise InputError(
            f"The input {device} has {device.channels} channels, but the array has {needed} microphones. Use its "
            f"preset, or say which channels carry them with a line such as channels = {list(range(needed))} in a TOML "
            "array file."
        )
    return device.channels


def choose_rate(device: Device, channels: int, array: Array, wanted: int | None) -> int:
    """Return the rate that was asked for, or else the first that the device takes of the preset's and the usual."""
    preferred = PRESETS[array.name].sample_rates if array.name in PRESETS else ()
    for rate in (*preferred, *USUAL_RATES, device.default_rate) if wanted is None else [checked_rate(wanted)]:
        if takes(device, channels, rate):
            return rate
    if rates := supported_rates(device, channels):
        raise InputError(f"The input {device} does not run at {wanted} Hz. Give --rate one of {rates}.")
    raise unavailable(device, f"it takes no usual rate with {channels} channels")


def supported_rates(device: Device, channels: int) -> list[int]:
    """Return those of the usual rates at which the device opens now."""
    return [rate for rate in sorted({*USUAL_RATES, device.default_rate}) if takes(device, channels, rate)]


def takes(device: Device, channels: int, rate: int) -> bool:
    """Tell whether the device would open like this."""
    sounddevice = portaudio()
    try:
        sounddevice.check_input_settings(device.index, channels, "float32", samplerate=rate)
    except sounddevice.PortAudioError:
        return False
    return True


def unavailable(device: Device, reason: str) -> InputError:
    """Explain why a listed device did not open."""
    return InputError(
        f"The input {device} is busy or gone: {printable(reason)}. Close the program that is using it (a call, a "
        f"recorder, a sound server), or plug it in again.{listing(list_inputs())}"
    )


def _needed(array: Array) -> int:
    return max(channels_of(array)) + 1


def _named(devices: Sequence[Device], wanted: str) -> list[Device]:
    words = wanted.casefold().split()
    if wanted.strip().isdecimal():
        return [device for device in devices if str(device.index) == wanted.strip()]
    exact = [device for device in devices if device.name.casefold().split() == words]
    return exact or [d for d in devices if all(word in f"{d.name} {d.host}".casefold() for word in words)]
