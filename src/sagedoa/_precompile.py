"""`precompile`: finds what every feature calls, and compiles it."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

import sagedoa as sd
from sagedoa.compiler.builder import build_all
from sagedoa.compiler.cache import working_folder
from sagedoa.compiler.entries import rehearsal
from sagedoa.compiler.variant import Variant
from sagedoa.io.progress import progress_bar
from sagedoa.numerics.parallel import thread_count


def precompile(workers: int | None = None) -> Path:
    """Compile every feature now, so that no later run waits, and return the folder that holds the code.

    Args:
        workers: processes; by default one a core.
    """
    folder = working_folder(lasting=True)
    if folder is None:
        raise sd.InputError("no folder for compiled code is writable; set NUMBA_CACHE_DIR to one that is")
    processes = thread_count(workers)
    missing = [variant for variant in needed() if variant.load() is None]
    with progress_bar("Compiling", len(missing), True) as advance:
        for _ in build_all(missing, processes):
            advance(1)
    return folder


def needed() -> list[Variant]:
    """What the features call, found by trying each on a tiny problem."""
    with rehearsal() as variants, np.errstate(all="ignore"):
        line = sd.Array.linear(4, 1.01)  # with grating lobes
        angles = np.arange(30, 151, 3)
        for array in (line, sd.Array.measured(line.steering(angles, wavelength=1), angles)):
            _try_narrowband(array)
            sd.estimate_paths(np.full((4, 4), 1j), array, 3e8 + np.arange(4.0), 1)
        _try_samples(line)
        list(sd.scan(np.ones((4, 256)), line, sample_rate=1000))
        for distance in (None, (5, 10)):
            _try_wideband(distance)
    return list(variants.values())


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
    sound = rng.normal(size=64) + 0.1 * rng.normal(size=(3, 64))
    for model in ("sparse", "joint"):
        sd.estimate_wideband(
            sound, sd.Array.linear(3, 0.1), sample_rate=2000, sources=1, model=model, distance=distance
        )
