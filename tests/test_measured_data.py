"""Recordings with known directions. Their makers are credited in docs/accuracy.md."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from responses import receive
from rooms import RATE, babble
from scenes import SHARED, apart, misses, needs_shared, toward, warned
from scipy.io import loadmat
from scipy.signal import fftconvolve, resample_poly

import sagedoa as sd

pytestmark = needs_shared


def table(name, **options):
    return np.loadtxt(SHARED / name, delimiter=",", skiprows=1, **options)


def lofar(**options):
    covariance, array = (
        sd.Covariance(np.load(SHARED / "lofar/covariance.npy")),
        sd.Array(table("lofar/positions.csv")),
    )
    result = sd.estimate(covariance, array, frequency=68.359375e6, elevation=(0, 90), **options)
    return misses(result, *table("lofar/truth.csv", usecols=(1, 2)).T)


def test_lofar_brightest_sources():
    assert lofar(sources=3)[:2].max() < 1


@pytest.mark.parametrize("model", ["deterministic", "stochastic"])
def test_lofar_finds_the_sun_with_a_variance_for_each_antenna(model):
    assert lofar(sources=5, noise="nonuniform", model=model).max() < 0.7


def test_radar_snapshot():
    y = loadmat(SHARED / "radar/snapshot.mat")["bv_final"].T
    whole = sd.estimate(y, sd.Array.linear(86, 0.5), wavelength=1, sources=2)
    assert_allclose(np.sort(whole.azimuth), [83, 90], atol=0.1, rtol=0)
    assert sd.estimate(y, sd.Array.linear(86, 0.5), wavelength=1).count == 2
    runs = sd.estimate(y[:80].reshape(8, 10, 1), sd.Array.linear(10, 0.5), wavelength=1, sources=2)
    assert np.abs(np.sort(runs.azimuth) - [83, 90]).max() < 1.5


def test_bluetooth_links():
    y, array = np.load(SHARED / "bluetooth/snapshots.npy"), sd.Array(table("bluetooth/positions.csv"))
    result = sd.estimate(y, array, frequency=2.44e9, sources=1)
    errors = apart(toward(result.azimuth[:, 0], result.elevation[:, 0]), toward(*table("bluetooth/truth.csv").T))
    assert np.median(errors) < 8.5


def test_bluetooth_bars_hold_with_default_options():
    y, array = np.load(SHARED / "bluetooth/snapshots.npy"), sd.Array(table("bluetooth/positions.csv"))
    result, truth = sd.estimate(y, array, frequency=2.44e9), table("bluetooth/truth.csv").T
    assert np.median(apart(toward(result.azimuth[:, 0], result.elevation[:, 0]), toward(*truth))) < 8.5
    errors = np.abs((np.array([result.azimuth[:, 0], result.elevation[:, 0]]) - truth + 180) % 360 - 180)
    bars = np.array([result.azimuth_std[:, 0], result.elevation_std[:, 0]])
    assert (errors < 2 * bars).mean(axis=1).min() >= 0.8
    assert (np.median(bars, axis=1) < 3 * np.median(errors, axis=1)).all()
    assert ((errors > 4 * bars).any(axis=0) & ~warned(result)).sum() <= 2


def test_a_routers_antennas_from_every_sixth_angle():
    sweep, rng = np.load(SHARED / "talon/sweep.npz"), np.random.default_rng(0)
    azimuth, a = sweep["azimuth"], sweep["responses"] / np.sqrt(np.mean(np.abs(sweep["responses"]) ** 2, axis=0))
    array = sd.Array.measured(a[:, ::6], azimuth[::6])
    others = np.flatnonzero((np.arange(len(azimuth)) % 6 > 0) & (azimuth < azimuth[::6].max()))
    errors = sd.estimate(a.T[others, :, None], array, sources=1).azimuth[:, 0] - azimuth[others]
    assert np.sqrt(np.mean(errors**2)) < 0.5
    pairs = np.sort(rng.choice(others, (400, 2)))
    pairs = pairs[np.abs(np.diff(azimuth[pairs])[:, 0]) > 15]
    y = np.array([receive(rng, a[:, pair], 10) for pair in pairs])
    result = sd.estimate(y, array)
    assert (np.abs(np.sort(result.azimuth[:, :2]) - np.sort(azimuth[pairs])) < 3).all(axis=1).mean() >= 0.95


def test_a_dummy_head_at_directions_left_out(tmp_path):
    rng, errors = np.random.default_rng(0), []
    with h5py.File(SHARED / "kemar/normal_pinna.sofa") as file, h5py.File(tmp_path / "part.sofa", "w") as part:
        places, impulses = file["SourcePosition"][()], file["Data.IR"][()]
        left_out = (places[:, 1] == 0) & (places[:, 0] % 10 > 0)
        part["SourcePosition"], part["Data.IR"] = places[~left_out], impulses[~left_out]
        part["Data.SamplingRate"] = [44_100]
    array = sd.read_array(tmp_path / "part.sofa")
    for place, ears in zip(
        places[left_out][::5], resample_poly(impulses[left_out][::5], 160, 441, axis=2), strict=True
    ):
        sound = fftconvolve(ears, babble(rng, 1)[None], axes=1)
        result = sd.estimate_wideband(
            sound + 0.03 * sound.std() * rng.normal(size=sound.shape), array, sample_rate=RATE
        )
        errors.append(apart(toward(result.azimuth[0], result.elevation[0]), toward(place[0])))
    assert np.mean(errors) < 2.5


def hydrophones(**options):
    array = sd.read_array(SHARED / "hydrophones/positions.csv")
    return sd.read(sorted(SHARED.glob("hydrophones/channel*.wav")), array, **options), array


def test_a_fishs_knocks_are_placed():
    (recording, array), errors = hydrophones(), []
    samples = recording.samples
    for time, *place in table("hydrophones/knocks.csv", usecols=(0, 1, 2, 3)):
        window = samples[:, round((time - 0.02) * 32_000) :][:, :4480]
        result = sd.estimate_wideband(
            window, array, sample_rate=32_000, band=(100, 1000), speed=1484, distance=(0.3, 10), sources=1
        )
        found = array.positions.mean(axis=0) + result.distance[0] * toward(result.azimuth[0], result.elevation[0])
        errors.append(np.linalg.norm(found - place))
    assert np.median(errors) < 0.35


@pytest.mark.parametrize("snapshots", [slice(None), slice(100), slice(None, None, 8)], ids=["all", "some", "thinned"])
def test_a_hopping_tag_is_one_source_on_twelve_antennas(snapshots):
    rim = [0, 1, 2, 3, 4, 7, 8, 11, 12, 13, 14, 15]
    y, array = np.load(SHARED / "bluetooth/snapshots.npy")[:, rim], sd.Array(table("bluetooth/positions.csv")[rim])
    assert (sd.estimate(y[..., snapshots], array, frequency=2.44e9).count == 1).mean() >= 0.95


@pytest.mark.parametrize("sensors", [2, 3, 4])
def test_a_radar_cell_on_a_few_antennas_gives_its_direction(sensors):
    y = loadmat(SHARED / "radar/snapshot.mat")["bv_final"].T[: 20 * sensors].reshape(20, sensors, 1)
    y = y[np.abs(y).mean(axis=(1, 2)) > np.abs(y).mean()]  # where the two reflectors do not cancel
    result = sd.estimate(y, sd.Array.linear(sensors, 0.5), wavelength=1)
    assert np.abs(result.azimuth[:, 0] - 86.5).max() < 5


def earthquake(stations):
    recording = sd.read(
        SHARED / "yellowknife/waveforms.mseed", sd.read_array(SHARED / "yellowknife/stations.xml"), time=(2268, 2278)
    )
    return recording.samples[stations].astype(float), sd.Array(recording.array.positions[stations])


@pytest.mark.parametrize(
    ("stations", "fault", "left_out"),
    [
        (range(15), "loud", ()),
        ([1, 7, 10, 16], "noise", ()),  # so short a window cannot show which of four it is
        (range(0, 18, 2), "noise", (1,)),
        (range(0, 18, 3), "reversed", (1,)),
        (range(12), "late", (1,)),
    ],
)
def test_an_earthquake_is_found_in_spite_of_a_faulty_station(stations, fault, left_out):
    traces, array = earthquake(list(stations))
    noise = traces[1].std() * np.random.default_rng(0).normal(size=traces.shape[1])
    traces[1] = {"loud": 250 * traces[1], "noise": noise, "reversed": -traces[1], "late": np.roll(traces[1], 8)}[fault]
    result = sd.estimate_wideband(traces, array, sample_rate=20, band=(0.5, 2), speed=(5000, 50_000))
    assert (result.azimuth, result.left_out) == (pytest.approx([144.4], abs=4), left_out)


def test_birds_are_placed_among_their_recorders():
    folder = SHARED / "songs"
    positions = table("songs/positions.csv", usecols=(1, 2, 3))
    sound = np.array([sd.read(folder / f"Ex-{n}.mp3").samples[0, : 7 * 24_000] for n in range(1, 10)])
    misses = []
    for start, end, low, high, *place in table("songs/songs.csv", usecols=range(7)):
        window = sound[:, round((start - 0.2) * 24_000) : round((end + 0.2) * 24_000)]
        options = {"sample_rate": 24_000, "speed": 340, "band": (low, high), "distance": (0, 100)}
        misses.append(np.linalg.norm(sd.estimate_wideband(window, sd.Array(positions), **options).position[0] - place))
    assert np.count_nonzero(np.array(misses) < 3) >= 5
