"""Measured responses, from a SOFA file (AES69)."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from audioloc.errors import InputError
from audioloc.geometry.models import SPEED_OF_SOUND, phasors
from audioloc.support.aliases import Complexes, Floats, Ints
from audioloc.support.text import brief, printable, read_bytes

CONVENTIONS = ("SimpleFreeFieldHRIR", "GeneralFIR", "SingleRoomSRIR")
METRES = {"m": 1.0, "met": 1.0, "cm": 0.01, "cen": 0.01, "mm": 0.001, "mil": 0.001}  # by a unit's first letters
MAX_BYTES, MAX_VALUES = 1_000_000_000, 2**27
BEFORE_S, KEPT_S = 0.002, 0.008  # of each response, from before its peak: a head's own echoes, and none of a room's
LEAST_DIRECTIONS = 5
EARS = np.array([[0, 0.09, 0], [0, -0.09, 0]])  # for a pair whose file gives no places


@dataclass(frozen=True, eq=False)
class Measured:
    """Each response is kept as a delay and the spectrum that remains. Blended apart, neighbours do not cancel."""

    path: Path
    positions: Floats
    """(mics, 3), metres, as the file gives them."""
    directions: Floats
    """(measured, 3), unit vectors."""
    leads_m: Floats
    """(measured, mics): metres of path by which each microphone is early."""
    spectra: Complexes
    """(measured, mics, bins), evenly from 0 to `top_hz`."""
    top_hz: float
    span: Floats
    """(3, 3): projects onto the plane of the directions, if they lie in one."""
    _known: dict[bytes, Complexes] = field(default_factory=dict, repr=False)

    def response(self, directions: Floats, frequencies: Floats) -> Complexes:
        near, weights = self._neighbours(directions)
        spectra = np.einsum("dk,dkmb->dmb", weights.astype(np.float32), self.spectra[near])
        return self._at(spectra, np.einsum("dk,dkm->dm", weights, self.leads_m[near]), frequencies)

    def diffuse(self, frequencies: Floats) -> Complexes:
        """The measured directions stand for the whole sphere: for each of an even spread, the nearest."""
        if (known := self._known.get(key := frequencies.tobytes())) is None:
            spread = np.random.default_rng(0).standard_normal((2000, 3))
            if len(self.positions) == 2:  # all that a pair can tell is the angle to its axis, so match that
                axis = np.subtract(*self.positions) / np.linalg.norm(np.subtract(*self.positions))
                gaps = abs(np.linspace(-1, 1, len(spread))[:, None] - self.directions @ axis)
                nearest = gaps.argmin(axis=1)
            else:
                nearest = (spread @ self.directions.T).argmax(axis=1)
            used, counts = np.unique(nearest, return_counts=True)
            a = self._at(self.spectra[used], self.leads_m[used], frequencies) * np.sqrt(counts / len(spread))[:, None]
            known = self._known[key] = a.mT @ a.conj()
        return known

    def of(self, mics: Sequence[int]) -> "Measured":
        kept = list(mics)
        return replace(
            self,
            positions=self.positions[kept],
            leads_m=self.leads_m[:, kept],
            spectra=self.spectra[:, kept],
            _known={},
        )

    def covered(self, directions: Floats) -> Floats:
        """Return the directions whose responses stand in for these: much the same ones, where the file covers them."""
        near, weights = self._neighbours(directions)
        blend = np.einsum("dk,dkx->dx", weights, self.directions[near])
        return blend / (np.linalg.norm(blend, axis=1, keepdims=True) + 1e-12)

    def _neighbours(self, directions: Floats) -> tuple[Ints, Floats]:
        """Return the nearest measurements and their weights, which fall to 0 at the next one (Shepard's method)."""
        count = 2 if self.span.trace() < 2.5 else 4
        within = directions @ self.span
        cosines = within @ self.directions.T / (np.linalg.norm(within, axis=1, keepdims=True) + 1e-12)
        near = np.argpartition(-cosines, count, axis=1)[:, : count + 1]
        closeness = np.maximum(1 - np.take_along_axis(cosines, near, axis=1), 1e-12) ** -0.5
        weights = closeness[:, :-1] - closeness[:, -1:] + 1e-9
        return near[:, :-1], weights / weights.sum(axis=1, keepdims=True)

    def _at(self, spectra: Complexes, leads_m: Floats, frequencies: Floats) -> Complexes:
        last = spectra.shape[2] - 1
        place = np.minimum(frequencies / self.top_hz, 0.95) * last  # above what was measured, the response stays
        below, spectra = place.astype(int), spectra.transpose(2, 0, 1)
        share = (place - below).astype(np.float32)[:, None, None]
        return ((1 - share) * spectra[below] + share * spectra[below + 1]) * phasors(leads_m, frequencies)


def read_sofa(path: Path) -> Measured:
    """Read impulse responses, as seen from the listener."""
    import h5py

    content = read_bytes(path, MAX_BYTES)
    try:
        with h5py.File(io.BytesIO(content)) as file:
            return _measured(path, file)
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError):
        raise InputError(
            f"{printable(path)} is damaged, or is no SOFA file: it needs Data.IR, Data.SamplingRate and "
            "SourcePosition in netCDF-4. Copy or download it again."
        ) from None


def _measured(path: Path, file: Any) -> Measured:
    if (convention := _text(file.attrs["SOFAConventions"])) not in CONVENTIONS:
        raise InputError(
            f"Its convention is {brief(convention)}. Use a file of impulse responses by direction, in "
            f"{', '.join(CONVENTIONS[:-1])} or {CONVENTIONS[-1]}; the SOFA Toolbox converts others."
        )
    if file["Data.IR"].size > MAX_VALUES:
        raise InputError("It holds too many samples. Keep fewer directions, or cut the responses to 10 ms.")
    responses, rate = np.asarray(file["Data.IR"], np.float32), float(np.ravel(file["Data.SamplingRate"])[0])
    count, mics, _ = responses.shape
    if not (4000 <= rate <= 1e6 and np.isfinite(responses).all() and responses.any(axis=(0, 2)).all()):
        raise ValueError
    places = _cartesian(file["SourcePosition"]) - _optional(file, "ListenerPosition", [0, 0, 0])
    view, up = _optional(file, "ListenerView", [1, 0, 0]), _optional(file, "ListenerUp", [0, 0, 1])
    left = np.cross(up, view)
    frame = np.stack(np.broadcast_arrays(view, left, np.cross(view, left)), axis=1)
    places = np.broadcast_to(np.vecdot(_unit(frame), places[:, None]), (count, 3))
    # Of one direction at several distances, the farthest is most like a plane wave.
    order = np.argsort(-np.linalg.norm(places, axis=1), kind="stable")
    kept = np.sort(order[np.unique(_unit(places[order]).round(3) + 0.0, axis=0, return_index=True)[1]])
    if len(kept) < LEAST_DIRECTIONS:
        raise InputError(f"It has responses from {len(kept)} directions. Use a file with at least {LEAST_DIRECTIONS}.")
    directions = _unit(places[kept])
    _, extent, axes = np.linalg.svd(directions, full_matrices=False)
    axes = axes[extent > 0.02 * extent[0]]

    spectra, delays = _without_delays(responses[kept], rate)
    delays += np.broadcast_to(np.asarray(file.get("Data.Delay", 0), float), (count, mics))[kept]
    leads_m = (delays.mean(axis=1, keepdims=True) - delays) * SPEED_OF_SOUND / rate
    positions = np.broadcast_to(_optional(file, "ReceiverPosition", [0, 0, 0]), (mics, 3))
    if mics == 2 and not np.ptp(positions, axis=0).any():
        positions = EARS
    if not np.isfinite([*leads_m.ravel(), *positions.ravel()]).all():
        raise ValueError
    return Measured(path.resolve(), positions, directions, leads_m, spectra, rate / 2, axes.T @ axes)


def _without_delays(responses: Floats, rate: float) -> tuple[Complexes, Floats]:
    """Return the spectra of (measured, mics, taps), each moved to centre on time 0, and those moves in samples."""
    before, size = round(BEFORE_S * rate), 2 * round(KEPT_S * rate / 2)
    peaks = abs(responses).max(axis=2, keepdims=True)
    starts = (abs(responses) >= peaks / 2).argmax(axis=2)
    padded = np.pad(responses, ((0, 0), (0, 0), (before, size)))
    cut = np.take_along_axis(padded, starts[..., None] + np.arange(size), axis=2) / peaks.mean()
    weights = cut**4  # their centre is near the peak, and unlike it does not jump from one direction to the next
    centres = weights @ np.arange(size) / (weights.sum(axis=2) + 1e-30)
    turns = np.exp(1j * np.multiply.outer(centres, np.pi * np.arange(size + 1) / size, dtype=np.float32))
    return np.fft.rfft(cut, 2 * size) * turns, starts + centres


def _optional(file: Any, name: str, default: list[int]) -> Floats:
    if name not in file:
        return np.array([default], float)
    return _cartesian(file[name], file.get("ListenerView") if name == "ListenerUp" else None)


def _cartesian(variable: Any, typed_as: Any = None) -> Floats:
    """Return (rows, 3) from x, y, z, or from azimuth, elevation and distance. Of a third axis the first is taken."""
    values = np.asarray(variable, float)
    values = (values[..., 0] if values.ndim == 3 else values).reshape(-1, 3)
    attributes = (variable if typed_as is None else typed_as).attrs
    kind = _text(attributes.get("Type", "cartesian")).lower()
    units = _text(attributes.get("Units", "")).lower().replace(",", " ").split()
    if "harmonic" in kind:
        raise InputError("It holds spherical harmonics, not microphones. For B-format, use --array ambix.")
    metres = METRES.get(units[-1][:3], 1.0) if units else 1.0
    if kind != "spherical":
        return metres * values
    azimuth, elevation = values[:, :2].T if units and units[0].startswith("rad") else np.radians(values[:, :2].T)
    level = np.cos(elevation)
    directions = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
    return metres * values[:, 2:] * directions


def _unit(vectors: Floats) -> Floats:
    if not ((lengths := np.linalg.norm(vectors, axis=-1, keepdims=True)) > 0).all():
        raise ValueError
    return vectors / lengths


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
