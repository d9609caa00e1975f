import csv

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose
from rooms import RATE, babble, in_free_space, in_room
from scenes import SHARED, codes, gaussian, misses, needs_shared, toward

import sagedoa as sd
from sagedoa.likelihood.fit import differentiate, evaluate
from sagedoa.search.newton import _advance
from sagedoa.wideband.analysis import analyse
from sagedoa.wideband.models.sparse import SparseModel
from sagedoa.wideband.spectra.opening import Setting

both = pytest.mark.parametrize("model", ["sparse", "joint"])
RING = sd.Array.circular(6, 0.05)
CLUSTER = sd.Array(np.random.default_rng(0).uniform(-0.06, 0.06, (6, 3)))


def talkers(array, azimuth, elevation, seed=0, seconds=2, noise=0.02):
    rng = np.random.default_rng(seed)
    sound = in_free_space(array, azimuth, elevation, np.array([babble(rng, seconds) for _ in azimuth]))
    return sound + noise * rng.normal(size=sound.shape)


@both
@pytest.mark.parametrize(
    ("array", "azimuth", "elevation"),
    [
        (sd.Array.linear(4, 0.04), [52.3, 111.7], 0),
        (RING, [359.6, 140.2], [23.4, 61.8]),
        (CLUSTER, [77.7, 250.1], [-40.4, 12.3]),
    ],
)
def test_true_time_delays_give_answers_off_the_grid(array, azimuth, elevation, model):
    result = sd.estimate_wideband(talkers(array, azimuth, elevation), array, sample_rate=RATE, model=model)
    assert result.count == 2
    assert misses(result, azimuth, elevation).max() < 0.4
    assert result.converged
    assert codes(result) <= {"mirror"}


@both
def test_sonar_power_and_scale(model):
    rng, array = np.random.default_rng(0), sd.Array.linear(8, 0.1)
    sound = in_free_space(array, [63], 0, 3 * rng.normal(size=(1, 48_000)), 48_000, 1500) + 0.1 * rng.normal(
        size=(8, 48_000)
    )
    options = {"sample_rate": 48_000, "speed": 1500, "band": (2000, 8000), "model": model}
    for factor in (1e-12, 1, 1e12):
        result = sd.estimate_wideband(sound * factor, array, **options)
        assert_allclose(result.azimuth, [63], atol=0.02)
        assert_allclose(result.power, [9 * factor**2 * 6000 / 24_000], rtol=0.05)
    assert_allclose(sd.estimate_wideband((1000 * sound).astype(np.int16), array, **options).azimuth, [63], atol=0.02)


@both
def test_complex_baseband_about_a_carrier(model):
    rng, array, carrier, rate = np.random.default_rng(0), sd.Array.circular(7, 1.5), 100e6, 40e6
    lead = array.positions @ toward(200, 35) / 299_792_458
    y = np.fft.ifft(gaussian(rng, 8192) * np.exp(2j * np.pi * np.outer(lead, carrier + np.fft.fftfreq(8192, 1 / rate))))
    result = sd.estimate_wideband(
        y + 1e-3 * gaussian(rng, 7, 8192), array, sample_rate=rate, frequency=carrier, model=model
    )
    assert result.count == 1
    assert misses(result, 200, 35) < 0.1


@both
def test_silence_and_noise_give_no_sources(model):
    for sources in ("auto", 2):
        result = sd.estimate_wideband(np.zeros((6, 8000)), RING, sample_rate=RATE, sources=sources, model=model)
        assert (result.count, codes(result)) == (0, {"no_sources"})
    for seed in range(10):
        hiss = np.random.default_rng(seed).normal(size=(6, 2000 * (seed + 1))) + 5
        assert sd.estimate_wideband(hiss, RING, sample_rate=RATE, model=model).count == 0
    assert "not_significant" in codes(sd.estimate_wideband(hiss, RING, sample_rate=RATE, sources=1, model=model))


@both
def test_error_bars_are_honest(model):
    scores = []
    for seed in range(60):
        sound = talkers(RING, [100], [35], seed, seconds=1, noise=0.5)
        result = sd.estimate_wideband(sound, RING, sample_rate=RATE, sources=1, model=model)
        scores += [(result.azimuth - 100) / result.azimuth_std, (result.elevation - 35) / result.elevation_std]
    assert np.mean(np.abs(scores) < 1.96) >= 0.88
    assert 0.7 < np.std(scores) < 1.4


@pytest.mark.parametrize(
    ("array", "azimuth", "elevation", "reverberation", "limit"),
    [
        (RING, [15, 130, 255], [10, 40, 25], 0.3, 3),
        (RING, [300, 75], [30, 20], 0.6, 6),
        (CLUSTER, [20, 110, 215, 290], [-20, 35, 5, 50], 0.6, 3),
        (sd.Array.linear(4, 0.04), [55, 120], 0, 0.4, 3),
        (sd.Array.circular(8, 0.15), [165], [15], 0.6, 2),
        (sd.Array.circular(3, 0.04), [25, 115, 200, 295], [30, 40, 25, 35], 0.2, 6),
    ],
)
def test_simulated_rooms(array, azimuth, elevation, reverberation, limit):
    result = sd.estimate_wideband(in_room(array, azimuth, elevation, reverberation), array, sample_rate=RATE)
    assert result.count == len(azimuth)
    assert misses(result, azimuth, elevation).mean() < limit


@needs_shared
@pytest.mark.parametrize(("band", "limits"), [((1000, 5000), [1.6, 1.7, 2.5]), (None, [0.6, 1.2, 1.8])])
def test_respeaker_recordings(band, limits):
    folder = SHARED / "respeaker"
    array, rows = (
        sd.read_array(folder / "positions.csv"),
        list(csv.reader((folder / "truth.csv").read_text().splitlines())),
    )
    for count, limit in enumerate(limits, 1):
        errors = []
        for file in folder.glob(f"{count}src*.wav"):
            truth = np.array([row[1:] for row in rows if row[0] == file.name], float).T
            result = sd.estimate_wideband(sd.read(file), array, band=band)
            assert result.count == count
            errors += [*misses(result, *truth)]
        assert len(errors) == 4 * count
        assert np.mean(errors) <= limit


def test_a_long_recording_is_thinned_in_blocks_and_keeps_a_short_event(tmp_path, monkeypatch):
    monkeypatch.setattr("sagedoa.wideband.spectra.transform._MOST_VALUES", 1 << 18)
    monkeypatch.setattr("sagedoa.io.recordings.recording._BLOCK_VALUES", 100_000)
    sound = 1e-3 * np.random.default_rng(0).normal(size=(6, 30 * RATE))
    sound[:, 20 * RATE : 22 * RATE] += 0.1 * talkers(RING, [200], [30], noise=0)
    soundfile.write(tmp_path / "a.flac", sound.T, RATE)
    result = sd.estimate_wideband(sd.read(tmp_path / "a.flac"), RING)
    assert misses(result, 200, 30) < 0.5
    assert "thinned" in codes(result)


def test_channel_faults_are_noted():
    sound = talkers(RING, [100], [30])
    sound[1], sound[4] = 0, sound[3]
    assert {"dead_channel", "duplicate_channel"} <= codes(
        sd.estimate_wideband(sound, RING, sample_rate=RATE, sources=1)
    )


def test_mixtures_gradient_and_hessian():
    sound = talkers(CLUSTER, [70, 120], [10, -30], seconds=0.2, noise=0.3)
    space, spectra = analyse(sound, CLUSTER, Setting(RATE, (2000, 2100)))
    model = SparseModel(space, spectra, 2)
    model.fitted(toward([70, 120], [10, -30]) @ space.region.axes.T, None, 1.0)
    start = model.fit._replace(directions=toward([74, 115], [14, -27]) @ space.region.axes.T)

    def cost(step):
        _advance(space.bounds, start, 2, 4, step, 1.0, model.fit)
        return evaluate(model.kernel_model, model.fit, 2)

    steps, gradient, hessian = 1e-4 * np.eye(4), np.zeros(4), np.zeros((4, 4))
    cost(np.zeros(4))
    differentiate(model.kernel_model, space.bounds, model.fit, 2, gradient, hessian)
    curves = [[(cost(s + t) - cost(s - t) - cost(t - s) + cost(-s - t)) / 4e-8 for t in steps] for s in steps]
    assert_allclose(gradient, [(cost(s) - cost(-s)) / 2e-4 for s in steps], rtol=1e-4)
    assert_allclose(hessian, curves, atol=1e-4 * np.abs(curves).max())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": np.ones((4000, 6))}, r"samples\.T"),
        ({"samples": np.full((6, 4000), np.nan)}, "NaN"),
        ({"samples": np.ones((6, 10))}, "too few"),
        ({"sample_rate": None}, "sample rate is missing"),
        ({"band": (1000, 9000)}, "0 to 8000 Hz"),
        ({"band": (5000, 1000)}, "upward"),
        ({"frequency": 1000}, "these are real"),
        ({"model": "joint", "sources": 6}, "model='sparse'"),
        ({"model": "dense"}, "choose from"),
        ({"array": sd.Array.circular(6, 5000), "band": (1000, 5000)}, "metres"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(sd.InputError, match=message):
        sd.estimate_wideband(**{"samples": np.ones((6, 4000)), "array": RING, "sample_rate": RATE} | change)


@both
@pytest.mark.parametrize("hertz", [[440], [1013], [700, 1400, 2100], [3000]])
@pytest.mark.parametrize("noise", [0, 0.01, 0.3])
def test_tones(model, hertz, noise):
    tone = np.sin(2 * np.pi * np.outer(hertz, np.arange(RATE)) / RATE).sum(axis=0, keepdims=True)
    sound = in_free_space(RING, 70, 30, tone) + noise * np.random.default_rng(0).normal(size=(6, RATE))
    result = sd.estimate_wideband(sound, RING, sample_rate=RATE, model=model, sources="auto" if noise < 0.1 else 1)
    assert result.count == 1
    assert misses(result, 70, 30) < (0.3 if noise < 0.1 else 6)


@both
def test_a_tone_outside_the_band_is_no_source_and_the_band_is_named(model):
    sound = in_free_space(RING, 70, 30, np.sin(2 * np.pi * 300 * np.arange(RATE)[None] / RATE))
    sound += 1e-3 * np.random.default_rng(0).normal(size=sound.shape)
    result = sd.estimate_wideband(sound, RING, sample_rate=RATE, model=model, band=(343, 6860))
    assert result.count == 0
    assert "from 343 to 6860 Hz" in result.notes[0].message


def hiss_from(azimuth, seed=0, noise=0.01):
    rng = np.random.default_rng(seed)
    return in_free_space(RING, azimuth, 20, rng.normal(size=(len(azimuth), RATE))) + noise * rng.normal(size=(6, RATE))


@both
def test_a_clean_steady_source_is_one_source_with_short_bars(model):
    for seed in range(8):
        result = sd.estimate_wideband(hiss_from([70], seed, 1e-3 * seed), RING, sample_rate=RATE, model=model)
        assert (result.count, codes(result)) == (1, {"mirror"})
        assert max(*result.azimuth_std, *result.elevation_std) < 0.1


def test_steady_sources_are_sent_to_the_joint_model():
    assert "steady" in codes(sd.estimate_wideband(hiss_from([70, 100]), RING, sample_rate=RATE, model="sparse"))
    joint = sd.estimate_wideband(hiss_from([70, 100]), RING, sample_rate=RATE)
    assert_allclose(np.sort(joint.azimuth), [70, 100], atol=0.1)
    assert codes(joint) == {"mirror"}


@both
def test_a_wrong_setup_is_noted(model):
    sound, options = hiss_from([70]), {"sample_rate": RATE, "model": model}
    assert "poor_fit" in codes(sd.estimate_wideband(sound[[0, 2, 1, 3, 5, 4]], RING, **options))
    assert "outside_sector" in codes(sd.estimate_wideband(sound, RING, azimuth=(150, 250), **options))
    assert "low_band" in codes(sd.estimate_wideband(sound, sd.Array.circular(6, 5), **options))


@both
def test_a_few_frames_have_honest_error_bars(model):
    options = {"sample_rate": RATE, "sources": 1, "model": model}
    results = [sd.estimate_wideband(hiss_from([70], seed, 0.3)[:, :1030], RING, **options) for seed in range(40)]
    assert 0.6 < np.std([(result.azimuth - 70) / result.azimuth_std for result in results]) < 1.3


def test_an_estimate_on_the_sectors_edge_is_noted():
    for sector, expected in (((73, 120), True), ((40, 120), False)):
        result = sd.estimate_wideband(hiss_from([70]), RING, sample_rate=RATE, sources=1, azimuth=sector)
        assert ("edge" in codes(result)) == expected


def test_grating_lobes_are_noted_where_the_band_is_too_narrow_to_rule_them_out():
    line = sd.Array.linear(4, 0.1)
    sound = in_free_space(line, [50], 0, np.random.default_rng(0).normal(size=(1, RATE)))
    for band, expected in (((4000, 4200), True), ((500, 4200), False)):
        result = sd.estimate_wideband(sound, line, sample_rate=RATE, sources=1, band=band)
        assert ("grating_lobe" in codes(result)) == expected
