"""A method of one's own, as the manual of 0.1.0 shows it. Users have copied it, so it must never be edited."""

import numpy as np

import audioloc
from audioloc.geometry.directions import unit_vectors
from audioloc.geometry.steering import steering_vectors
from audioloc.methods import METHODS, Method
from audioloc.tracking.base import Sighting
from audioloc.tracking.cells import CellPicker


class Loudest:
    def __init__(self, array, sample_rate, sources):
        self.picker = CellPicker(array, sample_rate)
        self.grid = unit_vectors(np.arange(0, 360, 2))
        self.beams = steering_vectors(array.centred, self.grid, self.picker.frequencies).conj()

    def step(self, samples):
        cells = self.picker.step(samples)
        if cells.weights.sum() < 50:
            return []
        phases = np.exp(1j * np.angle(cells.spectra)) * cells.weights[..., None]
        power = (abs(self.beams @ phases.transpose(1, 2, 0)) ** 2).sum(axis=(0, 2))
        return [Sighting(source=1, direction=self.grid[power.argmax()], confidence=1.0)]


METHODS["loudest"] = Method(Loudest)
result = audioloc.track("meeting.wav", "respeaker-usb-4mic", method="loudest")
print(np.median(result.sources[0].azimuth_deg))
