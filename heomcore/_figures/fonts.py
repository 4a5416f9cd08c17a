"""Fonts for the letters of a user's names that Matplotlib's own font lacks, as in Chinese and Japanese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font


def families_for(text: str) -> list[str]:
    """The usual families, then installed ones that have the remaining letters."""
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    missing = frozenset(code for code in map(ord, text) if code > 127 and not usual.get_char_index(code))
    return [*rcParams["font.family"], *_covering(missing)]


@cache
def _covering(codes: frozenset[int]) -> tuple[str, ...]:
    """Matplotlib's list of fonts is made once, and may be older than a font, so the system is asked."""
    families, missing = [], set(codes)
    paths = font_manager.findSystemFonts() if codes else []
    for path in sorted(paths, key=lambda path: ("sans" not in path.lower(), "bold" in path.lower(), path)):
        with suppress(OSError, RuntimeError, NotImplementedError):  # bitmap and broken fonts
            font = FT2Font(path)
            if found := {code for code in missing if font.get_char_index(code)}:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                missing -= found
        if not missing:
            break
    return tuple(families)
