"""File names and labels. Whatever users wrote passes through here before it reaches a figure."""

import re
import unicodedata
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from heomcore._figures.requests import SweepAxis
    from heomcore._study import Experiment

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
_DEVICE_NAMES = {"con", "prn", "aux", "nul"} | {f"{port}{n}" for port in ("com", "lpt") for n in range(10)}


class FileStems:
    """Hands out stems that are safe in any shell, and distinct even where file names ignore case."""

    def __init__(self) -> None:
        self._taken = set(_DEVICE_NAMES)

    def claim(self, *parts: str) -> str:
        words = filter(None, map(_ascii_word, parts))
        wanted = stem = "_".join(words) or "case"
        count = 1
        while stem.lower() in self._taken:
            count += 1
            stem = f"{wanted}_{count}"
        self._taken.add(stem.lower())
        return stem


def _ascii_word(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9-]+", "_", letters)[:60].strip("_-")


def literal(text: str) -> str:
    """Text that Matplotlib prints as it stands, and never reads as mathematics."""
    return "".join(char if char.isprintable() else " " for char in text).replace("$", r"\$")


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def value_text(value: float | str, digits: int = 8) -> str:
    """A coordinate's value: text as it is, a number with a proper minus sign."""
    if isinstance(value, str):
        return value
    return f"{value + 0:.{digits}g}".replace("-", "−")


def rounded_text(value: float, digits: int) -> str:
    """Such as 0.42, 120 or 1.61×10⁷."""
    mantissa, _, power = f"{float(f'{value:.{digits}g}'):.4g}".partition("e")
    return f"{mantissa}×10{str(int(power)).translate(_RAISED)}" if power else mantissa


def units_text(units: str) -> str:
    """Units with raised powers, and nothing for a pure number."""
    if units == "1":
        return ""
    return re.sub(r"(?<=[A-Za-z])\^?-?\d+", lambda power: power[0].translate(_RAISED), units)


def with_units(name: str, units: str) -> str:
    return f"{name} ({units_text(units)})" if units_text(units) else name


def setting_text(name: str, value: float | str, units: str) -> str:
    """Such as "V = −300 cm⁻¹"."""
    return f"{name} = {shortened(value_text(value), 40)} {units_text(units)}".rstrip()


def model_text(settings: "Experiment") -> str:
    """What tells one point from another, in a line: a dimer's parameters, or an aggregate's size."""
    system, parts = settings.system, []
    if system._site_count == 2 and np.isrealobj(system._excited):
        # Couplings from a structure, and energies from wavelengths, come with more digits than they mean.
        first, coupling, _, second = (value_text(own, digits=6) for own in system._excited.ravel().tolist())
        parts.append(f"ε₁ = {first}, ε₂ = {second}, V = {coupling}, U = {value_text(vars(system)['U'])} cm⁻¹")
    elif system._site_count:
        parts.append("1 site" if system._site_count == 1 else f"{system._site_count} sites")
    parts.append(f"{value_text(settings.temperature)} K")
    return "; ".join(parts)


def tick_texts(axis: "SweepAxis", length: int) -> tuple[list[str], list[str]]:
    """Labels for a swept dimension's values, and notes. Values too long to print are numbered and listed."""
    labels, key = [], []
    for position, value in zip(axis.positions, axis.values, strict=True):
        text = value_text(value)
        if len(text) > length:
            key.append(f"#{position + 1} is {shortened(text, 60)}")
            text = f"#{position + 1}"
        labels.append(literal(text))
    return labels, [f"In {axis.dim}, {'; '.join(key)}."] if key else []
