"""Draws one figure of the catalogue from a results folder."""

import json
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from heomcore._figures.fonts import families_for
from heomcore._figures.reader import Spectra
from heomcore._figures.style import DPI, JOURNAL
from heomcore._store.files import FIGURES_FOLDER, SPECTRA, replacing
from heomcore._store.records import open_netcdf

_MODULES = {
    "paper_layout": "maps",
    "processes": "maps",
    "grid": "maps",
    "linear": "curves",
    "swept_curves": "curves",
    "pump_probe": "curves",
    "beats": "beats",
    "summary": "summary",
    "baths": "bath",
}
"""Each kind of figure is a function of that name. Its module is imported only by the jobs that need it."""


def draw_figure(request: dict[str, Any], folder: str | PathLike[str]) -> None:
    """Writes the request's files to `folder`/figures. Each appears whole or not at all."""
    folder = Path(folder)
    paths = [folder / FIGURES_FOLDER / name for name in request["files"]]
    # The layouts are fixed, so a user's matplotlibrc must not change sizes or hand text to TeX.
    with matplotlib.rc_context(), open_netcdf(folder / SPECTRA) as file:
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(JOURNAL)
        matplotlib.rcParams["font.family"] = families_for(json.dumps(request, ensure_ascii=False))
        spectra = Spectra(folder, file)
        if request["kind"] == "animation":
            from heomcore._figures.animation import write_animation

            with replacing(paths[0]) as draft:
                write_animation(request, spectra, draft)
            return
        figure = build_figure(request, spectra)
        png, pdf = paths
        with replacing(png) as draft:
            figure.savefig(draft, format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
        with replacing(pdf) as draft:
            figure.savefig(draft, format="pdf", dpi=DPI, metadata={"CreationDate": None})


def build_figure(request: dict[str, Any], spectra: Spectra) -> Figure:
    module = import_module(f"heomcore._figures.{_MODULES[request['kind']]}")
    return getattr(module, request["kind"])(request, spectra)
