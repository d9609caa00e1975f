"""`sagedoa compile`."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Annotated, Any

import numpy as np

import sagedoa as sd
from sagedoa.cli.inputs import text_option
from sagedoa.diagnostics.tables import printable
from sagedoa.io.progress import progress_bar
from sagedoa.numerics.cache import cache_folder
from sagedoa.numerics.compile import Signatures, compile_entry, rehearsal
from sagedoa.numerics.parallel import thread_count


def compile(workers: Annotated[int | None, text_option("N", "Processes; by default one a core.")] = None) -> None:
    """Compile every feature now, so that no later run waits. For containers and cluster workers."""
    folder, processes = cache_folder(), thread_count(workers)
    if folder is None:
        raise sd.InputError("no folder for compiled code is writable; set NUMBA_CACHE_DIR to one that is")
    entries = needed()
    with (
        ProcessPoolExecutor(min(processes, len(entries) or 1), multiprocessing.get_context("spawn")) as pool,
        progress_bar("Compiling", len(entries), True) as advance,
    ):
        for done in as_completed([pool.submit(compile_entry, name, entries[name]) for name in entries]):
            done.result()
            advance(1)
    print(printable(f"Everything is compiled, in {folder}."))


def needed() -> Signatures:
    """What the features call, found by trying each on a tiny problem."""
    with rehearsal() as entries, np.errstate(all="ignore"):
        line = sd.Array.linear(4, 1.01)  # with grating lobes
        angles = np.arange(30, 151, 3)
        for array in (line, sd.Array.measured(line.steering(angles, wavelength=1), angles)):
            _try_narrowband(array)
        _try_samples(line)
        for distance in (None, (5, 10)):
            _try_wideband(distance)
    return entries


def _try_narrowband(array: sd.Array) -> None:
    y = sd.simulate(array, 70, wavelength=1, powers=100, seed=0)
    for model, noise in itertools.product(("deterministic", "stochastic"), ("uniform", "nonuniform")):
        options: dict[str, Any] = {"model": model, "noise": noise}
        sd.estimate(y, array, wavelength=1, method="sage", history=True, **options)
    sd.study(sd.Scene(array, 70), ["beamformer"], draws=1, workers=1, progress=False)


def _try_samples(array: sd.Array) -> None:
    y = sd.simulate(array, 70, wavelength=1, powers=100, batch=1, seed=0)
    for values in (y, y.astype(np.complex64)):
        for laid_out in (values, np.asfortranarray(values), values[..., ::2]):
            sd.estimate(laid_out, array, wavelength=1, sources=1)
    sd.estimate(sd.Covariance(y[0] @ y[0].conj().T), array, wavelength=1, sources=1)


def _try_wideband(distance: tuple[float, float] | None) -> None:
    rng = np.random.default_rng(0)
    sound = rng.normal(size=64) + 0.1 * rng.normal(size=(2, 64))
    for model in ("sparse", "joint"):
        sd.estimate_wideband(
            sound, sd.Array.linear(2, 0.1), sample_rate=2000, sources=1, model=model, distance=distance
        )
