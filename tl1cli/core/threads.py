"""Runs work on threads. That pays where it releases Python's lock: in C, hashing or reading."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_pool(threads: int) -> "ThreadPoolExecutor":
    """A pool of up to so many threads, which the caller must shut down."""
    # Imported here, so that a run on one small file does not wait for it.
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads)


def on_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int
) -> Iterator[_Result]:
    """Yields work(item) for each item in order, computed on up to so many threads.

    If an item fails, or the caller stops early, those that have not begun are cancelled.
    """
    if threads == 1 or len(items) <= 1:
        yield from map(work, items)
        return
    pool = thread_pool(threads)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
