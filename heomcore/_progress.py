"""A progress bar on standard error, which shows only once a calculation takes long.

Throughout heomcore, progress is reported by calling a function with the fraction done, from 0 to 1. Where
standard error is a file, a few plain lines take the place of the bar.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from heomcore._amounts import duration

_QUIET_SECONDS, _LOG_SECONDS = 3, 10  # before the bar first shows, and before the first plain line does
_TERMINAL_SECONDS = 0.2  # between two updates of the bar
_LINES = 5  # the most plain lines, one for each equal share of the work
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


@contextmanager
def progress_bar(title: str, *, at_once: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. The fraction may fall, if the work proves to be more.

    With `at_once`, progress shows even if the work is short.

    tqdm takes the default of each argument from a variable TQDM_<NAME>. TQDM_DISABLE hides the bar. The
    other arguments are all given here, since a value meant for another program's bars can crash ours.
    """
    from tqdm import tqdm

    if not _has_standard_error() or os.environ.get("TQDM_DISABLE"):
        yield lambda fraction: None
        return
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield _plain_lines(title, 0 if at_once else _LOG_SECONDS)
        return
    pause = _TERMINAL_SECONDS
    timing = {
        "delay": 0 if at_once else _QUIET_SECONDS,
        "mininterval": pause,
        "maxinterval": pause,
        "miniters": 0,
    }
    counting = {"total": 1.0, "initial": 0, "smoothing": 0, "unit": "", "unit_scale": False}
    output = {"file": sys.stderr, "leave": False, "gui": False, "write_bytes": False, "dynamic_ncols": False}
    unset = dict.fromkeys(
        ["iterable", "ascii", "colour", "lock_args", "ncols", "nrows", "position", "postfix"]
    )
    with tqdm(desc=title, bar_format=_BAR, **timing, **counting, **output, **unset) as bar:

        def show(fraction: float) -> None:
            if not bar.disable:
                bar.n = min(fraction, 1.0)
                bar.last_print_n = min(bar.last_print_n, bar.n)  # or the bar freezes after a fall
                bar.update(0)

        yield show


def _plain_lines(title: str, delay: float) -> Callable[[float], None]:
    """Return a progress function that, after `delay` seconds, prints a line for each share that is done."""
    began, shown = time.monotonic(), 0

    def show(fraction: float) -> None:
        nonlocal shown
        shares, spent = int(_LINES * min(fraction, 1)), time.monotonic() - began
        if shares > shown and spent >= delay:
            shown = shares
            print_above_bar(f"{title}: {min(fraction, 1):4.0%} after {duration(spent)}")

    return show


def print_above_bar(line: str) -> None:
    """Print a line on standard error, without breaking a bar that is shown there."""
    from tqdm import tqdm

    if _has_standard_error():
        tqdm.write(line, file=sys.stderr)


def _has_standard_error() -> bool:
    """Say whether anything can be printed. A service or a windowed program may have no standard error."""
    return sys.stderr is not None and not sys.stderr.closed


def part_of(progress: Callable[[float], None], start: float, span: float) -> Callable[[float], None]:
    """Return the progress function for one step, which fills `progress` from `start` to `start + span`."""
    return lambda fraction: progress(start + fraction * span)
