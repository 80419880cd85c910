"""Find dead, duplicated and clipped channels as the sound goes by. Files and streams share these rules."""

import numpy as np

from audioloc.audio.blocks import name_channels
from audioloc.audio.coherence import Coherence
from audioloc.geometry.array import Array, channels_of
from audioloc.geometry.fit import diffuse_cost, field_residual, spacing, telling_bins, wavenumbers
from audioloc.geometry.steering import hears_evenly
from audioloc.support.aliases import Bools, Floats

WINDOW_S = 0.25
REST = 4  # while all is well, one window in this many is looked at
STRIKES = 6  # bad windows, with no good one between them, that condemn a channel which once worked
FIRST_STRIKES = 2  # and one which never did
HEAVY_CLIPPING = 0.002  # share of a channel's samples
DECISIVE = 0.3  # nats per band by which one place must suit a duplicated signal better than the other


class Meter:
    """Takes (channels, samples) windows, and keeps each channel's mean, power, peak and clipping."""

    def __init__(self, channels: int) -> None:
        self.samples = 0
        self.peak = np.zeros(channels)
        self._sum, self._energy, self._clipped = np.zeros((3, channels))

    def push(self, window: Floats) -> None:
        self.samples += window.shape[1]
        self._sum += window.sum(axis=1)
        self._energy += np.vecdot(window, window)
        top, bottom = window.max(axis=1), window.min(axis=1)
        peak = np.maximum(top, -bottom)
        self._clipped[peak > 1.05 * self.peak] = 0  # what was flat lower down was not the rail
        self.peak = np.maximum(self.peak, peak)
        for channel in np.flatnonzero((peak > 0.95 * self.peak) & (top > bottom)):
            at_rail = (window[channel] == top[channel]) | (window[channel] == bottom[channel])
            if (at_rail[1:] & at_rail[:-1]).any():
                steps = abs(np.diff(window[channel]))
                if top[channel] - bottom[channel] > 30 * steps[steps > 0].min():  # else it is merely coarse
                    self._clipped[channel] += at_rail.sum()

    @property
    def mean(self) -> Floats:
        return self._sum / max(self.samples, 1)

    @property
    def variance(self) -> Floats:
        return np.maximum(self._energy / max(self.samples, 1) - self.mean**2, 0)

    @property
    def clipped(self) -> Floats:
        """The share of samples at the rails."""
        return self._clipped / max(self.samples, 1)


class Screen:
    """Takes blocks of (samples, mics), finite. Its verdicts are causal, and do not depend on how the blocks are cut."""

    def __init__(self, array: Array, sample_rate: int) -> None:
        self.mics = list(range(len(array)))
        """The microphones that are still of use. It only shrinks, and never below two."""
        self.meter = Meter(len(array))
        self.hopeless = False
        """One microphone alone has ever worked."""
        self.resolution = np.inf
        """The step to which the samples are rounded, if they show one."""
        self._array, self._sample_rate, self._channels = array, sample_rate, channels_of(array)
        self._window = np.empty((len(array), int(WINDOW_S * sample_rate)), np.float32)
        self._filled = 0
        # Dead channels stand on the diagonal, and duplicated pairs beside it.
        self._strikes = np.zeros((len(array), len(array)), int)
        self._worked = np.zeros((len(array), len(array)), bool)
        self._twins_now = np.zeros((len(array), len(array)), bool)
        self._coherence: Coherence | None = None
        self._excused = False
        self._findings: list[str] = []

    def push(self, samples: Floats) -> None:
        while len(samples):
            room = self._window.shape[1] - self._filled
            part, samples = samples[:room], samples[room:]
            self._window[:, self._filled : self._filled + len(part)] = part.T
            self._filled += len(part)
            if self._filled == self._window.shape[1]:
                self._filled = 0
                self.meter.push(self._window)
                if self.meter.samples // self._window.shape[1] % REST == 0 or not self._is_well():
                    self._score(self._window)
                    self._judge(final=False)

    def finish(self) -> None:
        """Settle what was waiting for more sound."""
        if self._filled > 1:
            self.meter.push(self._window[:, : self._filled])
        self._filled = 0
        self._judge(final=True)

    @property
    def undecided(self) -> bool:
        """Two channels have been the same from the start, and it is not yet known which one to leave out."""
        return not self._excused and bool(self._pairs(self._twins_now & ~self._worked))

    def warnings(self) -> list[str]:
        """The findings so far. Their words do not change as more sound comes."""
        if self.meter.clipped[self.mics].max() > HEAVY_CLIPPING:
            self._note("The sound is heavily clipped, which distorts voices and directions. Record with less gain.")
        return list(self._findings)

    def _is_well(self) -> bool:
        """Whether all the microphones in use have worked, and none is under suspicion."""
        return bool((self._worked & (self._strikes == 0))[self.mics][:, self.mics].all())

    def _note(self, finding: str) -> None:
        if finding not in self._findings:
            self._findings.append(finding)

    def _score(self, window: Floats) -> None:
        """Give a strike to each channel or pair that looks bad in this window, and clear those that look good."""
        slopes = np.diff(window).astype(float)  # free of offset and rumble, which make all channels look alike
        busy = np.count_nonzero(slopes, axis=1) > 0.2 * slopes.shape[1]
        if not busy[self.mics].any():
            return
        likeness, power = _correlation(slopes)
        kinship, plain_power = _correlation(window - window.mean(axis=1, keepdims=True, dtype=float))
        kinship = np.maximum(kinship, likeness).max(axis=1)
        witnesses = [mic for mic in self.mics if busy[mic]]
        level = np.minimum(*(each / np.sort(each[witnesses])[-2:][0] for each in (power, plain_power)))
        # A copy at another gain differs from its original by rounding alone.
        steps = abs(slopes[witnesses[0]])
        least_step = steps[steps > 0].min()
        if least_step < self.resolution and abs((steps / least_step + 0.5) % 1 - 0.5).max() < 0.01:
            self.resolution = least_step
        rounding = slopes.shape[1] * least_step**2 / np.maximum(np.minimum.outer(power, power), 1e-200)
        unlikeness = 1 - likeness**2
        bad = (unlikeness < np.clip(rounding / 2, 1e-5, 2e-3)) & busy & busy[:, None]
        good = (unlikeness > np.maximum(rounding, 1e-3)) & busy & busy[:, None]
        # An unplugged input still hisses: it is far quieter than the others, and unrelated to them.
        hissing = (level < 0.1) & (kinship < 0.15) & (kinship.max() > 0.5) & hears_evenly(self._array)
        if "facing" in self._array.hearing and len(bad) > 2:
            bad[:] = False  # capsules in one place hear a talker between them alike
        np.fill_diagonal(bad, (level < 1e-3) | hissing)
        if "ambisonics" in self._array.hearing or self._array.close:
            bad[:] = False  # and a dipole hears nothing from its side, nor one side of a call the other
        np.fill_diagonal(good, (level >= 1e-3) & (kinship > 0.3))
        self._strikes = np.where(good, 0, self._strikes + bad)
        self._worked |= good
        self._twins_now = bad
        if self._coherence is None and np.triu(bad, 1).any():
            self._coherence = Coherence(len(window), self._sample_rate)
        if self._coherence is not None and self._pairs(self._strikes > 0):
            self._coherence.push(window.T)

    def _pairs(self, marked: Bools) -> list[tuple[int, int]]:
        pairs = np.argwhere(np.triu(marked, 1)).tolist()
        return [(first, second) for first, second in pairs if first in self.mics and second in self.mics]

    def _judge(self, final: bool) -> None:
        condemned = self._strikes >= np.where(self._worked, STRIKES, 1 if final else FIRST_STRIKES)
        if dead := [mic for mic in self.mics if condemned[mic, mic]]:
            self._drop_dead(dead)
        if (twins := self._pairs(condemned)) and self._coherence is not None:
            settled = final or self._coherence.lively_seconds >= 1 or self._coherence.seconds >= 4
            if not self._excused and (final or self._coherence.seconds):
                self._drop_twins(twins, self._coherence, settled)

    def _drop_dead(self, dead: list[int]) -> None:
        names = name_channels(self._channels[mic] for mic in dead)
        finding = f"{names.capitalize()} {'is' if len(dead) == 1 else 'are'} dead (silent, or only faint hiss)"
        if len(self.mics) - len(dead) < 2:
            self.hopeless = not self._worked.diagonal()[dead].any()
            self._note(f"{finding}, and one microphone cannot tell directions. Check the wiring.")
            return
        self.hopeless = False
        self.mics = [mic for mic in self.mics if mic not in dead]
        self._note(f"{finding} and left out. Check the wiring, and the array's `channels`.")

    def _drop_twins(self, twins: list[tuple[int, int]], coherence: Coherence, settled: bool) -> None:
        if len(self.mics) - len({second for _, second in twins}) < 2:
            self._excused = True
            self._note(
                "All channels carry the same signal, as when one microphone is copied to each. Unless the sound comes "
                "from exactly broadside, record the device's raw channels."
            )
            return
        if self._is_symmetric(twins, coherence):
            self._excused = True
            return
        for first, second in twins:
            if first not in self.mics or second not in self.mics:
                continue
            others = [mic for mic in self.mics if not any(mic == b and a not in (first, second) for a, b in twins)]
            lead = self._cost_without(first, others, coherence) - self._cost_without(second, others, coherence)
            from_first, from_second = self._array.distances[[first, second]][
                :, [m for m in others if m not in (first, second)]
            ]
            if np.allclose(from_first, from_second, rtol=0.02):  # the two places are mirror images
                lead = 0.0
            if abs(lead) < DECISIVE and not settled:
                continue
            # Where sound cannot tell, the later channel is the likelier copy.
            copy, original = (first, second) if lead < -DECISIVE / 2 else (second, first)
            self.mics = [mic for mic in self.mics if mic != copy]
            doubt = "" if abs(lead) > 2 * DECISIVE else " If the copy is the other one, directions will be wrong."
            self._note(
                f"Channel {self._channels[copy]} is a duplicate of channel {self._channels[original]} and left out."
                f"{doubt} Check the routing."
            )

    def _cost_without(self, mic: int, mics: list[int], coherence: Coherence) -> float:
        rest = [other for other in mics if other != mic]
        bands = telling_bins(self._array.distances, coherence.frequencies)
        if not bands.any() or not coherence.seconds:
            return 0.0
        array, hertz, matrix = self._array, coherence.frequencies, coherence.matrix[:, rest][:, :, rest]
        cost = diffuse_cost(array.distances[rest][:, rest], matrix[bands], hertz[bands])
        if len(rest) > 4:
            return cost
        # So few microphones can mistake the talkers' directions for a shape, so allow for those too.
        bands |= wavenumbers(hertz) * array.distances.max() < 12
        return cost + float(
            np.log(1e-3 + field_residual(array.centred[rest] @ array.axes.T, matrix[bands], hertz[bands]))
        )

    def _is_symmetric(self, twins: list[tuple[int, int]], coherence: Coherence) -> bool:
        """Whether the twins are natural: a simulated source without noise, on a plane of the array's symmetry."""
        points, gap = self._array.centred[self.mics], spacing(self._array.distances)
        _, extent, axes = np.linalg.svd([self._array.positions[a] - self._array.positions[b] for a, b in twins])
        across = axes[int((extent > 1e-3 * gap).sum()) :]
        mirrored = np.linalg.norm((points[:, None] - points) @ across.T, axis=2) < 1e-3 * gap
        if len(twins) > 1 and np.triu(mirrored, 1).sum() == len(twins):
            return True  # a fault would hardly copy every pair that lies this way, and no other
        heard = coherence.matrix[:, self.mics, self.mics[0]]
        phase_per_metre = wavenumbers(coherence.frequencies)
        unwrapped = phase_per_metre * self._array.distances.max() < 3
        if len(points) <= self._array.rank + 1 or not unwrapped.any() or np.median(abs(heard), axis=0).min() < 0.97:
            return False
        lead = phase_per_metre[unwrapped] @ np.angle(heard[unwrapped]) / (phase_per_metre[unwrapped] ** 2).sum()
        lead -= lead.mean()  # metres
        return bool(abs(lead - points @ np.linalg.lstsq(points, lead)[0]).max() < 0.02 * gap)


def _correlation(signals: Floats) -> tuple[Floats, Floats]:
    """Return the size of each pair's correlation, with 0 on the diagonal, and each signal's energy."""
    gram = signals @ signals.T
    energy = gram.diagonal().copy()
    np.fill_diagonal(gram, 0)
    return abs(gram) / np.sqrt(np.maximum(np.outer(energy, energy), 1e-300)), energy
