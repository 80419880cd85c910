"""A microphone array: where the microphones are, how they hear, and which directions it can tell apart."""

from collections.abc import Sequence
from os import PathLike, fspath
from os.path import expanduser
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from audioloc.errors import InputError
from audioloc.geometry import keys
from audioloc.geometry.models import AMBISONICS, Capsules, Model, Sphere
from audioloc.geometry.sofa import Measured, read_sofa
from audioloc.support.aliases import Floats
from audioloc.support.text import brief, printable

FLATNESS = 0.02  # an extent under this share of the largest one resolves nothing
RESOLVED = 0.02  # metres; an extent above this always resolves something, however far other microphones are
WIDE, SPARSE = 1.0, 0.22  # metres across, or between the closest two, above which an array is wide
SPREAD = 2.0  # metres across, above which it tells a talker's distance
ROUNDNESS = 0.1  # the share of a sphere's radius by which a microphone may be off it
NEEDS_GEOMETRY = (
    "This needs the array's geometry: a preset (`audioloc arrays` lists them), a shorthand such as circle:6:4.3cm, or "
    "a file. To make one, record 20 s of speech from several sides, and run `audioloc check AUDIO --out array.toml`, "
    "or `audioloc.calibrate` in Python."
)


class Array:
    """Microphone positions, (mics, 3) or (mics, 2), in `unit`: m, cm or mm. They are kept in metres.

    channels: the channel that carries each microphone, counted from 0; None means all of them, in order.
    playback: one or two further channels, which carry what the device itself plays. That is cancelled.
    front: the side on which a line or a flat array reports what it hears.
    polarity: 1 for each microphone, or -1 for one that is wired upside down.
    delay_s: how late each microphone's channel is, at the start of the recording.
    drift_ppm: how fast each channel's clock runs, and so how many microseconds later it gets with every second.

    The microphones are bare and omnidirectional, unless one of these says otherwise:
    ambisonics: "ambix", "n3d" or "fuma", which need no positions.
    facing, pattern: the direction of each capsule, and a name such as "cardioid" or the omni share from 0 to 1.
        A list gives each capsule its own pattern.
    body: "sphere", if they lie on a rigid sphere about their centroid.
    responses: a SOFA file, which also gives the positions if they are left out.
    close: each lies near a talker, and nothing is known of directions. Positions may then be left out.
    """

    def __init__(
        self,
        positions: ArrayLike | None = None,
        *,
        channels: Sequence[int] | None = None,
        unit: str = keys.UNSTATED,
        front: ArrayLike | None = None,
        polarity: Sequence[int] | None = None,
        delay_s: ArrayLike | None = None,
        drift_ppm: ArrayLike | None = None,
        name: str = "",
        ambisonics: str | None = None,
        facing: ArrayLike | None = None,
        pattern: str | float | Sequence[str | float] | None = None,
        body: str | None = None,
        responses: str | PathLike[str] | None = None,
        close: bool = False,
        playback: Sequence[int] | int | None = None,
    ) -> None:
        if not isinstance(close, bool):
            raise InputError(f"close must be true or false, not {brief(close)}.")
        kinds = {"ambisonics": ambisonics, "facing": facing, "body": body, "responses": responses}
        kinds["close"] = close or None
        if len(given := [key for key, value in kinds.items() if value is not None]) > 1:
            raise InputError(f"{' and '.join(given)} each say how the microphones hear. Keep one of them.")
        if (facing is None) != (pattern is None):
            raise InputError('facing and pattern go together. Give both, such as pattern = "cardioid", or neither.')
        self.hearing: dict[str, Any] = {}
        """The keys that say how the microphones hear, as a file would hold them; none if they are bare. Not public."""
        self.positions: Floats
        self.model: Model
        """Not public: `audioloc.extend.steering_vectors` gives the response."""
        self.close = close
        """A microphone each: results have channels in the place of angles."""
        self.takes_all = close and positions is None and channels is None and playback is None
        """It stands for all channels, however many the sound turns out to have. Not public."""
        if close:
            self._as_close(positions, unit, channels)
        elif ambisonics is not None:
            self._as_ambisonics(positions, ambisonics)
        elif responses is not None:
            self._as_measured(positions, unit, responses)
        else:
            self.positions = keys.checked_positions(positions, unit, may_coincide=facing is not None)
            self.model = self._as_capsules(facing, pattern) if body is None else self._as_sphere(body)

        mics = len(self)
        self.channels = None if channels is None else keys.checked_channels(channels, mics)
        self.playback = () if playback is None else keys.checked_playback(playback, channels_of(self))
        if self.playback:  # the recording has more channels than microphones
            self.channels = tuple(channels_of(self))
        self.polarity = (1,) * mics if polarity is None else keys.checked_polarity(polarity, mics)
        self.delay_s = keys.checked_timing("delay_s", delay_s, mics, keys.MAX_DELAY_S, "seconds")
        self.drift_ppm = keys.checked_timing("drift_ppm", drift_ppm, mics, keys.MAX_DRIFT_PPM, "parts per million")
        self.name = name
        self.estimated = False
        """It was estimated from sound, so its turn and mirror image are a convention."""
        self.caveats: tuple[str, ...] = ()
        """The warnings that go with an estimate. Not public."""
        self.axes: Floats = self._axes()
        """(rank, 3): orthonormal directions along which the array extends, or its capsules differ."""
        self.front: Floats | None = _front(self.axes, front, self._dipoles.mean(axis=0))
        """Unit vector at right angles to `axes`; None for a solid array."""

        width, closest = self.distances.max(), np.sort(self.distances)[:, 1].min()
        self.wide = isinstance(self.model, Capsules) and not close and bool(width > WIDE or closest > SPARSE)
        """Most of speech aliases on it, so only its whole band tells a direction. Not public."""
        self.centre: Floats = self.positions.mean(axis=0)
        """The point from which directions are seen. Not public."""
        self.focus_m = float(width / 2) if self.wide and mics > 2 else 0.0
        """Unless it is 0, the array hears that wavefronts are curved: see `directions.to_points`. Not public."""
        self.locates = bool(self.wide and width > SPREAD and mics > 3 and len(self.axes) > 1)
        """It gives positions in metres. Not public."""
        self.rank = 3 if self.locates else len(self.axes)
        """How many coordinates it measures: 1 for a line, 2 for a flat array, 3 for a solid one or one that locates."""

    def _as_ambisonics(self, positions: Any, convention: Any) -> None:
        self.hearing = {"ambisonics": keys.checked_choice("ambisonics", convention, AMBISONICS)}
        self.positions = keys.checked_positions(np.zeros((4, 3)), "m", may_coincide=True)
        if positions is not None and not np.array_equal(keys.numbers_of(positions), self.positions):
            raise InputError(
                "Ambisonic channels have no positions. Leave those out; or, for raw capsules, use `facing`."
            )
        self.model = Capsules(self.positions, AMBISONICS[self.hearing["ambisonics"]])

    def _as_close(self, positions: Any, unit: str, channels: Any) -> None:
        if positions is None:
            positions = np.zeros((2 if channels is None else keys.numbers_of(channels).size, 3))
        self.positions = keys.checked_positions(positions, unit, may_coincide=True)
        self.model, self.hearing = self._as_capsules(None, None), {"close": True}

    def _as_measured(self, positions: Any, unit: str, responses: Any) -> None:
        if not isinstance(responses, str | PathLike | Measured):
            raise InputError(f'responses must name a file, such as responses = "head.sofa", not {brief(responses)}.')
        self.model = model = responses if isinstance(responses, Measured) else read_sofa(Path(expanduser(responses)))  # noqa: PTH111
        self.hearing = {"responses": fspath(model.path)}
        if positions is None and len(model.positions) > 1 and not np.ptp(model.positions, axis=0).any():
            raise InputError(
                f"{printable(model.path)} does not say where its receivers are. Write an array file with their rough "
                f'`positions`, and responses = "{printable(model.path.name)}".'
            )
        positions, unit = (model.positions, keys.UNSTATED) if positions is None else (positions, unit)
        self.positions = keys.checked_positions(positions, unit)
        if len(self) != len(model.positions):
            raise InputError(
                f"{printable(model.path)} has {len(model.positions)} receivers, but there are {len(self)} positions. "
                "Leave the positions out, or name the file that was measured with this array."
            )

    def _as_capsules(self, facing: Any, pattern: Any) -> Capsules:
        if facing is None:
            return Capsules(self.centred, np.tile([1.0, 0, 0, 0], (len(self), 1)))
        axes, shares = keys.checked_facing(facing, len(self)), keys.checked_patterns(pattern, len(self))
        self.hearing = {"facing": axes.tolist(), "pattern": shares.tolist() if np.ptp(shares) else float(shares[0])}
        return Capsules(self.centred, np.column_stack([shares, (1 - shares[:, None]) * axes]))

    def _as_sphere(self, body: Any) -> Sphere:
        self.hearing = {"body": keys.checked_choice("body", body, ["sphere"])}
        radii = np.linalg.norm(self.centred, axis=1)
        if abs(radii / radii.mean() - 1).max() > ROUNDNESS:
            raise InputError(
                f"The microphones lie on no sphere about their centroid: they are {100 * radii.min():.3g} to "
                f"{100 * radii.max():.3g} cm from it. Correct the positions, leave out `body`, or measure `responses`."
            )
        return Sphere(self.centred / radii[:, None], float(radii.mean()))

    @property
    def _dipoles(self) -> Floats:
        return self.model.gains[:, 1:] if isinstance(self.model, Capsules) else np.zeros((len(self), 3))

    def _axes(self) -> Floats:
        if self.close:
            return np.eye(3)[:2]  # the plane in which `directions.channel_vectors` lie
        width, dipoles = self.distances.max(), self._dipoles - self._dipoles.mean(axis=0)
        if width < keys.MIN_GAP and abs(dipoles).max() < 1e-3:
            raise InputError(
                "The capsules share one place and hear alike. Give each its own `facing`, or its position."
            )
        if len(self) == 2 and isinstance(self.model, Capsules) and np.count_nonzero(self.model.gains[:, 0]) == 1:
            dipoles = self._dipoles[self.model.gains[:, 0] == 0]  # mid-side tells the angle to its figure of eight
        spread = np.vstack([self.centred, max(width, keys.MIN_GAP) * dipoles]) if dipoles.any() else self.centred
        _, extent, axes = np.linalg.svd(spread)
        resolved = extent > (min(FLATNESS * extent[0], RESOLVED) if width > SPREAD else FLATNESS * extent[0])
        return _steady(axes[: min(resolved.sum(), len(self) - 1)])

    @classmethod
    def load(cls, array: "str | PathLike[str] | Array | ArrayLike") -> "Array":
        """Return the array named by a preset, a shorthand or a geometry file."""
        from audioloc.geometry.files import load_array

        if isinstance(array, Array):
            return array
        if array is None or (isinstance(array, str) and is_auto(array)):
            raise InputError(NEEDS_GEOMETRY)
        return load_array(array) if isinstance(array, str | PathLike) else cls(array)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<Array {self.name!r}: {len(self)} microphones, {shape_of(self)}>"

    @property
    def centred(self) -> Floats:
        """(mics, 3): the positions as seen from their centroid."""
        return self.positions - self.positions.mean(axis=0)

    @property
    def distances(self) -> Floats:
        """(mics, mics): metres between each pair."""
        return np.linalg.norm(self.positions[:, None] - self.positions, axis=2)


def is_auto(array: object) -> bool:
    """Whether this asks for the geometry to be estimated."""
    return isinstance(array, str) and array.strip().lower() == "auto"


def for_channels(array: Array, count: int) -> Array:
    """Return the array for sound with so many channels. Only one that `takes_all` depends on that."""
    if not array.takes_all or count < 2:
        return array
    return Array(np.zeros((count, 3)), close=True, name=array.name)


def channels_of(array: Array) -> list[int]:
    """Return the channel of each microphone, whether or not the array has a map."""
    return list(array.channels or range(len(array)))


def shape_of(array: Array) -> str:
    """Return a few words such as "flat, 6.4 cm wide"."""
    if "ambisonics" in array.hearing:
        return "Ambisonic"
    if array.close:
        return "a microphone each"
    kinds = {"facing": "directional", "body": "on a sphere", "responses": "measured"}
    shape = next((kinds[key] for key in array.hearing), ("line", "flat", "solid")[len(array.axes) - 1])
    width = array.distances.max()
    return f"{shape}, " + (
        f"{width:.1f} m wide" if width > SPREAD else f"{100 * width:.1f} cm wide" if width else "coincident"
    )


def keys_of(array: Array) -> dict[str, Any]:
    """Return the keys that make this array again, as plain values."""
    return {
        "name": array.name,
        "positions": array.positions.tolist(),
        "unit": "m",
        "channels": array.channels and list(array.channels),
        "playback": list(array.playback),
        "polarity": list(array.polarity),
        "delay_s": list(array.delay_s),
        "drift_ppm": list(array.drift_ppm),
        "front": None if array.front is None else array.front.tolist(),
    } | array.hearing


def changed(array: Array, **changes: Any) -> Array:
    """Return the array with other values for some keys. None restores a key's default."""
    loaded: dict[str, Any] = {"responses": array.model} if isinstance(array.model, Measured) else {}
    return Array(**keys_of(array) | loaded | changes)


def subarray(array: Array, mics: Sequence[int]) -> Array:
    """Return the array of these microphones alone, on the channels that they had."""
    if list(mics) == list(range(len(array))):
        return array
    whole = keys_of(array) | {"channels": channels_of(array)}
    each = ("positions", "channels", "polarity", "delay_s", "drift_ppm", "facing")
    own: dict[str, Any] = {key: [whole[key][mic] for mic in mics] for key in each if key in whole}
    if isinstance(whole.get("pattern"), list):
        own["pattern"] = [whole["pattern"][mic] for mic in mics]
    model = array.model.of(mics)
    # What is left of a sphere's microphones has another centroid, so the sphere is put back afterwards.
    own |= {"body": None, "responses": model if isinstance(model, Measured) else None}
    part = changed(array, **own, front=None)
    if len(part.axes) == len(array.axes):
        part = changed(array, **own)
    if isinstance(model, Sphere):
        part.model, part.hearing, part.wide, part.focus_m = model, array.hearing, False, 0.0
    if part.focus_m and array.focus_m:  # a vector must mean the same place to both
        part.centre, part.focus_m = array.centre, array.focus_m
    part.estimated, part.caveats = array.estimated, array.caveats
    return part


def _steady(axes: Floats) -> Floats:
    """Return the basis of the same span that lies nearest to x, y, z.

    A round array's principal axes swing with the last bit of its positions, and results must not.
    """
    rest, basis = axes.T @ axes, []
    for _ in axes:
        lengths = np.linalg.norm(rest, axis=1)
        first = np.argmax(lengths > 0.55)  # at least one is 1/√3 long
        basis.append(rest[first] / lengths[first])
        rest = rest - np.outer(rest @ basis[-1], basis[-1])
    return np.array(basis)


def _front(axes: Floats, given: Any, facing: Floats) -> Floats | None:
    x, y, z = np.eye(3)
    sides = [facing, z, y, x] if len(axes) == 2 else [facing, y, x]
    if given is not None:
        vector = keys.numbers_of(given)
        if vector.shape not in ((2,), (3,)) or np.linalg.norm(vector) < 1e-12:
            raise InputError(f"front must be a direction such as [0, 0, 1], not {brief(given)}.")
        sides = [np.pad(vector, (0, 3 - len(vector))) / np.linalg.norm(vector)]
    if len(axes) == 3:
        return None
    for side in sides:
        across = side - side @ axes.T @ axes
        if np.linalg.norm(across) > 0.1:
            return across / np.linalg.norm(across)
    raise InputError(f"front = {brief(given)} lies along the array. Point it away, to the side where the talkers are.")
