"""The KEY=VALUE entries of `--config`, which lay settings over a study file.

They are read from the text that was typed, with the parser of study files. Snakemake's own reading would
turn the name 1.10 into the number 1.1.
"""

import re
from collections.abc import Sequence
from typing import Any

from heomcore._errors import StudyError
from heomcore._input.document import parse_yaml

_ENTRY = re.compile(r"([a-zA-Z_][\w-]*\w)=(.*)", re.DOTALL)  # the keys that Snakemake accepts
_TEXT_KEYS = ("name", "results_dir")  # their values are never read as YAML, so "run #2" stays whole


def parse_overrides(entries: Sequence[str]) -> dict[str, Any]:
    """Return the settings in entries such as "temperature=300" and "system={U: 200}". Later entries win."""
    overrides: dict[str, Any] = {}
    for entry in entries:
        if not (match := _ENTRY.fullmatch(entry)):
            raise StudyError(
                f"--config {' '.join(entries)} is not a list of KEY=VALUE with top-level keys. "
                "Write temperature=300, or 'system={U: 200}' for a nested setting, or 'variables={E: 12400}' "
                "for a variable of one letter."
            )
        key, text = match.groups()
        overrides = _merged(overrides, {key: _value(key, text)})
    return overrides


def _value(key: str, text: str) -> Any:
    """Read one entry's value. Quotes around the whole value are dropped, as Snakemake drops them."""
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    bare = text[1:-1] if is_quoted else text
    if key in _TEXT_KEYS:
        return None if text in ("", "null") else bare
    try:
        return parse_yaml(bare)
    except StudyError as error:  # most often the shell has cut the value at a space
        fault = re.sub(r"^line \d+ | (in|of) lines? \d+( to \d+)?", "", str(error))  # an entry has no lines
        advice = "Quote the whole entry, as in 'system={U: 200}'."
        raise StudyError(f"--config {key} {fault} {advice}") from None


def _merged(old: Any, new: Any) -> Any:
    """Return `new`, but where both values are mappings, keep the keys that only `old` has, at any depth."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    return new
