"""The default separator."""

import numpy as np

from audioloc.aliases import Complexes, Floats
from audioloc.geometry.array import Array
from audioloc.geometry.steering import diffuse_coherence, steering_vectors
from audioloc.separation.base import Scene
from audioloc.separation.dereverberation import Dereverberator


class DefaultSeparator:
    """A Wiener filter from the talkers' directions."""

    def __init__(self, array: Array, causal: bool) -> None:
        self.window_s, self.hop_s = (0.096, 0.024) if causal else (0.128, 0.032)
        self._array = array
        self._dereverberator = Dereverberator(len(array), 40 if causal else None)

    def process(self, spectra: Complexes, frequencies: Floats, scene: Scene) -> Complexes:
        x = self._dereverberator.process(spectra)
        if not scene.sources:
            return x[..., :0]
        a = steering_vectors(self._array.positions - self._array.positions[0], scene.directions.mean(1), frequencies)
        noise = 0.1 * diffuse_coherence(self._array.distances, frequencies) + 0.01 * np.eye(len(self._array))
        w = np.linalg.solve(a.swapaxes(1, 2) @ a.conj() + noise, a.swapaxes(1, 2)).conj()
        return (x.swapaxes(0, 1) @ w).swapaxes(0, 1).astype(np.complex64)
