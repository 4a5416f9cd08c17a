"""Work on ranges of ADOs, side by side."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


def together(calls: Sequence[Callable[[], None]], threads: int) -> None:
    """Each thread takes the next call that is waiting."""
    waiting = iter(calls)

    def work() -> None:
        for call in waiting:
            call()

    others = [_pool(threads).submit(work) for _ in range(min(threads, len(calls)) - 1)]
    try:
        work()
    finally:
        for other in others:
            other.result()
