"""Default options on imperfect data, beside peers that are given the count."""

import functools

import numpy as np
from doa_py.algorithm import root_music

import sagedoa as sd
from benchmarks.peers import LINE, SHARED, grid_music, matched_errors, subspace_peer
from benchmarks.timing import Row, race
from sagedoa._checks import MODELS
from tests.scenes import gaussian

TRUTH = [60, 100]


def received(rng, a, draws, snapshots=200, error=0.0, echo=False):
    """Sources at 20 dB, through channels whose gains are drawn anew each time."""
    signals = 10 * gaussian(rng, draws, a.shape[1], snapshots)
    if echo:
        signals[:, 1] = signals[:, 0] * np.exp(2j * np.pi * rng.random((draws, 1)))
    return (1 + error * gaussian(rng, draws, len(a), 1)) * (a @ signals) + gaussian(rng, draws, len(a), snapshots)


def rms(azimuths):
    return np.sqrt(np.mean((np.sort(np.array(azimuths)[:, :2]) - TRUTH) ** 2))


def counted_right(result):
    is_right = result.count == 2
    return f"{is_right.mean():.1%} counted right, rms {rms(result.azimuth[is_right]):.3f}°"


def batched_esprit(y, sources=2):
    """As an expert would write it for a line at half a wavelength, with no loop in Python."""
    subspace = np.linalg.eigh(y @ y.conj().swapaxes(1, 2))[1][..., -sources:]
    first = subspace[:, :-1].conj().swapaxes(1, 2)
    shifts = np.linalg.eigvals(np.linalg.solve(first @ subspace[:, :-1], first @ subspace[:, 1:]))
    return np.degrees(np.arccos(np.angle(shifts) / np.pi))


def lines():
    rng, a = np.random.default_rng(0), LINE.steering(TRUTH, wavelength=1)
    ours = functools.partial(sd.estimate, array=LINE, wavelength=1, workers=1)
    for name, flaw in (("Clean", {}), ("An echo", {"echo": True}), ("10% channel errors", {"error": 0.1})):
        y = received(rng, a, 500, **flaw)
        times, (given, counted, peer, stochastic, nonuniform, _) = race(
            functools.partial(ours, y, sources=2),
            functools.partial(ours, y),
            functools.partial(batched_esprit, y),
            functools.partial(ours, y, model="stochastic"),
            functools.partial(ours, y, noise="nonuniform"),
            y.view(float).max,
            rounds=21,
        )
        times, theirs = times / 500, f"{rms(peer):.3f}°"
        yield Row(f"{name}, count given; batched ESPRIT", *times[[0, 2]], 2, f"rms {rms(given.azimuth):.3f}°; {theirs}")
        yield Row(f"{name}, defaults; batched ESPRIT", *times[[1, 2]], 1.4, f"{counted_right(counted)}; {theirs}")
        yield Row(f"{name}, stochastic model; our defaults", *times[[3, 1]], 1 / 3, counted_right(stochastic))
        yield Row(f"{name}, nonuniform noise; our defaults", *times[[4, 1]], 1 / 3, counted_right(nonuniform))
        if not flaw:
            yield Row("Clean, count given; one read of the data", *times[[0, 5]], None)
            times, (_, peer) = race(functools.partial(ours, y), lambda y=y: [subspace_peer(root_music, d) for d in y])
            yield Row("Clean, defaults; `doa_py` root-MUSIC", *times / 500, 4, f"rms {rms(peer):.3f}° for theirs")

    clean, one = (
        received(rng, a, 500),
        a @ (10 * np.exp(2j * np.pi * rng.random((500, 2, 1)))) + gaussian(rng, 500, 10, 1),
    )
    times, results = race(functools.partial(ours, one, sources=2), functools.partial(ours, clean, sources=2))
    errors = "rms {:.3f}°; {:.3f}°".format(*(rms(result.azimuth) for result in results))
    yield Row("One snapshot of two reflectors, count given; our clean row", *times / 500, 1 / 3, errors)


def against_music(work, y, array, wavelength, truths, must):
    music = grid_music(array, wavelength, len(truths[0][0]))
    times, (ours, peer) = race(
        lambda: sd.estimate(y, array, wavelength=wavelength, workers=1), lambda: list(map(music, y)), rounds=5
    )
    found = [
        (azimuth[:count], elevation[:count])
        for azimuth, elevation, count in zip(ours.azimuth, ours.elevation, ours.count, strict=True)
    ]
    errors = [np.median(np.concatenate(list(map(matched_errors, each, truths)))) for each in (found, peer)]
    right = f"{(ours.count == len(truths[0][0])).mean():.1%} counted right, "
    return Row(
        f"{work}, defaults; MUSIC on a 1° grid",
        *times / len(y),
        must,
        right + "median {:.2f}°; {:.2f}°".format(*errors),
    )


def ring():
    array, truth = sd.Array.circular(5, 0.4), ([40, 200], [25, 50])
    y = received(np.random.default_rng(0), array.steering(*truth, wavelength=1), 200, error=0.1)
    yield against_music("A ring of five with 10% channel errors", y, array, 1, [truth] * len(y), 1)


def slowest_draw():
    array = sd.Array.circular(8, 0.6)
    y = received(np.random.default_rng(0), array.steering([60, 200], [35, 55], wavelength=1), 100, error=0.2)
    models = [functools.partial(sd.estimate, array=array, wavelength=1, model=model) for model in MODELS[::-1]]
    times = [race(*(functools.partial(model, draw) for model in models), rounds=3)[0] for draw in y]
    yield Row("Ring of eight, 20% errors, stochastic: the slowest draw; the default's", *np.max(times, axis=0), 1 / 50)


def bluetooth():
    folder = SHARED / "bluetooth"
    if not folder.is_dir():
        print("Skipping the Bluetooth row: its data is absent.")
        return
    truths = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[..., None]
    y, array = np.load(folder / "snapshots.npy"), sd.read_array(folder / "positions.csv")
    yield against_music("The Bluetooth links", y, array, 299_792_458 / 2.44e9, truths, 1 / 5)


RACES = (lines, ring, slowest_draw, bluetooth)
