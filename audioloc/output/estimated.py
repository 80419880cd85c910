"""What to say of an array that was estimated from its sound."""

import numpy as np

from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.presets import PRESETS

SIZES = 0.8, 1.45  # an array sounds between these times its size; a housing makes it sound larger
SHAPE_ERROR = 0.15  # of the distances, once the size is matched


def estimate_line(array: Array) -> str:
    """Say that it was estimated, what it looks like, which preset it resembles, and what is convention."""
    radii = np.linalg.norm(array.centred, axis=1)
    outer = radii[radii > 0.25 * radii.max()]
    shape = ("on a line", "in a plane", "in three dimensions")[array.rank - 1]
    if array.rank == 2 and len(outer) > 3 and outer.min() > 0.8 * outer.max():
        shape = "on a circle" if len(outer) == len(array) else "on a circle and at its centre"
    like = f", much like the preset {name}" if (name := similar_preset(array)) else ""
    return (
        f"The geometry was estimated from the sound: {len(array)} microphones {shape}, about "
        f"{100 * array.distances.max():.0f} cm across{like}. Its turn and mirror image are a convention."
    )


def similar_preset(array: Array) -> str | None:
    """Return the nearest preset that has its microphones on the same channels, and about the same distances."""
    errors = {}
    for name, preset in PRESETS.items():
        order, distances = np.argsort(channels_of(preset.array)), preset.array.distances
        if (
            not preset.array.hearing
            and sorted(channels_of(preset.array)) == channels_of(array)
            and preset.array.rank == array.rank
        ):
            known = distances[order][:, order]
            size = (array.distances * known).sum() / (known**2).sum()
            error = np.linalg.norm(array.distances / size - known) / np.linalg.norm(known)
            # The same choice among a device's channels is evidence too.
            if SIZES[0] < size < SIZES[1] and error < SHAPE_ERROR * (2 if min(channels_of(array)) else 1):
                errors[name] = error + abs(np.log(size)) / 2
    return min(errors, key=errors.__getitem__, default=None)
