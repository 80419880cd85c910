"""SOFA files of a rigid sphere, written as the standard lays them out."""

import h5py
import numpy as np

from audioloc import Array
from audioloc.geometry.directions import unit_vectors

HEAD = Array([[0, 0.09, 0], [0, -0.09, 0]], body="sphere")


def write_sofa(
    path,
    array=HEAD,
    azimuths=range(0, 360, 5),
    elevations=0,
    convention="SimpleFreeFieldHRIR",
    units="degree, degree, metre",
    **variables,
):
    azimuths, elevations = np.broadcast_arrays(azimuths, elevations)
    hertz = np.fft.rfftfreq(128, 1 / 16000)
    spectra = array.model.response(unit_vectors(azimuths, elevations), hertz).transpose(1, 2, 0)
    spectra = spectra * np.exp(-2j * np.pi * hertz * 0.002) * np.minimum((8000 - hertz) / 1000, 1)
    usual = {
        "Data.IR": np.fft.irfft(spectra),
        "Data.SamplingRate": [16000.0],
        "SourcePosition": np.column_stack([azimuths, elevations, np.full(len(azimuths), 1.5)]),
        "ReceiverPosition": array.positions[..., None],
    }
    with h5py.File(path, "w") as file:
        file.attrs["SOFAConventions"] = np.bytes_(convention)
        for name, values in (usual | variables).items():
            file[name] = values
        file["SourcePosition"].attrs["Type"] = np.bytes_("spherical")
        file["SourcePosition"].attrs["Units"] = np.bytes_(units)
    return path
