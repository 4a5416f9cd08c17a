"""Drawing a planned figure from a results folder, and writing its files.

Each file is written under a temporary name and then renamed, so it appears whole or not at all.
"""

from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from heomcore._figures import bath, beats, curves, geometry, maps, populations, summary
from heomcore._figures.fit import fit_figures
from heomcore._figures.page import DPI, move_factors_to_labels, workflow_style
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import FigureJob, Request
from heomcore._input.figures import Figures
from heomcore._record import Record
from heomcore._run.files import FIGURES_FOLDER, SPECTRA, replacing
from heomcore._run.netcdf import open_netcdf

DRAWINGS: dict[str, Callable[[Request, SpectraFile], Figure]] = {
    "paper_layout": maps.paper_layout,
    "processes": maps.processes,
    "grid": maps.grid,
    "linear": curves.linear,
    "swept_curves": curves.swept_curves,
    "transient": curves.transient,
    "beats": beats.beats,
    "summary": summary.summary,
    "populations": populations.populations,
    "swept_populations": populations.swept_populations,
    "geometry": geometry.geometry,
    "baths": bath.baths,
}
"""The function that draws each kind of still figure. A new kind is added here and in `catalogue`."""

_LOOP_MS, _LONGEST_FRAME_MS = 5000, 400  # the longest duration of an animation, and of one frame


def draw_figure(job: FigureJob, folder: str | PathLike[str]) -> None:
    """Draw one figure from the results in `folder`, and write its files to `folder`/figures."""
    path = Path(folder, FIGURES_FOLDER, job.files[0])
    with workflow_style(), open_netcdf(Path(folder, SPECTRA)) as file:
        spectra = SpectraFile(Path(folder), file)
        if job.request.kind == "animation":
            _save_gif(maps.animation(job.request, spectra), path)
        else:
            _save_png_and_pdf(build_figure(job.request, spectra), path)


def draw_fit(record: Record, figures: Figures, folder: Path) -> None:
    """Draw the figures of a fit from the content of its `fit.nc`, and write them to `folder`/figures."""
    with workflow_style():
        for name, figure in fit_figures(record, figures):
            _save_png_and_pdf(figure, folder / FIGURES_FOLDER / f"{name}.png")


def build_figure(request: Request, spectra: SpectraFile) -> Figure:
    """Return a still figure without saving it."""
    return DRAWINGS[request.kind](request, spectra)


def _save_png_and_pdf(figure: Figure, png: Path) -> None:
    """Save a figure as PNG and PDF. Light compression saves time, and a PDF with no date is reproducible."""
    move_factors_to_labels(figure)
    with replacing(png) as draft:
        figure.savefig(draft, format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
    with replacing(png.with_suffix(".pdf")) as draft:
        figure.savefig(draft, format="pdf", dpi=DPI, metadata={"CreationDate": None})


def _save_gif(pictures: Iterable[Image.Image], path: Path) -> None:
    """Save pictures as an endless loop."""
    frames = list(pictures)
    # One palette keeps colours from flickering. The colour bar puts all of them in the first frame.
    palette = frames[0].quantize(255, method=Image.Quantize.MAXCOVERAGE)
    # Pillow matches colours to 6 bits only, and might take a pale grey for the white of the page.
    palette.putpalette([255 if level >= 248 else level for level in palette.getpalette() or []])
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    duration = min(_LONGEST_FRAME_MS, _LOOP_MS // len(frames))
    with replacing(path) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=duration, loop=0, optimize=False)
