"""sagedoa and its peers on the same draws."""

import csv
import functools
import multiprocessing

import numpy as np
from doa_py.algorithm import esprit, root_music
from doa_py.arrays import UniformLinearArray
from scipy.ndimage import maximum_filter
from scipy.optimize import linear_sum_assignment, minimize

import sagedoa as sd
from benchmarks.timing import Row, race
from sagedoa.geometry.angles import separation
from tests import reference
from tests.scenes import SHARED

LINE, PEER_LINE, PEER_CARRIER = sd.Array.linear(10, 0.5), UniformLinearArray(10, 0.5), 3e8
TRUTH = [70, 78]


def figure_3(draws):
    powers = 10 ** (np.array([-2, 4]) / 10)
    return sd.simulate(LINE, TRUTH, wavelength=1, powers=powers, noise=10**0.4, snapshots=20, batch=draws, seed=0)


def resolved(ours, peer):
    def share(azimuths):
        return f"{(np.abs(np.sort(azimuths) - TRUTH) < 8).all(axis=1).mean():.1%}"

    return f"both within 8°: {share(ours)}; {share(peer)}"


def matched_errors(found, truth):
    """Each is (azimuths, elevations). The errors are in the order of the truth."""
    angles = separation(sd.unit_vector(*truth)[:, None], sd.unit_vector(*found))
    return angles[linear_sum_assignment(angles)]


def respeaker_truths():
    """Each file's (azimuths, elevations), by name."""
    rows = list(csv.reader((SHARED / "respeaker/truth.csv").read_text().splitlines()))[1:]
    return {name: np.array([row[1:] for row in rows if row[0] == name], float).T for name, *_ in rows}


def subspace_peer(method, y):
    return 90 + method(y, 2, PEER_LINE, PEER_CARRIER)  # its angles are from broadside, with the other sign


def by_scipy(y):
    """Maximum likelihood as it is done in Python today: root-MUSIC, then L-BFGS-B on the same likelihood."""
    covariance, x = y @ y.conj().T, LINE.positions[:, :1]

    def cost(azimuths):
        basis = np.linalg.qr(np.exp(2j * np.pi * x * np.cos(np.radians(azimuths))))[0]
        return np.log(covariance.trace().real - np.vdot(basis, covariance @ basis).real)

    return minimize(cost, subspace_peer(root_music, y), method="L-BFGS-B", bounds=[(0, 180)] * 2).x


def batch():
    y = figure_3(2000)
    times, (ours, peer, fitted) = race(
        lambda: sd.estimate(y, LINE, wavelength=1, sources=2, workers=1).azimuth,
        lambda: [subspace_peer(root_music, draw) for draw in y],
        lambda: [by_scipy(draw) for draw in y[:500]],
        rounds=5,
    )
    yield Row("Fig. 3 batch, a problem; `doa_py` root-MUSIC", *times[:2] / 2000, 15, resolved(ours, peer))
    yield Row(
        "The same; root-MUSIC, then L-BFGS-B", times[0] / 2000, times[2] / 500, None, resolved(ours[:500], fitted)
    )


def one_call():
    y = figure_3(1000)
    times, answers = race(
        lambda: [sd.estimate(draw, LINE, wavelength=1, sources=2).azimuth for draw in y],
        lambda: [subspace_peer(esprit, draw) for draw in y],
    )
    yield Row("Fig. 3, one call; `doa_py` ESPRIT", *times / 1000, 2, resolved(*answers))


def six_algorithms():
    y, start = figure_3(6), sd.Start([66, 82], signals=1, powers=1, noise=1)
    for model in ("deterministic", "stochastic"):
        for method in ("em", "mem", "sage"):
            options = {"method": method, "model": model, "search": "gradient", "start": start, "workers": 1}
            times, (ours, literal) = race(
                lambda options=options: sd.estimate(y, LINE, wavelength=1, **options).azimuth,
                lambda pair=(method, model): [
                    reference.run(*pair, LINE.positions[:, 0], d, start.azimuth)[1][-1] for d in y
                ],
                rounds=3,
            )
            apart = f"the same to {max(np.abs(ours - literal).max(), 1e-4):.4f}°"
            yield Row(f"{method.upper()}, {model}, Algorithm 2; literal NumPy", *times / len(y), None, apart)


@functools.cache
def long_batch():
    return figure_3(50_000)


def solve_rows(rows, workers=1):
    return sd.estimate(long_batch()[rows], LINE, wavelength=1, sources=2, workers=workers).azimuth


def two_threads():
    """Processes share nothing, so they show what two cores can give on a host that has other work too."""
    total = len(solve_rows(slice(None)))  # before the fork, so that the processes inherit the data
    parts = [slice(first, first + 2500) for first in range(0, total, 2500)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        times, (two, one, _) = race(
            lambda: solve_rows(slice(None), workers=2),
            lambda: solve_rows(slice(None)),
            lambda: pool.map(solve_rows, parts, chunksize=1),
            rounds=41,  # each core's speed drifts on its own, for seconds at a time
        )
    long_batch.cache_clear()
    threads, alone, processes = times / total
    yield Row(
        "Fig. 3 batch on two threads; on one", threads, alone, 1.7, "identical" if (one == two).all() else "DIFFERENT"
    )
    yield Row("The same; in two processes", threads, processes, None)


def grid_music(array, wavelength, sources):
    """On a 1° hemisphere, through the signal subspace, which is far faster than the noise subspace."""
    azimuths, elevations = np.meshgrid(np.arange(360.0), np.arange(91.0))
    grid = np.ascontiguousarray(array.steering(azimuths.ravel(), elevations.ravel(), wavelength=wavelength))

    def music(draw):
        signal_space = np.linalg.eigh(draw @ draw.conj().T)[1][:, -sources:]
        spectrum = (np.abs(signal_space.conj().T @ grid) ** 2).sum(axis=0).reshape(azimuths.shape)
        best = [spectrum.argmax()]
        if sources > 1:
            peaks = np.flatnonzero(spectrum == maximum_filter(spectrum, 3, mode=("nearest", "wrap")))
            best = peaks[np.argsort(spectrum.flat[peaks])[-sources:]]
        return azimuths.flat[best], elevations.flat[best]

    return music


def panel():
    array, truth = sd.Array.rectangular(8, 8, 0.5), ([30.4, 130.7, 250.2], [25.3, 50.6, 40.5])
    y = sd.simulate(array, *truth, wavelength=1, snapshots=100, batch=30, seed=0)
    music = grid_music(array, 1, 3)

    def ours(draw):
        result = sd.estimate(draw, array, wavelength=1, sources=3)
        return result.azimuth, result.elevation

    times, answers = race(lambda: list(map(ours, y)), lambda: list(map(music, y)))
    errors = [np.mean([matched_errors(found, truth).mean() for found in each]) for each in answers]
    yield Row(
        "8 x 8, three sources, one call; MUSIC on a 1° grid",
        *times / len(y),
        5,
        "mean error {:.2f}°; {:.2f}°".format(*errors),
    )


def measured_array():
    for name, ideal, truth, angles in (
        ("line of 10", LINE, ([70, 100], 0), (np.arange(20.0, 161, 2), 0)),
        ("ring of 8", sd.Array.circular(8, 0.6), ([60, 200], [35, 55]), np.mgrid[0:360:5, 0:91:5].reshape(2, -1)),
    ):
        table = sd.Array.measured(ideal.steering(*angles, wavelength=1), *angles)
        y = sd.simulate(ideal, *truth, wavelength=1, batch=1000, seed=0)
        runs = (functools.partial(sd.estimate, y, array, wavelength=1, workers=1) for array in (table, ideal))
        times, results = race(*runs)
        apart = np.median(np.abs(results[0].azimuth[:, :2] - results[1].azimuth[:, :2]))
        yield Row(f"A measured {name}, counted; the ideal one", *times / len(y), 1 / 3, f"a median {apart:.4f}° apart")


def long_capture():
    array, truth = sd.Array.circular(5, 0.4), ([40, 200], [25, 50])
    y = sd.simulate(array, *truth, wavelength=1, snapshots=1 << 20, seed=0).astype(np.complex64)
    times, (result, _, _) = race(
        lambda: sd.estimate(y, array, wavelength=1, sources=2),
        lambda: y @ y.conj().T,
        y.view(np.float32).max,
        rounds=15,
    )
    accuracy = f"mean error {matched_errors((result.azimuth, result.elevation), truth).mean():.3f}°"
    yield Row("5 x 1,048,576 complex64, two sources; `y @ y.conj().T` alone", times[0], times[1], 1, accuracy)
    yield Row("The same; one read of the data", times[0], times[2], None)


RACES = (batch, one_call, six_algorithms, two_threads, panel, measured_array, long_capture)
