"""A name in letters that Matplotlib's font lacks is drawn with an installed font that has them."""

from pathlib import Path

import matplotlib
import pytest
from workflow.driving import compute, dimer

import heomcore
from heomcore._figures import fonts
from heomcore._figures.draw import draw_figure


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_has_no_missing_glyph(tmp_path, monkeypatch):
    has_the_letter = Path(
        matplotlib.get_data_path(), "fonts/ttf/STIXGeneral.ttf"
    )  # not every machine has kanji
    (tmp_path / "broken.ttf").write_text("not a font")
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: ["broken.ttf", str(has_the_letter)])
    monkeypatch.chdir(tmp_path)
    plan = compute(dimer(name="𝐀", signals=["absorptive", "absorption"], cases={"𝐀": {}, "b": {}}))
    for figure in (figure for figures in plan.figures.values() for figure in figures):
        draw_figure(figure, plan.workspace.folder)
    with heomcore.open_results(plan.workspace.folder) as data:
        ax = heomcore.plot.spectrum_2d(data.absorptive.sel(case="𝐀", t2=0))
    ax.figure.savefig("map.png")
    assert "STIXGeneral" in ax.title.get_fontfamily()
