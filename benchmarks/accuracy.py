"""Errors on simulated scenes and on measured recordings."""

import os

import numpy as np
from scipy.optimize import linear_sum_assignment

import sagedoa as sd
from benchmarks.imperfect import received
from benchmarks.peers import LINE, matched_errors
from benchmarks.timing import print_header, print_row
from sagedoa.geometry.angles import separation, signed
from tests.rooms import RATE, clap_among, in_room

RING, SOLID = sd.Array.circular(8, 0.6), sd.Array(np.random.default_rng(5).uniform(-0.7, 0.7, (9, 3)))
SEED = int(os.environ.get("SEED", "0"))  # of the random arrays
MODELS = ("deterministic", "stochastic")


def errors(result, azimuth, elevation):
    return matched_errors((result.azimuth, result.elevation), (azimuth, elevation))


def trial(array, azimuth, elevation=None, *, draws=2000, options=None, **scene):
    y = sd.simulate(array, azimuth, elevation, wavelength=1, batch=draws, seed=0, **scene)
    return sd.estimate(y, array, wavelength=1, **{"sources": len(azimuth)} | (options or {}))


def rmse(result, truth):
    return np.sqrt(np.mean((np.sort(result.azimuth) - truth) ** 2))


def coverage(array, azimuth, elevation, **scene):
    result = trial(array, azimuth, elevation, **scene)
    order = np.argsort(result.azimuth, axis=1)
    for name, truth in (("azimuth", azimuth), ("elevation", elevation))[: 1 + (elevation is not None)]:
        value, std = (np.take_along_axis(getattr(result, field), order, 1) for field in (name, f"{name}_std"))
        yield from (np.abs(value - truth) < 1.96 * std).mean(axis=0)


def global_maxima(model, correlation, seed):
    """On random arrays of up to 12 sensors, against the same search started at the truth."""
    rng, found = np.random.default_rng(seed), []
    for draw in range(900):
        count, axes = 2 + draw % 3, 1 + draw // 300
        sensors = rng.integers(count + 5, 13)
        array = sd.Array(rng.uniform(-1, 1, (sensors, axes)) if axes > 1 else np.cumsum(rng.uniform(0.3, 0.7, sensors)))
        azimuth = rng.uniform(15, 165 if axes == 1 else 375, count)
        elevation = np.degrees(np.arcsin(rng.uniform(-1 if axes == 3 else 0.15, 1, count))) * (axes > 1)
        scene = {"powers": 10 ** rng.uniform(-0.3, 1.2, count), "correlation": correlation, "snapshots": 30}
        y = sd.simulate(array, azimuth, elevation, wavelength=1, seed=rng, **scene)
        blind, told = (
            sd.estimate(y, array, wavelength=1, sources=count, model=model, start=start).log_likelihood
            for start in (None, sd.Start(azimuth, elevation))
        )
        found.append(blind > told - 1e-3)
    return np.mean(found)


def simulated():
    print_header("Scene", *map(str.capitalize, MODELS))

    def row(label, measure):
        print_row(label, *(measure({"model": model}) for model in MODELS))

    for figure, truth, levels in ((2, [25, 75], [-4, 2]), (3, [70, 78], [-2, 4]), (6, [70, 78], [-2, -1])):
        scene = {"powers": 10 ** (np.array(levels) / 10), "noise": 10**0.4, "snapshots": 20, "draws": 10_000}

        def wanted(options, truth=truth, scene=scene):
            found = np.sort(trial(LINE, truth, options=options, **scene).azimuth)
            return f"{(np.abs(found - truth) < 8).all(axis=1).mean():.1%}"

        row(f"The paper's Fig. {figure}, no start: both sources within 8°", wanted)
    for label, correlation in (("uncorrelated", 0), ("coherent", 1)):
        label = f"Random line, flat and 3-D arrays, 2 to 4 {label} sources: as likely as from the truth"
        row(label, lambda options, correlation=correlation: f"{global_maxima(options['model'], correlation, SEED):.1%}")

    def covered(options):
        scenes = (LINE, [60, 100], None), (RING, [60, 200], [35, 55]), (SOLID, [60, 200], [-30, 20])
        levels = {"powers": 3, "snapshots": 100}, {"powers": 0.1, "snapshots": 400}
        shares = [share for scene in scenes for level in levels for share in coverage(*scene, options=options, **level)]
        return f"{min(shares):.1%} to {max(shares):.1%}"

    def counted(options):
        options = options | {"sources": "auto"}
        return format(
            min(
                (
                    trial(LINE, [50, 85, 120][:k], snapshots=50, correlation=c, draws=1000, options=options).count == k
                ).mean()
                for k in range(4)
                for c in (0, 1)
            ),
            ".1%",
        )

    def unequal(options, noise):
        variances = [1, 1, 32, 1, 1, 100, 1, 1, 56, 1]
        result = trial(LINE, [70, 90], noise=variances, snapshots=200, options=options | {"noise": noise})
        return f"{rmse(result, [70, 90]):.2f}°"

    row("Cover of 95% intervals: line, flat and 3-D arrays, 5 dB with 100 snapshots and -10 dB with 400", covered)
    for error in (0.03, 0.15):

        def flawed(options, error=error):
            y = received(np.random.default_rng(0), LINE.steering([60, 100], wavelength=1), 2000, error=error)
            result = sd.estimate(y, LINE, wavelength=1, **options)
            order = np.argsort(result.azimuth[:, :2], axis=1)
            found, std = (np.take_along_axis(values, order, 1) for values in (result.azimuth, result.azimuth_std))
            return f"{(result.count == 2).mean():.1%}, {(np.abs(found - [60, 100]) < 1.96 * std).mean():.1%}"

        row(f"Two sources at 20 dB with {error:.0%} channel errors, counted: count right, cover", flawed)
    bound = np.sqrt(np.mean(sd.crb(LINE, [70, 78], wavelength=1).azimuth_std ** 2))
    row(
        "70° and 78°, 0 dB, 100 snapshots: RMSE over the stochastic bound",
        lambda options: f"{rmse(trial(LINE, [70, 78], options=options), [70, 78]) / bound:.2f}",
    )
    row("Count right at 0 dB with 50 snapshots: the worst of 0 to 3 sources, coherent or not", counted)
    for noise in ("uniform", "nonuniform"):
        row(
            f"Three sensors 15 to 20 dB noisier, `noise={noise!r}`: RMSE",
            lambda options, noise=noise: unequal(options, noise),
        )
    nested, truth = sd.Array(np.array([0, 1, 2, 3, 7, 11]) / 2), np.degrees(np.arccos(np.linspace(0.8, -0.8, 8)))
    eight = trial(nested, truth, snapshots=1000, draws=200, options={"model": "stochastic"})
    print_row("Eight sources on a nested line of six, 0 dB, 1,000 snapshots: RMSE", "", f"{rmse(eight, truth):.2f}°")


def held(result, azimuth, elevation):
    """For each true source: its match's errors in azimuth and elevation, and their bars."""
    apart = separation(sd.unit_vector(azimuth, elevation)[:, None], sd.unit_vector(result.azimuth, result.elevation))
    true, found = linear_sum_assignment(apart)
    missed = np.abs(signed(result.azimuth[found] - azimuth[true])), np.abs(result.elevation[found] - elevation[true])
    return np.column_stack([*missed, result.azimuth_std[found], result.elevation_std[found]])


def cover(rows):
    """The share of azimuths and of elevations within ±2σ, and the median bar over the median error."""
    missed, bars = np.split(np.concatenate(rows), 2, axis=1)
    ratios = np.median(bars, axis=0) / np.median(missed, axis=0)
    return "{:.0%}, {:.0%}".format(*(missed < 2 * bars).mean(axis=0)), "{:.1f}, {:.1f}".format(*ratios)


def rooms():
    times = (0.2, 0.4, 0.6)
    print_header("Array", *(f"Error at {time} s" for time in times), "Counted right", "±2σ holds", "Bar over error")
    arrays = {
        "Ring of 3, radius 4 cm": sd.Array.circular(3, 0.04),
        "Square, side 4.6 cm": sd.Array.rectangular(2, 2, 0.0457),
        "Ring of 6, radius 5 cm": sd.Array.circular(6, 0.05),
        "Ring of 8, radius 15 cm": sd.Array.circular(8, 0.15),
        "Cluster of 6 in a 12 cm cube": sd.Array(np.random.default_rng(0).uniform(-0.06, 0.06, (6, 3))),
    }
    rng = np.random.default_rng(1)
    for name, array in arrays.items():
        cells, rows, counted = [], [], 0
        for reverberation in times:
            missed = []
            for count in range(1, 5):
                truth = rng.uniform(0, 360) + rng.uniform(65, 90) * np.arange(count), rng.uniform(10, 50, count)
                result = sd.estimate_wideband(in_room(array, *truth, reverberation, seed=rng), array, sample_rate=RATE)
                missed += [*errors(result, *truth)]
                rows.append(held(result, *truth))
                counted += result.count == count
            cells.append(f"{np.mean(missed):.1f}°")
        print_row(name, *cells, f"{counted} of 12", *cover(rows))


def claps():
    misses, inside = [], []
    for seed in range(40):
        sound, array, place = clap_among(seed)
        result = sd.estimate_wideband(sound, array, sample_rate=RATE, distance=(0, 10))
        way = place - array.positions.mean(axis=0)
        azimuth, elevation = np.degrees([np.arctan2(way[1], way[0]), np.arctan2(way[2], np.hypot(*way[:2]))])
        off = signed(result.azimuth - azimuth), result.elevation - elevation, result.distance - np.linalg.norm(way)
        bars = result.azimuth_std, result.elevation_std, result.distance_std
        misses.append(np.linalg.norm(result.position[0] - place))
        inside.append([result.count == 1, *(np.abs(off) < 2 * np.array(bars))[:, 0]])
    counted, *held = (f"{share:.0%}" for share in np.mean(inside, axis=0))
    print_header("Scene", "Median error", "Worst", "Counted right", "±2σ holds: azimuth, elevation, distance")
    print_row(
        "A clap among 12 microphones", f"{np.median(misses):.3f} m", f"{max(misses):.2f} m", counted, ", ".join(held)
    )
