"""A 2D spectrum over the waiting time, as a GIF."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from heomcore._figures.maps import delay_labels, laser_room, read_map, signal_heading
from heomcore._figures.page import Box, Page
from heomcore._figures.panels import draw_borders, draw_colorbar, draw_contours, draw_laser
from heomcore._figures.reader import SpectraFile
from heomcore._figures.requests import Animation
from heomcore._figures.scale import least_scale, scale_note
from heomcore._figures.style import LASER_NOTE, UPRIGHT, frequency_label

_DPI = 150
_LOOP_MS = 5000


def write_animation(request: Animation, spectra: SpectraFile, path: Path) -> None:
    (signal, delays), point = request.frames, request.subject.origin
    peaks = (read_map(spectra, signal, point, delay).peak for delay in delays)
    scale = max(least_scale(spectra, request.subject, signal), *peaks)

    box = Box(0.66, 0.42, 2.8, 2.8)
    strip = laser_room([first_map := read_map(spectra, signal, point, delays[0])])
    notes = [
        scale_note(spectra, signal, scale),
        *[LASER_NOTE] * bool(strip),
        *spectra.error_notes([point], [signal]),
    ]
    page = Page(box.right + strip + 0.8, box.top + strip + 0.2, request.subject, notes)
    page.text(box.left, box.top + strip + 0.06, signal_heading(signal))
    page.text(box.left + box.width / 2, 0.1, frequency_label("w1"), ha="center")
    page.text(0.16, box.bottom + box.height / 2, frequency_label("w3"), **UPRIGHT)
    draw_colorbar(page, Box(box.right + strip + 0.1, box.bottom, 0.09, box.height))
    draw_laser(page, box, first_map, strip)
    border = draw_borders(page, [[box]], first_map)

    # What stays the same is drawn once, and each frame is laid over a copy of it.
    figure = page.figure
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    border.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    images = []
    for delay, label in zip(delays, delay_labels(spectra, signal, delays), strict=True):
        canvas.restore_region(background)
        contours = draw_contours(page, box, read_map(spectra, signal, point, delay), scale)
        for artist in (contours, border, page.text(box.right - 0.8, box.top + strip + 0.06, label)):
            figure.draw_artist(artist)
        contours.remove()
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))

    # One palette keeps colours from flickering. The colour bar puts all of them in the first frame.
    palette = images[0].quantize(255, method=Image.Quantize.MAXCOVERAGE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    duration = min(400, _LOOP_MS // len(images))
    first.save(
        path, format="GIF", save_all=True, append_images=rest, duration=duration, loop=0, optimize=False
    )
