"""`study`: compare estimators over many draws, on threads or on a Dask cluster."""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

from sagedoa._checks import whole
from sagedoa.io.progress import progress_bar
from sagedoa.io.rows.study_table import StudyResult
from sagedoa.numerics.parallel import in_threads, thread_count
from sagedoa.numerics.sharing import checked_client, on_cluster
from sagedoa.studies.chunk import Chunk, Sums, chunk_draws, run_chunk
from sagedoa.studies.design import Estimator, Method, Point, Scene, check_methods, sweep_points
from sagedoa.studies.store import ChunkStore
from sagedoa.studies.summary import summarise

Task = tuple[Chunk, Sums | None]


def study(
    scene: Scene,
    methods: Sequence[str | Estimator | Method] = ("auto",),
    *,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    draws: int = 1000,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = True,
    trust_checkpoint: bool = False,
) -> StudyResult:
    """Run every method on the same draws of a scene. All figures but time depend on the seed alone.

    Args:
        scene: what is drawn.
        methods: names, functions or `Method`s.
        sweep: one quantity and its values, such as `{"snr": [-10, 0, 10]}`. "snr" is the first source's, at
            one sensor, in dB. "separation" spaces the azimuths upward from the first. "snapshots" counts
            them. "sensors" keeps that many of the array's first, or is a list of `Array`s.
        draws: at each value.
        seed: the same seed gives the same draws.
        workers: threads; by default one a core.
        client: a `distributed.Client`, to run on its cluster instead.
        checkpoint: a folder for finished chunks. A study that is run again resumes from them.
        progress: show a bar, if standard error is a terminal.
        trust_checkpoint: use the checkpoint's chunks even if your functions cannot be shown to be unchanged.
    """
    name, points = sweep_points(scene, sweep)
    checked = check_methods(methods)
    draws = whole("draws", draws, 1)
    seed = whole("seed", seed, 0)
    client = checked_client(client)
    store = None if checkpoint is None else ChunkStore(checkpoint, points, checked, seed, trust_checkpoint)
    tasks = ((chunk, None if store is None else store.load(chunk)) for chunk in _chunks(points, draws))
    work = functools.partial(_finish, points, checked, seed)
    advice = "run the study again, and it resumes from the chunks in its checkpoint folder"
    threads = thread_count(workers)
    finished = in_threads(work, tasks, threads) if client is None else on_cluster(work, tasks, client, advice)

    totals: dict[int, Sums] = {}
    with contextlib.closing(finished), progress_bar("Draws", draws * len(points), progress) as advance:  # type: ignore[type-var]
        for chunk, sums, is_new in finished:  # always in the same order, so the sums round the same way
            if store is not None and is_new:
                store.save(chunk, sums)
            total = totals.get(chunk.point)
            totals[chunk.point] = sums if total is None else Sums._make(a + b for a, b in zip(total, sums, strict=True))
            advance(chunk.draws)
    rows = (summarise(point, checked, totals[index], draws) for index, point in enumerate(points))
    return StudyResult(name, tuple(itertools.chain.from_iterable(rows)))


def _chunks(points: list[Point], draws: int) -> Iterator[Chunk]:
    for index, point in enumerate(points):
        size = chunk_draws(point)
        for number, first in enumerate(range(0, draws, size)):
            yield Chunk(index, number, min(size, draws - first))


def _finish(points: list[Point], methods: list[Method], seed: int, task: Task) -> tuple[Chunk, Sums, bool]:
    chunk, stored = task
    return (chunk, run_chunk(points, methods, seed, chunk), True) if stored is None else (chunk, stored, False)
