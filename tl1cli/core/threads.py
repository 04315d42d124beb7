"""Runs work on threads, which pays where it is mostly C, hashing or reading."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_pool(threads: int) -> "ThreadPoolExecutor":
    from concurrent.futures import ThreadPoolExecutor  # a run on one small file starts without it

    return ThreadPoolExecutor(threads)


def on_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int
) -> Iterator[_Result]:
    """The results in the order of the items."""
    if threads == 1 or len(items) <= 1:
        yield from map(work, items)
        return
    pool = thread_pool(threads)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
