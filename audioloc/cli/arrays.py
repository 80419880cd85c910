"""`arrays`: list the presets, or draw one array."""

from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from audioloc.cli.common import Force, Quiet
from audioloc.cli.process import print_table
from audioloc.errors import InputError

if TYPE_CHECKING:
    from audioloc.geometry.array import Array
    from audioloc.geometry.presets import Preset

GUIDE = """
Trust: A, the vendor or two independent sources; B, one source; C, the sources conflict.
None was measured on hardware: `audioloc check` tests yours on a few seconds of speech.

Shorthands:
  line:4:5cm       4 microphones along +x, 5 cm apart
  circle:6:4.3cm   6 on a radius of 4.3 cm, counter-clockwise from +x
  2l:4:4cm         three arms of 4 along +x, +y and +z, sharing the corner

Files: TOML, CSV, TSV, JSON, .npy, Acoular XML, ODAS .cfg and SOFA.
`audioloc arrays NAME` draws any of these."""


def arrays(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A preset, a shorthand or a file.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write the array as .toml, or its drawing as .png.")
    ] = None,
    force: Force = False,
    quiet: Quiet = False,
) -> None:
    """List the presets, or draw an array's channels and 0°."""
    from audioloc.geometry.array import Array
    from audioloc.support.text import printable

    if name is None:
        if out:
            raise InputError("--out needs an array. Name one: audioloc arrays respeaker-usb-4mic --out array.toml")
        _print_presets()
        return
    array = Array.load(name)
    if out:
        _write(array, out, force, name)
    if not quiet:
        _print_array(array)
        if out:
            print(f"Wrote {printable(out)}")


def _print_presets() -> None:
    from audioloc.geometry.array import channels_of, shape_of
    from audioloc.geometry.presets import PRESETS

    rows = []
    for name, preset in PRESETS.items():
        channels = channels_of(preset.array)
        used = f"{min(channels)}-{max(channels)} of {preset.device_channels}"
        rate = f"{preset.sample_rates[0] / 1000:g}"
        rows.append(
            [name, str(len(preset.array)), shape_of(preset.array).removesuffix(" wide"), used, rate, preset.grade]
        )
    print_table(["preset", "mics", "shape, width", "channels", "kHz", "trust"], rows, "<><<><")
    print(GUIDE)


def _preset_of(array: "Array") -> "Preset | None":
    from audioloc.geometry.files import array_toml
    from audioloc.geometry.presets import PRESETS

    preset = PRESETS.get(array.name)
    return preset if preset and array_toml(preset.array) == array_toml(array) else None


def _print_array(array: "Array") -> None:
    from audioloc.geometry.array import shape_of
    from audioloc.geometry.files import array_toml
    from audioloc.output.sketch import sketch
    from audioloc.output.talkers import orientation
    from audioloc.support.text import printable

    print(f"{printable(array.name)}: {len(array)} microphones, {shape_of(array)}\n", sketch(array), "", sep="\n")
    notes = orientation(array)
    if preset := _preset_of(array):
        notes += [
            f"Up, towards you: {preset.up}. With the other face up, angles run clockwise.",
            f"The device has {preset.device_channels} channels. {preset.note}",
            "Unless said here, where 0° lies on the housing is undocumented: speak from one side, and see.",
            f"Source: {preset.source}. Trust: {preset.grade}.",
        ]
    print(*(fill(note, 100) for note in notes), "\nAs an array file, in metres:\n", array_toml(array), sep="\n")


def _write(array: "Array", out: Path, force: bool, source: str) -> None:
    from audioloc.geometry.files import array_toml
    from audioloc.support.staging import check_file, write_file
    from audioloc.support.text import printable

    if out.suffix.lower() not in (".toml", ".png"):
        raise InputError(f"--out cannot write {printable(out)}. Give a name that ends in .toml or .png.")
    check_file(out, force=force, inputs=[source])
    if out.suffix.lower() == ".toml":
        write_file(out, array_toml(array))
        return
    from audioloc.output.figures import png_bytes
    from audioloc.output.plan import plot_array

    figure = plot_array(array, title=array.name)
    if preset := _preset_of(array):
        figure.supxlabel(f"Up, towards you: {preset.up}", fontsize=8)
    write_file(out, png_bytes(figure))
