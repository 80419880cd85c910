"""The joint estimator in its plainest form for sound: a free manifold per STFT bin, for seated talkers and fixed noise.

It is the baseline from which `published.kalman_ar` starts.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from audioloc.narrowband.bins import delayed, filter_bins
from audioloc.narrowband.line import hermitian
from audioloc.support.aliases import Complexes, Floats

PASSES = 6
WIDE, NARROW = 65, 3  # bins that share a power q; sharing keeps each source in its place from bin to bin


def separate_bins(
    spectra: Complexes, manifold: Complexes, coherence: Floats, reference: int, *, autoregressive: bool, unmix: bool
) -> Iterator[tuple[Complexes, Complexes]]:
    """Yield, after each pass, the sources at the reference microphone (bins, frames, K) and the manifold A.

    spectra: (bins, frames, mics). manifold: the first A, (bins, mics, K). coherence: of the diffuse field.
    """
    count, mics, k = manifold.shape
    scale = np.sqrt((abs(spectra) ** 2).mean(axis=(1, 2), keepdims=True)) + 1e-30
    y, ridge = spectra / scale, 0.01
    inverse_noise = np.linalg.inv(0.01 * (coherence + 0.1 * np.eye(mics)))
    poles = np.zeros((count, k), complex)
    excitation = ((abs(y) ** 2).mean(axis=2, keepdims=True) / k + 0.001).repeat(k, axis=2)
    for left in reversed(range(PASSES)):
        whitened = inverse_noise @ manifold
        information = (hermitian(manifold) @ whitened)[:, None]
        s, p = filter_bins(y @ whitened.conj(), information, np.ones(y.shape[:2]), poles, excitation)
        yield s * scale, manifold
        if not left:
            return
        moments = (s.swapaxes(1, 2) @ s.conj() + p.sum(axis=1)) / y.shape[1] + ridge * np.eye(k)
        manifold = (y.swapaxes(1, 2) @ s.conj() / y.shape[1] + ridge * manifold) @ np.linalg.inv(moments)
        for source in list(range(k)) * 3 * unmix:
            # Take this source out of the others' innovations: ŝ ← Tŝ, P ← TPTᴴ and A ← AT⁻¹, for T = I − E eᵀ.
            weight, past = 1 / _excitation(s, p, poles, WIDE), delayed(s)
            leak = s[..., [source]] - poles[:, None] * past[..., [source]]
            shared = (((s - poles[:, None] * past) * leak.conj() + p[..., source]) * weight).sum(axis=1)
            share = shared / ((abs(leak) ** 2 + p[..., source, [source]].real) * weight).sum(axis=1)
            share[:, source] = 0
            s = s - share[:, None] * s[..., [source]]
            p = p - share[:, None, :, None] * p[:, :, [source]]
            p = p - share[:, None, None].conj() * p[..., [source]]
            manifold[..., source] += np.einsum("fmk,fk->fm", manifold, share)
        gain = manifold[:, [reference]]
        manifold, s, p = manifold / gain, s * gain, p * (gain[..., None] * gain[..., None, :].conj())
        if autoregressive:
            poles = (s * delayed(s).conj()).sum(axis=1) / (abs(s) ** 2 + np.einsum("ftkk->ftk", p).real).sum(axis=1)
        excitation = _excitation(s, p, poles, NARROW if left == 1 else WIDE)


def _excitation(signals: Complexes, covariances: Complexes, poles: Complexes, width: int) -> Floats:
    power = abs(signals - poles[:, None] * delayed(signals)) ** 2 + np.einsum("ftkk->ftk", covariances).real
    return uniform_filter1d(power, width, axis=0) + 0.001
