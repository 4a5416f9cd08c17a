"""Spectra of chosen pathways at one point, from its stored response."""

import numpy as np

from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Index
from heomcore._response.pathways import select_pathways
from heomcore._response.transform import Fourier
from heomcore._signals.third_order import map_of


def pathway_frames(spectra: SpectraFile, point: Index, groups: list[str], delays: list[int]) -> np.ndarray:
    """As [group, delay, w3, w1 or w2]. Each group is a pathway or a process."""
    selections = [select_pathways([name]) for name in groups]
    signal = map_of(selections[0][0])
    function = signal.function
    record = spectra.response(function, point, signal.delay, delays)
    by_delay = np.moveaxis(record[function.name], function.dims.index(signal.delay), 1)
    responses = dict(zip(function.pathways, by_delay, strict=True))
    time = {delay: record[delay] for delay in signal.transformed_delays}
    frequencies = {dim: spectra.axis(dim) for dim in signal.frequencies}
    fourier = Fourier(time, frequencies, spectra.reference, spectra.apodization, spectra.automatic_grids)
    return np.array([sum(map_of(p).of_pathway(responses[p], fourier) for p in own) for own in selections])
