"""Work shared among processes or a Dask cluster, for tasks whose Python code would keep threads waiting."""

import contextlib
import functools
import itertools
import logging
import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, NamedTuple, TypeVar

from sagedoa._checks import InputError
from sagedoa.compiler.entries import is_compiling
from sagedoa.numerics.parallel import in_order, thread_count

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_START_SECONDS = 3.0  # twice what a new process takes to load the package; shorter work is not shared
_SECONDS_A_BYTE = 1e-8  # three times what sending takes; lighter work, as on fast radio samples, is not shared
_PATIENCE = 3.0  # seconds, between looks at whether a cluster has workers
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Sharing(NamedTuple):
    workers: int = 1
    client: Any = None

    @classmethod
    def checked(cls, workers: int | None, client: Any) -> "Sharing":
        return cls(thread_count(workers), checked_client(client))

    @property
    def is_alone(self) -> bool:
        return self.workers == 1 and self.client is None

    def map(
        self, work: Callable[[Task], Outcome], tasks: Iterable[Task], bytes_of: Callable[[Task], int]
    ) -> Iterator[tuple[Task, Outcome]]:
        """Each task with its outcome, in order. Only a few are under way, so that memory stays flat."""
        if self.client is None:
            return _in_processes(work, iter(tasks), self.workers, bytes_of)
        waiting: deque[Task] = deque()

        def remembered(task: Task) -> Task:
            waiting.append(task)
            return task

        outcomes = on_cluster(work, map(remembered, tasks), self.client, "run the command again", ahead=2)
        return ((waiting.popleft(), outcome) for outcome in outcomes)


def checked_client(client: Any) -> Any:
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
    return client


def batches(items: Iterable[Task], share_of: Callable[[Task], float]) -> Iterator[list[Task]]:
    """Consecutive items, until their shares of a batch add up to one."""
    batch = []
    filled = 0.0
    for item in items:
        batch.append(item)
        filled += share_of(item)
        if filled >= 1:
            yield batch
            batch = []
            filled = 0.0
    if batch:
        yield batch


def _in_processes(
    work: Callable[[Task], Outcome], tasks: Iterator[Task], workers: int, bytes_of: Callable[[Task], int]
) -> Iterator[tuple[Task, Outcome]]:
    """Work begins here. It is shared once it has proved long and heavy, and once no worker would have to compile."""
    began = time.monotonic()
    saving = 0.0  # seconds, that sharing would have saved so far
    for number, task in enumerate(tasks):
        now = time.monotonic()
        if saving > 0 and now - began > _START_SECONDS and not is_compiling():
            yield from _in_a_pool(work, itertools.chain([task], tasks), workers)
            return
        outcome = work(task)
        if number:  # the first also loads the code
            saving += time.monotonic() - now - _SECONDS_A_BYTE * bytes_of(task)
        yield task, outcome


def _in_a_pool(work: Callable[[Task], Outcome], tasks: Iterator[Task], workers: int) -> Iterator[tuple[Task, Outcome]]:
    """If a worker is lost, the work goes on here."""
    pending: deque[tuple[Task, Future[Outcome] | None]] = deque()

    def finished() -> tuple[Task, Outcome]:
        task, future = pending.popleft()
        with contextlib.suppress(BrokenExecutor):
            if future is not None:
                return task, future.result()
        return task, work(task)

    with _pool(workers) as pool:
        for task in tasks:
            future = None
            with contextlib.suppress(BrokenExecutor, OSError):
                future = pool.submit(work, task)
            pending.append((task, future))
            if len(pending) > workers + 1:
                yield finished()
        while pending:
            yield finished()


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    unset = {name: value for name, value in _ONE_THREAD.items() if name not in os.environ}
    os.environ.update(unset)  # which each worker reads as it starts
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_the_parent)
    try:
        yield pool
    finally:
        for name in unset:
            os.environ.pop(name, None)
        pool.shutdown(cancel_futures=True)


def _serve_the_parent() -> None:
    """It alone decides what a signal means, and no worker outlives it."""
    import multiprocessing

    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)

    def follow() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def on_cluster(
    work: Callable[[Task], Outcome], tasks: Iterable[Task], client: Any, advice: str, ahead: int = 4
) -> Iterator[Outcome]:
    """`map`, with `ahead` tasks a thread under way. Dask itself runs again those that a lost worker had."""
    import asyncio  # which takes long to load

    said = False

    def submitted(task: Task) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # of samples, which only this process can read
            return client.submit(functools.partial(work, task), pure=False)

    def finished(future: Any) -> Any:
        nonlocal said
        while True:
            if not future.done() and not said and not client.nthreads():
                said = True
                logging.getLogger("sagedoa").warning("Waiting for workers: the Dask cluster has none.")
            try:
                return future.result(timeout=_PATIENCE)
            except TimeoutError:
                if future.done():
                    raise

    try:
        yield from in_order(map(submitted, tasks), ahead * max(sum(client.nthreads().values()), 4), finished)
    except (Exception, asyncio.CancelledError) as error:  # Dask has many names for a lost connection
        is_lost = (
            isinstance(error, CancelledError | asyncio.CancelledError) or type(error).__name__ == "CommClosedError"
        )
        if isinstance(error, InputError) or not (is_lost or client.status != "running"):
            raise
        raise InputError(f"the Dask scheduler went away; {advice}") from None
