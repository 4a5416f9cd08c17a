"""Draws one figure of the catalogue from a results folder."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from heomcore._figures import animation, bath, beats, curves, geometry, maps, populations, requests, summary
from heomcore._figures.fonts import families_for
from heomcore._figures.reader import SpectraFile
from heomcore._figures.style import DPI, JOURNAL
from heomcore._store.files import FIGURES_FOLDER, SPECTRA, replacing
from heomcore._store.records import open_netcdf

_DRAWINGS: dict[type, Callable[..., Figure]] = {
    requests.PaperLayout: maps.paper_layout,
    requests.Processes: maps.processes,
    requests.Grid: maps.grid,
    requests.LinearSpectra: curves.linear,
    requests.SweptCurves: curves.swept_curves,
    requests.Transient: curves.transient,
    requests.Beats: beats.beats,
    requests.Summary: summary.summary,
    requests.Populations: populations.populations,
    requests.Geometry: geometry.geometry,
    requests.Baths: bath.baths,
}


def draw_figure(job: requests.FigureJob, folder: str | PathLike[str]) -> None:
    """Writes the job's files to `folder`/figures. Each appears whole or not at all."""
    folder, request = Path(folder), job.request
    paths = [folder / FIGURES_FOLDER / name for name in job.files]
    # The layouts are fixed, so a user's matplotlibrc must not change sizes or hand text to TeX.
    with matplotlib.rc_context(), open_netcdf(folder / SPECTRA) as file:
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(JOURNAL)
        matplotlib.rcParams["font.family"] = families_for(repr(request))
        spectra = SpectraFile(folder, file)
        if isinstance(request, requests.Animation):
            with replacing(paths[0]) as draft:
                animation.write_animation(request, spectra, draft)
            return
        figure = build_figure(request, spectra)
        png, pdf = paths
        with replacing(png) as draft:
            figure.savefig(draft, format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
        with replacing(pdf) as draft:
            figure.savefig(draft, format="pdf", dpi=DPI, metadata={"CreationDate": None})


def build_figure(request: requests.Request, spectra: SpectraFile) -> Figure:
    return _DRAWINGS[type(request)](request, spectra)
