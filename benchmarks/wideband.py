"""Wideband work with default options, beside pyroomacoustics and the length of the sound."""

import functools
import tracemalloc

import numpy as np
import pyroomacoustics as pra

import sagedoa as sd
from benchmarks.peers import SHARED, matched_errors, respeaker_truths
from benchmarks.timing import Row, race
from sagedoa.geometry.angles import signed
from tests import radio
from tests.rooms import BOARD, RATE, babble, in_free_space, in_room, walking

HEMISPHERE = {"azimuth": np.radians(np.arange(0, 360, 3)), "colatitude": np.radians(np.arange(0, 91, 3))}
TALKERS = [50, 170], [20, 35]


def peer_for(name, array, sources, band):
    """One of pyroomacoustics' finders on a 3° grid, which is built beforehand."""
    finder = pra.doa.algorithms[name](array.positions.T, RATE, 512, c=343.0, num_src=sources, dim=3, **HEMISPHERE)

    def locate(samples):
        spectra = pra.transform.stft.analysis(samples.T, 512, 256, win=pra.hann(512)).transpose(2, 1, 0)
        finder.locate_sources(spectra, num_src=sources, freq_range=band)
        return np.degrees(finder.azimuth_recon), 90 - np.degrees(finder.colatitude_recon)

    return locate


def ours(samples, array, **options):
    result = sd.estimate_wideband(samples, array, **{"sample_rate": RATE} | options)
    return result.azimuth, result.elevation


def mean_error(found, truth):
    counted = "" if len(found[0]) == len(truth[0]) else f" ({len(found[0])} sources)"
    return f"{matched_errors(found, truth).mean():.1f}°{counted}"


def talkers():
    for name, array in (
        ("a ring of 4, 3 cm", sd.Array.circular(4, 0.03)),
        ("a ring of 8, 0.1 m", sd.Array.circular(8, 0.1)),
        ("a ring of 8, 0.3 m", sd.Array.circular(8, 0.3)),
        ("a 4 x 4 square", sd.Array.rectangular(4, 4, 0.04)),
    ):
        sound, peer = in_room(array, *TALKERS, 0.3, seconds=2), peer_for("SRP", array, 2, [500, 4000])
        times, answers = race(functools.partial(ours, sound, array), functools.partial(peer, sound), rounds=5)
        errors = "mean error {}; {}".format(*(mean_error(found, TALKERS) for found in answers))
        yield Row(f"Two talkers on {name}; SRP", *times, 3, errors)


def respeaker_race():
    folder = SHARED / "respeaker"
    if not folder.is_dir():
        print("Skipping the ReSpeaker row: its data is absent.")
        return
    array, truths = sd.read_array(folder / "positions.csv"), respeaker_truths()
    recordings = [sd.read(folder / name).samples for name in truths]
    peers = {count: peer_for("NormMUSIC", array, count, [1000, 5000]) for count in (1, 2, 3)}
    pairs = list(zip(recordings, truths.values(), strict=True))
    times, answers = race(
        lambda: [ours(samples, array) for samples in recordings],
        lambda: [peers[truth.shape[1]](samples) for samples, truth in pairs],
        rounds=5,
    )
    errors = [np.mean(np.concatenate(list(map(matched_errors, each, truths.values())))) for each in answers]
    yield Row("The 12 ReSpeaker files, each; NormMUSIC", *times / 12, 3, "mean error {:.1f}°; {:.1f}°".format(*errors))


def large_arrays():
    rng = np.random.default_rng(0)
    array = sd.Array(rng.uniform(-0.4, 0.4, (32, 2)))
    sound = in_room(array, *TALKERS, 0.3, seconds=2)
    (taken,), (found,) = race(functools.partial(ours, sound, array), rounds=3)
    yield Row("Two talkers on 32 microphones; the sound's length", taken, 2.0, 1, mean_error(found, TALKERS))

    frame, age = sd.Array(rng.uniform(-0.5, 0.5, (6, 3))), (np.arange(24_000) % 7000 - 3000) / 96_000
    clicks = np.sin(2 * np.pi * 20_000 * age) * np.exp(-((age / 5e-5) ** 2))
    sound = in_free_space(frame, 220, 20, clicks[None], 96_000, 1500) + 0.02 * rng.normal(size=(6, 24_000))
    (taken,), (found,) = race(functools.partial(ours, sound, frame, sample_rate=96_000, speed=1500), rounds=3)
    yield Row("Clicks on a 1 m hydrophone frame; their length", taken, 0.25, 1, mean_error(found, ([220], [20])))


def hydrophone_scan():
    folder = SHARED / "hydrophones"
    if not folder.is_dir():
        print("Skipping the hydrophones' row: its data is absent.")
        return
    array = sd.read_array(folder / "positions.csv")
    recording = sd.read(sorted(folder.glob("channel*.wav")), array)
    (taken,), (rows,) = race(lambda: list(sd.scan(recording, array, speed=1484)), rounds=1)
    times = np.loadtxt(folder / "knocks.csv", delimiter=",", skiprows=1, usecols=0)
    brief = [row for row in rows if row.end - row.start < 1]
    found = sum(any(row.start - 0.1 < time < row.end + 0.1 for row in brief) for time in times)
    work = "`scan` of the hydrophones with no band; the recording's length"
    yield Row(work, taken, recording.length / recording.sample_rate, 1, f"{len(rows)} rows, with {found} of 12 knocks")


def radio_scan():
    y = np.tile(radio.busy_band(np.random.default_rng(0)).astype(np.complex64), 20)
    (taken,), (rows,) = race(lambda: list(sd.scan(y, radio.RING, sample_rate=radio.RATE, frequency=radio.CARRIER)))
    yield Row("`scan` of 5 x 2.4 MS/s, on two threads; the capture's length", taken, 2.0, 4, f"{len(rows)} rows")


def tracking():
    sound = walking(lambda t: 40 + 29 * t, babble(np.random.default_rng(0), 12))
    sound += 0.03 * np.random.default_rng(1).normal(size=sound.shape)
    (taken,), (blocks,) = race(lambda: list(sd.track(sound, BOARD, sample_rate=RATE, block=0.5)), rounds=3)
    heard = [block for block in blocks if block.labels]
    errors = np.abs([signed(block.result.azimuth[0] - 40 - 29 * (block.time + 0.25)) for block in heard])
    held = np.mean(errors < [2 * block.result.azimuth_std[0] for block in heard])
    labels = len({label for block in heard for label in block.labels})
    accuracy = f"{labels} label, median error {np.median(errors):.1f}°, {held:.0%} within ±2σ"
    yield Row("`track` of a walking talker on seven microphones; the sound's length", taken, 12.0, 5, accuracy)


def srp_phat(array, band, frame=512):
    """As an expert would write it in NumPy: a correlation for each pair, and each direction's lags looked up in it."""
    first, second = np.triu_indices(len(array), 1)
    azimuth, colatitude = (angles.ravel() for angles in np.meshgrid(*HEMISPHERE.values()))
    leads = array.positions @ sd.unit_vector(np.degrees(azimuth), 90 - np.degrees(colatitude)).T / 343
    length = 8 * frame  # lags, finer than the samples
    lags = np.rint((leads[second] - leads[first]) * 8 * RATE).astype(int) % length
    frequencies = np.fft.rfftfreq(frame, 1 / RATE)
    in_band = (band[0] < frequencies) & (frequencies < band[1])

    def locate(samples):
        frames = np.lib.stride_tricks.sliding_window_view(samples, frame, axis=1)[:, :: frame // 2]
        cells = np.fft.rfft(frames * np.hanning(frame))
        cells /= np.abs(cells) + 1e-30
        correlations = np.fft.irfft(np.sum(cells[first] * cells[second].conj(), axis=1) * in_band, length)
        return np.degrees(azimuth[np.take_along_axis(correlations, lags, 1).sum(axis=0).argmax()])

    return locate


def meeting():
    sound, peer = in_room(BOARD, *TALKERS, 0.3, seconds=10), srp_phat(BOARD, (500, 4000))
    times, (blocks, peaks) = race(
        lambda: list(sd.track(sound, BOARD, sample_rate=RATE, block=0.5)),
        lambda: [peer(block) for block in np.split(sound, 20, axis=1)],
        rounds=5,
    )
    found = np.concatenate([block.result.azimuth for block in blocks]), np.array(peaks)
    errors = [np.median(np.abs(signed(own[:, None] - TALKERS[0])).min(axis=1)) for own in found]
    labels = len({label for block in blocks for label in block.labels})
    accuracy = f"{labels} labels, median error {errors[0]:.1f}°; the louder talker alone, {errors[1]:.1f}°"
    yield Row("`track` of two talkers on seven microphones; SRP-PHAT in NumPy", *times, 1 / 9, accuracy)


def aperture():
    """Each run has a new array, so that its grid counts too."""
    rng = np.random.default_rng(1)
    shape, talk = rng.uniform(-0.15, 0.15, (8, 3)), np.array([babble(rng, 2), babble(rng, 2)])

    def run_for(scale):
        sound = in_free_space(sd.Array(scale * shape), *TALKERS, talk) + 0.02 * rng.normal(size=(8, 2 * RATE))
        return lambda: ours(sound, sd.Array(scale * shape + 1e-9 * rng.normal(size=3)), band=(300, 4000))

    runs, peaks = (run_for(10), run_for(1)), []
    times, answers = race(*runs, rounds=3)
    for run in runs:
        tracemalloc.start()
        run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    errors = "mean error {}; {}".format(*(mean_error(found, TALKERS) for found in answers))
    memory = f"; {peaks[0] / peaks[1]:.1f} times the memory{' MISSED' if peaks[0] > 10 * peaks[1] else ''}"
    yield Row("Eight microphones over 3 m, 0.3 to 4 kHz; over 0.3 m", *times, 1 / 10, errors + memory)


RACES = (talkers, respeaker_race, large_arrays, hydrophone_scan, radio_scan, tracking, meeting, aperture)
