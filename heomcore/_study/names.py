"""Names that become folders, files or labels in the results."""

import unicodedata

from heomcore._errors import StudyError
from heomcore._study import limits
from heomcore._study.text import show


def check_label(name: str, what: str) -> None:
    """Accept any text that is safe as one component of a path."""
    _check_characters(name, what)
    if name.strip() in (".", "..") or "/" in name or "\\" in name:
        raise StudyError(
            f"{what} {show(name)} could lead outside the results folder. "
            "Use a name without slashes, and not . or ..; results_dir chooses the place."
        )
    if len(name.encode()) > limits.NAME_BYTES:
        raise StudyError(f"{what} {show(name)} is longer than {limits.NAME_BYTES} bytes. Shorten it.")


def check_results_folder(results_dir: str, name: str) -> None:
    check_label(name, "name")
    _check_characters(results_dir, "results_dir")
    for what, text in (("name", name), ("results_dir", results_dir)):
        if "{" in text or "}" in text:
            raise StudyError(
                f"{what} {show(text)} has a brace, which Snakemake reads as a wildcard. Remove it."
            )


def _check_characters(text: str, what: str) -> None:
    if not text.strip():
        raise StudyError(f"{what} is empty. Give some text.")
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text):
        raise StudyError(f"{what} {show(text)} has a line break or another control character. Remove it.")
