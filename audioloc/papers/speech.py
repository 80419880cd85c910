"""The scenarios with talkers in a simulated room. No paper has them: they carry each method over to STFT bins.

These are the plainest forms, and they are told the count; the methods that `--method` names go further and run blind.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.signal import ShortTimeFFT, get_window, lfilter

from audioloc import narrowband as nb
from audioloc.detection.grid import search_grid
from audioloc.geometry.array import Array
from audioloc.geometry.directions import angle_between, normalise, unit_vectors
from audioloc.geometry.steering import SPEED_OF_SOUND, diffuse_coherence, steering_vectors
from audioloc.narrowband import bins
from audioloc.papers import amend, ekf, kalman_ar
from audioloc.papers.per_bin import separate_bins
from audioloc.papers.study import Study, rms
from audioloc.simulation import simulate
from audioloc.support import shipped
from audioloc.support.aliases import Complexes, Floats

RATE, SPACING_M = 16000, 0.04
ROOM_M, CENTRE_M = (6, 5, 3), np.array([3.0, 2.2, 1.3])
TALK_S = 12
PIECES = [(voice, offset_s) for voice in shipped.voices() for offset_s in (0, TALK_S)]


def image(geometry: str, rt60: float, directions: Floats, piece: int, seconds: float) -> Floats:
    """Return one talker at unit power, (mics, samples), 1.5 m away along directions (steps, 3), evenly timed."""
    voice, offset_s = PIECES[piece]
    path = np.column_stack([np.linspace(0, seconds, len(directions)), CENTRE_M + 1.5 * directions])
    source = {"audio": voice, "offset": offset_s, "path": path}
    array = {"geometry": geometry, "at": CENTRE_M}
    heard = simulate({"size": ROOM_M, "rt60": rt60, "seconds": seconds, "array": array, "source": [source]}).mix.T
    return heard / heard.std()


def two_pieces(rng: np.random.Generator) -> list[int]:
    """Pick stretches of two different voices."""
    unlike = [pair for pair in combinations(range(len(PIECES)), 2) if PIECES[pair[0]][0] != PIECES[pair[1]][0]]
    return rng.permutation(unlike[rng.integers(len(unlike))]).tolist()


def add_noise(rng: np.random.Generator, images: list[Floats], snr_db: float) -> Floats:
    return np.sum(images, axis=0) + 10 ** (-snr_db / 20) * rng.standard_normal(images[0].shape)


def transform(size: int, hop: int) -> ShortTimeFFT:
    return ShortTimeFFT(get_window("hann", size), hop, RATE, phase_shift=None)


def walk_deg(path: str, time_s: Floats) -> Floats:
    """Return the two talkers' angles from broadside, (times, 2)."""
    share = time_s / TALK_S
    if path == "A":
        return np.stack([-40 + 80 * share, 30 - 60 * share], axis=1)
    return np.stack([-35 * np.cos(np.pi * share), np.full_like(share, 10)], axis=1)


@lru_cache(maxsize=2 * len(PIECES))
def walker(path: str, talker: int, rt60: float, piece: int) -> Floats:
    angles = walk_deg(path, np.linspace(0, TALK_S, 25))[:, talker]
    return image("line:8:4cm", rt60, unit_vectors(90 - angles), piece, TALK_S)


def follow_walkers(mix: Floats, start_deg: Floats, noise_power: float) -> tuple[Floats, Floats]:
    """Run AMEND on the onsets of (mics, samples). Returns the times, and the angles (intervals, talkers)."""
    stft = transform(512, 128)
    band = (stft.f >= 800) & (stft.f <= 4000)
    y = stft.stft(mix, p0=0).T[:, band]
    power = (abs(y) ** 2).mean(axis=2)
    recent = lfilter([0, 0.2], [1, -0.8], power, axis=0)
    kept = (power > 4 * noise_power * (stft.win**2).sum()) & (power > 2 * recent)
    y *= (kept / np.sqrt(power))[..., None]
    spacings = np.tile(stft.f[band] * SPACING_M / SPEED_OF_SOUND, 3)
    observer = nb.Observer(0.9, 3, 0.9, interval_s=12 * stft.delta_t)
    states: Floats = np.outer(start_deg, [1.0, 0, 0])
    angles = []
    for start in range(0, len(y) - 11, 12):
        cells = y[start : start + 12].reshape(3, 4, -1, len(mix)).swapaxes(1, 2).reshape(-1, 4, len(mix))
        presence = cells.any(axis=2).mean(axis=1)
        used = presence > 0
        states = states @ observer.transition.T
        projectors = bins.cell_projectors(cells[used])
        steps, weight = bins.shared_newton_step(projectors, spacings[used], presence[used], states[:, 0])
        states = (states + np.outer(steps * weight / (weight + 1), observer.gain)) * [1, 1, 0.8]
        angles.append(states[:, 0])
    return (np.arange(len(angles)) + 0.5) * observer.interval_s, np.array(angles)


def amend_speech(study: Study) -> None:
    """Two talkers who cross

    Not in the paper. Eight microphones 4 cm apart and white noise 20 dB down; the count, the starting angles and the
    noise power are given. On path A both talkers walk, and on B one. A run is kept if both tracks end within 10°.
    """
    cases = {
        "Free field, path A": (0, 100, 1.1),
        "Free field, path B": (0, 92.5, 1.2),
        "Room, path A": (0.28, 92.5, 4.9),
        "Room, path B": (0.28, 100, 2.7),
    }
    for axes, (name, (rt60, percent, error_deg)) in zip(
        study.panels("time (s)", "degrees", *cases), cases.items(), strict=True
    ):
        path, runs = name[-1], []
        for rng in study.trials(40, name):
            images = [walker(path, talker, rt60, piece) for talker, piece in enumerate(two_pieces(rng))]
            time_s, angles = follow_walkers(add_noise(rng, images, 20), walk_deg(path, np.zeros(1))[0], 0.01)
            runs.append(angles)
        truth = walk_deg(path, time_s)
        errors = np.array(runs) - truth
        kept = (abs(errors[:, -1]) < 10).all(axis=1)
        study.share(f"{name}: kept", kept, percent)
        study.error(f"{name}: RMS error", rms(errors[kept]), error_deg, amend.RMS_FACTOR)
        for talker in range(2):
            axes.plot(time_s, truth[:, talker], color="grey", lw=0.8, label=f"_talker {talker + 1}, true")
            axes.plot(time_s, runs[0][:, talker], label=f"talker {talker + 1}")
    walker.cache_clear()


def cluster_cells(mix: Floats, count: int) -> Floats:
    """Run the EKF in each loud cell of a 2-L array's (mics, samples), and return the densest directions, (count, 3)."""
    stft, per_arm = transform(512, 256), (len(mix) + 2) // 3
    y = stft.stft(mix).T
    power = (abs(y) ** 2).mean(axis=2)
    frame, band = np.nonzero((power > np.median(power, axis=0)) & (stft.f >= 500) & (stft.f <= 3800))
    arms = np.insert(np.arange(1, len(mix)).reshape(3, per_arm - 1), 0, 0, axis=1)
    ratios = bins.cell_ratios(y[frame, band][:, arms])
    directions, plane = bins.cell_directions(ratios, stft.f[band, None] * SPACING_M / SPEED_OF_SOUND)
    directions, weights = directions[plane > 0], stft.f[band[plane > 0]]
    grid, found = search_grid(3, 10), []
    for _ in range(count):
        density = np.concatenate([weights @ bins.closeness(directions, part) for part in np.array_split(grid, 20)])
        centre = grid[[density.argmax()]]
        for _ in range(10):
            centre = normalise((weights * bins.closeness(directions, centre).T) @ directions)
        found.append(centre[0])
        weights = weights * (angle_between(directions, centre) > 25)
    return np.array(found)


def ekf_speech(study: Study) -> None:
    """Two talkers and short arms

    Not in the paper. Microphones 4 cm apart, talkers at 1.5 m, 8 s at 20 dB. Arms this short hold one wave, so the
    filter runs in every loud STFT cell, and the cells are clustered. The count is given.
    """
    (axes,) = study.panels("talker, by rising error", "degrees", "Error of each talker's direction")
    for per_arm, rt60, expected in (3, 0, 1.6), (4, 0, 2.6), (3, 0.3, 3.0), (4, 0.3, 2.5):
        name, errors = f"{per_arm} per arm, RT60 {rt60} s", []
        for rng in study.trials(10, name):
            truth = unit_vectors(rng.uniform(0, 360) + np.array([0, rng.uniform(50, 180)]), rng.uniform(-20, 50, 2))
            talkers = zip(truth, two_pieces(rng), strict=True)
            images = [image(f"2l:{per_arm}:4cm", rt60, direction[None], piece, 8) for direction, piece in talkers]
            found = cluster_cells(add_noise(rng, images, 20), 2)
            errors += list(min(angle_between(found, truth), angle_between(found[::-1], truth), key=sum))
        study.error(f"{name}: median error", np.median(errors), expected, ekf.FACTOR)
        axes.plot(np.arange(len(errors)) + 1, np.sort(errors), "o-", label=name)


def si_sdr(reference: Floats, estimate: Floats) -> float:
    target = reference * (estimate @ reference) / (reference @ reference)
    return float(10 * np.log10((target @ target) / ((estimate - target) ** 2).sum()))


def manifold_angles(manifold: Complexes, positions: Floats, frequencies: Floats) -> Floats:
    """Return the angles from broadside whose response best fits each column's phases, from 500 to 3800 Hz."""
    band, grid = (frequencies >= 500) & (frequencies <= 3800), np.arange(-900, 901) / 10
    response = steering_vectors(positions, unit_vectors(90 - grid), frequencies[band])
    return grid[(abs(response.conj() @ np.exp(1j * np.angle(manifold[band]))) ** 2).sum(axis=0).argmax(axis=0)]


def kalman_ar_speech(study: Study) -> None:
    """Two seated talkers, bin by bin

    Not in the paper. Five microphones 4 cm apart, 8 s at 30 dB, and starting angles 5° off. Gains are in SI-SDR,
    against each talker's whole image at the centre microphone.
    """
    array, stft = Array.load("line:5:4cm"), transform(1024, 256)
    coherence = diffuse_coherence(array.distances, stft.f)
    variants = {"all steps": (True, True), "a = 0": (False, True), "no unmixing": (True, False)}
    rooms = {"Free field": (0, (22.4, 20.6, 14.2), 12.7, 0.1), "RT60 0.3 s": (0.3, (3.4, 4.4, 1.0), 1.0, 2.6)}
    panels = study.panels("pass", "gain (dB)", *rooms)
    for axes, (room, (rt60, expected, first_pass, error_deg)) in zip(panels, rooms.items(), strict=True):
        gains: dict[str, list[list[np.floating]]] = {name: [] for name in variants}
        errors = []
        for rng in study.trials(6, room):
            truth = rng.uniform(10, 45, 2) * [1, -1]
            talkers = zip(unit_vectors(90 - truth), two_pieces(rng), strict=True)
            images = [image("line:5:4cm", rt60, direction[None], piece, 8) for direction, piece in talkers]
            mix, wanted = add_noise(rng, images, 30), [heard[2].astype(float) for heard in images]
            y, before = stft.stft(mix).transpose(1, 2, 0), np.mean([si_sdr(voice, mix[2]) for voice in wanted])
            start = steering_vectors(array.centred, unit_vectors(90 - truth + rng.choice([-5, 5], 2)), stft.f)
            for name, (autoregressive, unmix) in variants.items():
                passes = list(
                    separate_bins(y, start.swapaxes(1, 2), coherence, 2, autoregressive=autoregressive, unmix=unmix)
                )
                voices = [stft.istft(signals.transpose(2, 0, 1), k1=mix.shape[1]) for signals, _ in passes]
                gains[name].append([np.mean(list(map(si_sdr, wanted, pair))) - before for pair in voices])
                if autoregressive and unmix:
                    errors.append(manifold_angles(passes[-1][1], array.centred, stft.f) - truth)
        study.error(f"{room}: mean error", np.mean(np.abs(errors)), error_deg, kalman_ar.FACTOR)
        study.gain(
            f"{room}: gain of the first pass", np.mean(gains["all steps"], axis=0)[0], first_pass, kalman_ar.DB_MARGIN
        )
        for name, gain_db in zip(variants, expected, strict=True):
            by_pass = np.mean(gains[name], axis=0)
            study.gain(f"{room}: gain, {name}", by_pass[-1], gain_db, kalman_ar.DB_MARGIN)
            axes.plot(np.arange(len(by_pass)) + 1, by_pass, "o-", label=name)
