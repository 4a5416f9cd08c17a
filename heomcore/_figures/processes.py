"""Spectra of chosen pathways at one point, from its stored response."""

import numpy as np

from heomcore._figures.reader import Index, Spectra
from heomcore._response.pathways import select_pathways
from heomcore._response.transform import transform_pathway


def pathway_frames(spectra: Spectra, point: Index, groups: list[list[str]], delays: list[int]) -> np.ndarray:
    """As [group, delay, w3, w1 or w2]. Each group lists pathways or processes to add."""
    selections = [select_pathways(names) for names in groups]
    double_quantum = selections[0][0].signal == "double_quantum"
    name, pathway_dim, time_dim, axis = (
        ("dq_response", "dq_pathway", "dq_t2", "w2")
        if double_quantum
        else ("response", "pathway", "t1", "w1")
    )
    contract = spectra.response(name, point, delays)
    response = np.moveaxis(contract[name], 3 if double_quantum else 2, 1)
    stored = contract[pathway_dim].tolist()

    frames = [
        sum(
            transform_pathway(
                response[stored.index(pathway.name)],
                signal=pathway.signal,
                times=(contract["t3"], contract[time_dim]),
                frequencies=(spectra.axis("w3"), spectra.axis(axis)),
                reference=spectra.reference,
                apodization=spectra.apodization,
            )
            for pathway in pathways
        )
        for pathways in selections
    ]
    return np.array(frames)
