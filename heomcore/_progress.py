"""A progress bar that shows only once something takes long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 3
_LOG_SECONDS = 10  # between two reports to a file
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Call it with the fraction that is done. That may fall, where the work turns out to be more."""
    from tqdm import tqdm

    pause = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else _LOG_SECONDS
    options = {"delay": _QUIET_SECONDS, "mininterval": pause, "maxinterval": pause}
    with tqdm(total=1.0, desc=title, leave=False, bar_format=_BAR, miniters=0, smoothing=0, **options) as bar:

        def show(fraction: float) -> None:
            bar.n = min(fraction, 1.0)
            bar.last_print_n = min(bar.last_print_n, bar.n)
            bar.update(0)

        yield show


def part_of(progress: Callable[[float], None], start: float, span: float) -> Callable[[float], None]:
    return lambda fraction: progress(start + fraction * span)
