"""Errors on measured recordings. Each is skipped if its folder is absent."""

import csv

import numpy as np
from scipy.io import loadmat

import sagedoa as sd
from benchmarks.accuracy import cover, errors, held
from benchmarks.peers import LINE, SHARED, respeaker_truths
from benchmarks.timing import print_header, print_row
from sagedoa.geometry.angles import separation


def degrees(values):
    return ", ".join(f"{value:.2f}°" for value in values)


def table(path, **options):
    return np.loadtxt(path, delimiter=",", skiprows=1, **options)


def lofar(folder):
    sky, station = sd.Covariance(np.load(folder / "covariance.npy")), sd.read_array(folder / "positions.csv")
    truth = table(folder / "truth.csv", usecols=(1, 2)).T
    for label, options, known in (
        ("3 sources: Cassiopeia A, Cygnus A", {"sources": 3}, 2),
        ("5, nonuniform noise: those and the Sun", {"sources": 5, "noise": "nonuniform"}, 3),
    ):
        result = sd.estimate(sky, station, frequency=68.359375e6, elevation=(0, 90), **options)
        yield f"LOFAR, {label}", degrees(errors(result, *truth[:, :known]))


def radar(folder):
    y = loadmat(folder / "snapshot.mat")["bv_final"].T
    result = sd.estimate(y, sd.Array.linear(86, 0.5), wavelength=1)
    yield "Radar, one snapshot of 86 elements, defaults", degrees(errors(result, [83, 90], 0))
    runs = sd.estimate(y[:80].reshape(8, 10, 1), LINE, wavelength=1, sources=2)
    yield (
        "Radar, eight runs of 10 elements, 2 sources: the worst",
        degrees([np.abs(np.sort(runs.azimuth) - [83, 90]).max()]),
    )


def bluetooth(folder):
    array, truths = sd.read_array(folder / "positions.csv"), table(folder / "truth.csv")[..., None]
    results = [sd.estimate(y, array, frequency=2.44e9) for y in np.load(folder / "snapshots.npy")]
    pairs = list(zip(results, truths, strict=True))
    median = np.median([errors(result, *truth) for result, truth in pairs])
    yield (
        "Bluetooth, defaults: the median",
        degrees([median]),
        *cover([held(result, *truth) for result, truth in pairs]),
    )


def respeaker(folder):
    board, truths = sd.read_array(folder / "positions.csv"), respeaker_truths()
    for label, options in (("defaults", {}), ("1 to 5 kHz", {"band": (1000, 5000)})):
        pairs = [
            (sd.estimate_wideband(sd.read(folder / name), board, **options), truth) for name, truth in truths.items()
        ]
        means = [
            np.mean([errors(one, *truth).mean() for one, truth in pairs if truth.shape[1] == count])
            for count in (1, 2, 3)
        ]
        right = sum(result.count == truth.shape[1] for result, truth in pairs)
        label = f"ReSpeaker, {label}, {right} of {len(pairs)} counted right: the mean for 1, 2 and 3 talkers"
        yield label, degrees(means), *cover([held(result, *truth) for result, truth in pairs])


def talon(folder):
    azimuth, responses = (np.load(folder / "sweep.npz")[name] for name in ("azimuth", "responses"))
    array = sd.Array.measured(responses[:, ::6], azimuth[::6])
    others = (np.arange(len(azimuth)) % 6 > 0) & (azimuth < azimuth[::6].max())
    missed = sd.estimate(responses.T[others, :, None], array, sources=1).azimuth[:, 0] - azimuth[others]
    yield "Talon, a table of every sixth angle: the others, rms", degrees([np.sqrt(np.mean(missed**2))])


def hydrophones(folder):
    array, knocks = sd.read_array(folder / "positions.csv"), table(folder / "knocks.csv")
    recording, options = sd.read(sorted(folder.glob("channel*.wav")), array), {"speed": 1484, "band": (100, 1000)}
    rows, samples, angles, metres = list(sd.scan(recording, array, **options)), recording.samples, [], []
    for time, place in zip(knocks[:, 0], knocks[:, 1:] - array.positions.mean(axis=0), strict=True):
        near = min(
            (row for row in rows if row.end - row.start < 1), key=lambda row: max(row.start - time, time - row.end)
        )
        angles.append(separation(first_source(near.result), place / np.linalg.norm(place)))
        window = samples[:, round((time - 0.02) * 32_000) :][:, :4480]
        result = sd.estimate_wideband(window, array, sample_rate=32_000, distance=(0.3, 10), **options)
        metres.append(np.linalg.norm(result.distance[0] * first_source(result) - place))
    yield "Hydrophones, `scan` from 100 to 1,000 Hz: the worst of 12 knocks", degrees([max(angles)])
    yield "Hydrophones, with `distance`: the median", f"{np.median(metres):.2f} m"


def first_source(result):
    return sd.unit_vector(result.azimuth[0], result.elevation[0])


def yellowknife(folder):
    recording = sd.read(folder / "waveforms.mseed", sd.read_array(folder / "stations.xml"), time=(2268, 2278))
    result = sd.estimate_wideband(recording, recording.array, band=(0.5, 2), speed=(5000, 50_000))
    yield (
        "Yellowknife, from 305.6° and 15.45 km/s",
        f"{result.bearing[0] - 305.6:.2f}°, {result.speed[0] / 15_450 - 1:.1%}",
    )


def song_misses(folder):
    """For each song, on the stations that heard it: the way from its stated place to ours, in metres."""
    with (folder / "positions.csv").open() as stations, (folder / "songs.csv").open() as songs:
        places = {row["station"]: _place(row) for row in csv.DictReader(stations)}
        listed = list(csv.DictReader(songs))
    sound = {name: sd.read(folder / f"{name}.mp3").samples[0] for name in places}
    for song in listed:
        names, band = song["stations"].split(), (float(song["low"]), float(song["high"]))
        window = slice(round((float(song["start"]) - 0.2) * 24_000), round((float(song["end"]) + 0.2) * 24_000))
        samples, array = np.array([sound[name][window] for name in names]), sd.Array([places[name] for name in names])
        result = sd.estimate_wideband(samples, array, sample_rate=24_000, speed=340, band=band, distance=(0, 100))
        yield result.position[0] - _place(song)


def _place(row):
    return [float(row[name]) for name in ("east", "north", "up")]


def songs(folder):
    misses = np.array(list(song_misses(folder)))
    for label, axes in (("each", 3), ("each, on the map", 2)):
        yield f"Songs, {label}", ", ".join(f"{miss:.1f}" for miss in np.linalg.norm(misses[:, :axes], axis=1)) + " m"


def measured():
    print_header("Recording and options", "Error", "±2σ holds", "Bar over error")
    for recording in (lofar, radar, bluetooth, respeaker, talon, hydrophones, yellowknife, songs):
        folder = SHARED / recording.__name__
        for row in recording(folder) if folder.is_dir() else [(recording.__name__, "absent")]:
            print_row(*row, *[""] * (4 - len(row)))
