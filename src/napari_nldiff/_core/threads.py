"""One thread pool for every kernel, so that callers in several threads do not oversubscribe."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .cluster import in_cluster_task

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")
_POOL_NAME = "nldiff-kernel"

_lock = threading.Lock()
_chosen: int | None = None
_pools: dict[tuple[int, int], ThreadPoolExecutor] = {}
_limiting_blas = threading.Lock()


def set_threads(count: int | None) -> None:
    """Use `count` threads; None goes back to NLDIFF_THREADS, or else all available cores."""
    global _chosen
    if count is not None and count < 1:
        raise ValueError(f"the number of threads must be at least 1, not {count}")
    _chosen = count


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """`set_threads` for the time of a block. BLAS, whose idle threads spin, is held to it too."""
    before = _chosen
    set_threads(count)
    try:
        with _libraries().limit(limits=count, user_api="blas"):
            yield
    finally:
        set_threads(before)


def thread_count() -> int:
    """How many threads a kernel that is called from this thread may use."""
    if threading.current_thread().name.startswith(_POOL_NAME) or in_cluster_task():
        return 1
    if _chosen is not None:
        return _chosen
    if text := os.environ.get("NLDIFF_THREADS"):
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"NLDIFF_THREADS must be a whole number above 0, not {text!r}")
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_each(work: Callable[[_Item], _Outcome], items: Iterable[_Item]) -> list[_Outcome]:
    """Call `work` on every item, in parallel. An error stops the items not yet begun."""
    items = list(items)
    count = thread_count()
    with _serial_blas():
        if count == 1 or len(items) < 2:
            return [work(item) for item in items]
        futures = [_pool(count).submit(work, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:
            wait([future for future in futures if not future.cancel()])


def in_order(
    work: Callable[[_Item], _Outcome], items: Iterable[_Item], most: int
) -> Generator[_Outcome, None, None]:
    """`work` of each item in turn, while the next are under way: at `most` so many in all.

    With room for fewer items than there are threads, `work` runs here and may use them itself.
    """
    count = thread_count()
    if count == 1 or most < count:
        yield from map(work, items)
        return
    futures: deque[Future[_Outcome]] = deque()
    with _serial_blas():
        try:
            for item in items:
                futures.append(_pool(count).submit(work, item))
                if len(futures) >= min(most, count + 1):
                    yield futures.popleft().result()
            while futures:
                yield futures.popleft().result()
        finally:
            wait([future for future in futures if not future.cancel()])


def _pool(count: int) -> ThreadPoolExecutor:
    with _lock:
        key = (os.getpid(), count)  # Threads do not survive a fork.
        if key not in _pools:
            _pools[key] = ThreadPoolExecutor(count, _POOL_NAME)
        return _pools[key]


@cache
def _libraries() -> Any:
    return ThreadpoolController()


@contextmanager
def _serial_blas() -> Iterator[None]:
    """BLAS's own threads would spin beside ours, and make two threads slower than one."""
    # The limit holds for the process, and only the thread that set it can lift it.
    if not _limiting_blas.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting_blas.release()


def spans(length: int, size: int) -> list[tuple[int, int]]:
    """Cut range(length) into pieces of at most `size`."""
    return [(start, min(start + size, length)) for start in range(0, length, size)]
