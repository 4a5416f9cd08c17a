"""Names that become folders, files or labels in the results."""

import re
import unicodedata
from pathlib import PurePosixPath

from heomcore._errors import StudyError
from heomcore._input import limits
from heomcore._input.text import show


def check_label(name: str, what: str) -> None:
    """The name of a case or a bath may be any line of text: no file is named by it as it stands."""
    _check_characters(name, what)
    if len(name.encode()) > limits.NAME_BYTES:
        raise StudyError(f"{what} {show(name)} is longer than {limits.NAME_BYTES} bytes. Shorten it.")


def check_results_folder(results_dir: str, name: str) -> None:
    check_label(name, "name")
    if name.strip() in (".", "..") or "/" in name:
        raise StudyError(
            f"name {show(name)} could lead outside the results folder. "
            "Use a name without slashes, and not . or ..; results_dir chooses the place."
        )
    _check_characters(results_dir, "results_dir")
    for what, text in (("name", name), ("results_dir", results_dir)):
        if "{" in text or "}" in text:
            raise StudyError(
                f"{what} {show(text)} has a brace, which Snakemake reads as a wildcard. Remove it."
            )
        if "\\" in text:
            raise StudyError(
                f"{what} {show(text)} has a backslash, which NetCDF reads as a slash. "
                "Remove it; in results_dir, separate folders with /."
            )
    _check_start(PurePosixPath(results_dir, name))


def _check_start(folder: PurePosixPath) -> None:
    """NetCDF would look for such a folder elsewhere, and then report "Permission denied"."""
    first = folder.parts[0]
    if first.startswith(" "):
        cause = "a space, which NetCDF drops"
    elif re.fullmatch("[A-Za-z]:|file:", first):
        cause = f"{show(first)}, which NetCDF reads as a Windows drive or a URL"
    else:
        return
    raise StudyError(
        f"The results folder {show(str(folder))} starts with {cause}. "
        "Change results_dir, or give it as an absolute path."
    )


def _check_characters(text: str, what: str) -> None:
    if not text.strip():
        raise StudyError(f"{what} is empty. Give some text.")
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text):
        raise StudyError(f"{what} {show(text)} has a line break or another control character. Remove it.")
