"""Work on ranges of ADOs, side by side."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of its parent's threads


def together(calls: Sequence[Callable[[], None]], threads: int) -> None:
    """Each thread takes the next call that is waiting."""
    waiting = iter(calls)

    def work() -> None:
        for call in waiting:
            call()

    if (helpers := min(threads, len(calls)) - 1) < 1:
        return work()
    with _blas().limit(limits=1):  # its own threads would wait for the cores that these hold
        others = [_pool(threads).submit(work) for _ in range(helpers)]
        try:
            work()
        finally:
            for other in others:
                other.result()
