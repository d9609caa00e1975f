"""Work shared among threads. The kernels release the GIL, so threads are all that it takes."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from sagedoa._checks import whole

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_count(workers: int | None) -> int:
    """The threads asked for, or else one for each core that this process may use."""
    if workers is not None:
        return whole("workers", workers, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Task], Outcome], tasks: Iterable[Task], threads: int) -> Iterator[Outcome]:
    """`map`, with only a few tasks under way, so that memory stays flat and Ctrl-C has little to wait for."""
    if threads == 1:
        yield from map(function, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from in_order((pool.submit(function, task) for task in tasks), 4 * threads)
    finally:
        pool.shutdown(cancel_futures=True)


def ahead(function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
    """`map`, with the next two outcomes made on a second thread while this one is used."""
    with ThreadPoolExecutor(1) as pool:
        yield from in_order((pool.submit(function, task) for task in tasks), 3)


def in_order(
    futures: Iterable[Future[Outcome]], room: int, wait: Callable[[Future[Outcome]], Outcome] = Future.result
) -> Iterator[Outcome]:
    """The results of futures that are submitted as they are drawn, at most `room` ahead. Dask's serve too."""
    pending: deque[Future[Outcome]] = deque()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) >= room:
                yield wait(pending.popleft())
        while pending:
            yield wait(pending.popleft())
    finally:
        for future in pending:
            with contextlib.suppress(Exception):  # a cluster that has gone cannot be told
                future.cancel()
