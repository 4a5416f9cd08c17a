"""The texts of figures: numbers, units, the labels of axes, and the names that users wrote.

Matplotlib reads any text between two dollar signs as mathematics, and fails on a name such as "$x^$". So
whatever a user wrote passes through `literal` before it reaches a figure. This module does not import
Matplotlib, because planning uses it too.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
_SUBSCRIPTS = {"w1": "_1", "w2": "_2", "w3": "_3", "t2": "_2", "dq_t1": "_1"}
_LETTERS = {"cm-1": r"\omega", "nm": r"\lambda", "eV": r"\hbar\omega", "fs": "t", "ps": "t"}
_LONGEST_IN_FS = 2500  # an axis of longer times is in ps
_GAP_SHARE = 0.05  # rounding moves a labelled value by at most this share of the way to its nearest neighbour


class Heading(NamedTuple):
    """The texts around a figure: a title and a subtitle above it, and notes below it. None is escaped yet."""

    title: str
    subtitle: str = ""
    notes: Sequence[str] = ()


def symbol(dim: str, units: str) -> str:
    """Return the TeX symbol of a frequency or a delay in these units, such as ω₃, λ₃ or t₂.

    The `dim` "w" is a frequency without a subscript, as in a linear spectrum.
    """
    return _LETTERS[units] + _SUBSCRIPTS.get(dim, "")


def axis_label(dim: str, units: str = "") -> str:
    """Return the label of an axis of frequencies or delays, such as "λ₃ (nm)". By default in cm⁻¹ or fs."""
    units = units or ("cm-1" if dim.startswith("w") else "fs")
    return with_units(f"${symbol(dim, units)}$", units)


def time_unit(times: Iterable[float]) -> str:
    """Return the unit, "fs" or "ps", for a linear axis of these times in fs."""
    return "ps" if max(map(abs, times)) > _LONGEST_IN_FS else "fs"


def delay_label(dim: str, delay: float, others: Iterable[float] = ()) -> str:
    """Return the label of one delay in fs, such as "t₂ = 1.5 ps", which tells it from the `others`."""
    return f"${symbol(dim, 'fs')}$ = {quantity_text(delay, 'fs', others)}"


def literal(text: str) -> str:
    """Escape a text so that Matplotlib prints it as it stands, on one line."""
    return "".join(char if char.isprintable() else " " for char in text).replace("$", r"\$")


def shortened(text: str, length: int) -> str:
    """Cut a text to at most `length` characters, the last of which is then an ellipsis."""
    return text if len(text) <= length else text[: length - 1] + "…"


def value_text(value: float | str, digits: int = 8) -> str:
    """Write a number with a typographic minus sign, and leave a text as it is."""
    # Adding 0 turns −0.0 into 0.0.
    return value if isinstance(value, str) else f"{value + 0:.{digits}g}".replace("-", "−")


def short_text(value: float | str, others: Iterable[float | str] = ()) -> str:
    """Write a value as a reader needs it, such as 515 for 515.196, and leave a text as it is.

    A number keeps three significant digits and its whole part, or four digits if it has no more, as one that
    a user typed. It gets further digits where it lies close to one of the `others`.
    """
    if isinstance(value, str):
        return value
    gaps = [abs(value - other) for other in others if not isinstance(other, str) and other != value]
    fewest = max(4 if float(f"{value:.4g}") == value else 3, len(f"{abs(value):.0f}") * (abs(value) < 1e9))
    allowed = _GAP_SHARE * min(gaps, default=float("inf"))
    precise = (digits for digits in range(fewest, 17) if abs(float(f"{value:.{digits}g}") - value) <= allowed)
    return value_text(value, next(precise, 17))


def value_texts(values: Sequence[float | str]) -> list[str]:
    """Write the values of one setting or axis, each with enough digits to tell it from the others."""
    return [short_text(value, values) for value in values]


def aligned_texts(values: Sequence[float], decimals: int = 0) -> list[str]:
    """Write numbers with equally many decimals: at least `decimals`, and enough to tell them apart."""
    enough = (n for n in range(decimals, 9) if len({round(value, n) for value in values}) == len(set(values)))
    decimals = next(enough, 9)
    return [f"{round(value, decimals) + 0:.{decimals}f}".replace("-", "−") for value in values]


def quantity_text(value: float | str, units: str, others: Iterable[float | str] = ()) -> str:
    """Write a value with its units, as `short_text` does. A long time is written in ps or ns."""
    if units == "fs" and not isinstance(value, str):
        size, units = (1e6, "ns") if abs(value) >= 1e6 else (1e3, "ps") if abs(value) >= 1e3 else (1, "fs")
        value, others = value / size, [other / size for other in others if not isinstance(other, str)]
    return f"{shortened(short_text(value, others), 40)} {units_text(units)}".rstrip()


def rounded_text(value: float, digits: int) -> str:
    """Write a number rounded to `digits` significant digits (at most 4), such as 0.42, 120 or 1.61×10⁷."""
    mantissa, _, power = f"{float(f'{value:.{digits}g}'):.4g}".partition("e")
    return f"{mantissa}×{power_of_ten(int(power))}" if power else mantissa


def power_of_ten(exponent: int) -> str:
    """Write a power of ten, such as 10⁻⁴."""
    return f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def units_text(units: str) -> str:
    """Turn the units of a result, such as "cm-1", into "cm⁻¹". The units "1" give an empty text."""
    raised = re.sub(r"(?<=[A-Za-z])\^?-?\d+", lambda power: power[0].translate(_SUPERSCRIPTS), units)
    return "" if units == "1" else raised


def with_units(name: str, units: str) -> str:
    """Return a label such as "V (cm⁻¹)", or the bare name of a pure number."""
    return f"{name} ({units_text(units)})" if units_text(units) else name


def setting_text(name: str, value: float | str, units: str, others: Iterable[float | str] = ()) -> str:
    """Return a setting with its value, such as "V = −300 cm⁻¹", which tells it from its `others`."""
    return f"{name} = {quantity_text(value, units, others)}"
