"""Text in both directions: reading the files and numbers that people write, and wording messages for them.

Every error of heomcore is one line that quotes the user's value and offers a remedy. `show`, `counted` and
`suggest` make the parts of such a line.
"""

import difflib
import json
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import groupby
from math import inf
from pathlib import Path

from heomcore._errors import StudyError
from heomcore._input import limits

# If every code page were allowed, a few symbols such as Å or µ between numbers would pass for Cyrillic.
_ENCODINGS = ["utf_8", "latin_1", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_MOST_CONTROL_CODES = 0.02  # as a share of a text's characters. Random bytes have 0.08.
# Word processors write a minus as one of these dashes, and East Asian keyboards give full-width digits.
_TO_ASCII = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict(zip("０１２３４５６７８９．＋", "0123456789.+", strict=True))
)
_UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"  # Fortran writes 1.0D+02
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_NOT_FINITE = re.compile(r"[-+]?\.?(?:nan|inf|infinity)", re.IGNORECASE)
_COMPLEX = re.compile(rf"(?:[-+]?{_UNSIGNED} ?[-+] ?|[-+]?){_UNSIGNED}[ijIJ]")


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """Return the content of a file of at most `most` bytes, which is `limits.FILE_BYTES` by default.

    The text of an error continues a sentence that starts with the file's name.
    """
    most = most or limits.FILE_BYTES
    try:
        if path.exists() and not path.is_file():  # reading a pipe or a device might never end
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise StudyError(f"is {kind}. Give the path of a file.")
        with path.open("rb") as file:
            content = file.read(most + 1)
    except FileNotFoundError:
        raise StudyError(f"does not exist (looked for {path.absolute()}). Check the path.") from None
    except StudyError:
        raise
    except (OSError, ValueError) as error:
        raise StudyError(f"cannot be read: {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(content) > most:
        raise StudyError(f"is larger than the limit of {most // 2**20} MiB. Check the path.")
    return content


def decode(content: bytes) -> str:
    """Return the text of a file in Unicode, Windows-1252 or Latin-1, with Unix line endings."""
    from charset_normalizer import from_bytes  # a job reads no text, and need not load this

    # Long runs of zero bytes are padding, and would make any file look like UTF-32.
    content = content.replace(bytes(8), b"")
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=inf, preemptive_behaviour=False)
    # The library ranks by how much a text looks like prose, and so would misread a lone μ among numbers.
    text = max(map(str, matches), key=_ascii_share, default="")
    # Instruments pad names with NUL, DOS ends a file with Ctrl-Z, and joined files keep byte-order marks.
    text = text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
    head = text[:10_000]
    is_noisy = len(re.findall(r"[\x01-\x08\x0e-\x19]", head)) > _MOST_CONTROL_CODES * len(head)
    if is_noisy or (head and not _ascii_share(head)):
        raise StudyError("is not a text file, or is damaged. Save it as UTF-8 text.")
    # Windows-1252 is Latin-1 with letters in place of these control codes.
    text = re.sub("[\x80-\x9f]", lambda code: code[0].encode("latin-1").decode("cp1252", "replace"), text)
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def _ascii_share(text: str) -> float:
    """Return the share of a text's characters that are ASCII and not NUL. A wrong decoding has few."""
    return (len(text.encode("ascii", "ignore")) - text.count("\0")) / (len(text) or 1)


def parse_real(text: str) -> int | float | None:
    """Return the real number that a text spells, always in decimal, or None. NaN and infinity count."""
    text = text.strip().translate(_TO_ASCII)
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return None


def parse_number(text: str) -> int | float | complex | None:
    """Return the real or complex number that a text spells, such as 1+2j, 1+2i or (1+2j), or None."""
    if (real := parse_real(text)) is not None:
        return real
    text = text.strip().translate(_TO_ASCII).removeprefix("(").removesuffix(")").replace("+-", "-")
    if _COMPLEX.fullmatch(text):
        return complex(text.lower().replace(" ", "").replace("d", "e").replace("i", "j"))
    return None


def show(value: object) -> str:
    """Quote a user's value, cut short enough for a message."""
    text = repr(value) if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=_for_json)
    return text if len(text) <= 60 else text[:57] + "..."


def _for_json(value: object) -> object:
    return dict(value) if isinstance(value, Mapping) else str(value)


def value_text(value: object) -> str:
    """Return a swept value as text, without the last digits that a conversion of units leaves."""
    return str(float(f"{value:.8g}") if isinstance(value, float) else value)


def one_line(message: str) -> str:
    """Escape the line breaks and other unprintable characters that a user's text brought into a message."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun in the singular or the plural, such as `1 row` or `1,200 rows`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def number_ranges(noun: str, numbers: Collection[int]) -> str:
    """Return a noun with its numbers, such as `lines 1 to 18, 25`, or '' if there are no numbers."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda x: x[1] - x[0])]
    text = ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return text and f"{noun}{'s' if len(numbers) > 1 else ''} {text}"


# Other usual names for heomcore's keys. By spelling alone, `coupling` would lead to `coupling_scale`.
_OTHER_NAMES = {
    "V": "coupling couplings j",
    "site_energies": "energy energies e epsilon",
    "dipoles": "mu transition_dipoles",
    "dipole_ratio": "dipole dipoles",
    "reorganization": "lambda reorganization_energy",
    "correlation_time": "tau tau_c time",
    "cutoff": "gamma",
    "count": "n num number points steps",
    "temperature": "t",
    "t2": "t waiting_time waiting_times",
    "center": "wavelength frequency",
    "fixed": "anisotropic oriented",
    "drude": "debye drude_lorentz",
    "absorption": "absorbance",
    "pump_probe": "transient_absorption",
    "fluorescence": "emission",
    "circular_dichroism": "cd",
}
# The least similarity, by difflib, of a misspelling. At 0.77, linear_dichroism would be circular_dichroism.
_LEAST_SIMILARITY = 0.8


def likely_meant(word: object, known: Iterable[str]) -> list[str]:
    """Return the known words for which `word` is another name, or else a misspelling or an abbreviation."""
    word, known = str(word)[:100].lower(), list(known)
    similarity = {name: difflib.SequenceMatcher(None, word, name.lower()).ratio() for name in known}
    best = max([_LEAST_SIMILARITY, *similarity.values()])
    return (
        [name for name in known if word in _OTHER_NAMES.get(name, "").split() and best < 1]
        or [name for name in known if similarity[name] == best]
        or [name for name in known if len(word) > 2 and name.lower().startswith(word)]
    )


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word that was likely meant, or else all of them."""
    known = list(known)
    meant = likely_meant(word, known)
    return f"Did you mean {' or '.join(meant)}?" if meant else f"Choose from {', '.join(known)}."
