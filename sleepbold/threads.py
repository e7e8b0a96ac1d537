"""Running independent pieces of array work on threads.

The pieces are the same whatever the number of threads, and BLAS runs on one, so the numbers do
not depend on the machine's size.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

from sleepbold.limits import available_processors

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `each` use ``count`` threads within the block; None for all processors."""
    count = count or available_processors()
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(count) as pool:
        token = _POOL.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


def each(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Return ``function`` of each item, in order. Nested calls run on their caller's thread."""
    pool = _POOL.get()
    return list(pool.map(function, items) if pool else map(function, items))


def slices(length: int, size: int) -> list[slice]:
    """Cut ``length`` items into slices of at most ``size``, and of nearly equal sizes."""
    count = max(1, -(-length // size))
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]
