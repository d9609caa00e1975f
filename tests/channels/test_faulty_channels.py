"""Each kind of fault, through both estimators with default options."""

import json

import numpy as np
import pytest
import soundfile
from command_line import run
from ground import BAROMETERS, infrasound, on_barometers
from numpy.testing import assert_allclose
from radio import CARRIER, arriving, fm, noise
from radio import RATE as RADIO_RATE
from radio import RING as FIVE
from rooms import RATE, babble, in_free_space
from scenes import LINE, RING, codes, draw, gaussian, misses, toward, warnings

import sagedoa as sd
from sagedoa.geometry.array import Traits, described

MICROPHONES = sd.Array.circular(8, 0.05)
FAULTS = {  # what becomes of a channel, and the note
    "zero": (lambda row, rng: 0 * row, "dead_channel"),
    "faint": (lambda row, rng: 1e-3 * rng.permutation(row), "dead_channel"),
    "stuck": (lambda row, rng: np.full_like(row, 3), "dead_channel"),
    "noise": (lambda row, rng: rng.permutation(row), "dead_channel"),
    "loud noise": (lambda row, rng: 30 * rng.permutation(row), "dead_channel"),
    "reversed": (lambda row, rng: -row, "wiring"),
}


def narrowband(y, array=RING, **options):
    return sd.estimate(y, array, wavelength=1, **options)


def wideband(sound, array=MICROPHONES, **options):
    return sd.estimate_wideband(sound, array, sample_rate=RATE, **options)


def talker(array=MICROPHONES):
    rng = np.random.default_rng(0)
    sound = in_free_space(array, 70, 30, babble(rng, 1)[None])
    return sound + 0.02 * rng.normal(size=sound.shape)


ESTIMATORS = pytest.mark.parametrize(
    ("estimate", "make"),
    [(narrowband, lambda: draw(RING, 70, 30, snapshots=500)), (wideband, talker)],
    ids=["narrow", "wide"],
)


@ESTIMATORS
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_channel_is_left_out_and_named(estimate, make, fault):
    data, (change, code) = make(), FAULTS[fault]
    data[5] = change(data[5], np.random.default_rng(1))
    result = estimate(data)
    assert (result.count, result.left_out, warnings(result)) == (1, (5,), {code})
    assert "Channel 5 " in next(note.message for note in result.notes if note.code == code)
    assert misses(result, 70, 30) < 0.5


@ESTIMATORS
def test_the_first_and_last_channels_may_both_be_dead(estimate, make):
    data = make()
    data[[0, 7]] = 0
    result = estimate(data)
    assert (result.count, result.left_out) == (1, (0, 7))
    assert misses(result, 70, 30) < 0.5


@ESTIMATORS
@pytest.mark.parametrize("gains", [{2: 250}, {2: 250, 6: 30}, {1: 8}])
def test_grossly_unequal_levels_are_evened_out(estimate, make, gains):
    data, clean = make(), estimate(make())
    for channel, gain in gains.items():
        data[channel] *= gain
    result = estimate(data)
    assert (result.count, result.left_out, warnings(result)) == (1, (), set())
    assert "unequal_levels" in codes(result)
    assert_allclose([result.azimuth, result.power], [clean.azimuth, clean.power], rtol=0.06)


@ESTIMATORS
def test_constant_channels_give_no_source_and_a_warning(estimate, make):
    for seed in range(20):
        data = make()
        result = estimate(np.repeat(np.random.default_rng(seed).permutation(data[0])[:8, None], data.shape[1], axis=1))
        assert (result.count, len(warnings(result))) == (0, 1)


def test_a_phase_error_on_one_antenna_is_left_out():
    y = draw(LINE, 70, snapshots=500)
    y[1] *= np.exp(1.5j)
    result = narrowband(y, LINE)
    assert (result.left_out, warnings(result)) == ((1,), {"faulty_channel"})
    assert abs(result.azimuth - 70) < 3 * result.azimuth_std < 0.1


def test_paths_that_cancel_at_a_sensor_are_no_fault():
    y = draw(LINE, [60, 100], coherent=True, noise=1e-4, draws=300)
    result = narrowband(y, LINE)
    assert ((result.count == 2).all(), set(result.left_out), warnings(result)) == (True, {()}, set())


@pytest.mark.parametrize("options", [{}, {"noise": "nonuniform"}, {"method": "sage", "start": sd.Start([69], [31])}])
def test_each_problem_of_a_batch_loses_only_its_own_channels(options):
    y = draw(RING, 70, 30, draws=4, snapshots=100)
    y[1, 2] = y[3, 2] = y[3, 4] = 0
    options |= {"history": True, "signals": True}
    batch = narrowband(y, **options)
    assert batch.left_out == ((), (2,), (), (2, 4))
    assert next(note for note in batch.notes if note.code == "dead_channel").problems == (1, 3)
    used = [0, 1, 3, 5, 6, 7]
    alone = narrowband(y[3, used], sd.Array(RING.positions[used]), **options)
    assert_allclose(batch.azimuth[3], alone.azimuth)
    assert_allclose(batch.signals[3], alone.signals)
    assert_allclose(batch.history.azimuth[3, -1], alone.azimuth)
    assert np.isnan(batch.noise[3]).sum() == (2 if "noise" in options else 0)


def test_a_channel_that_cannot_be_spared_is_still_named():
    coupled = described(RING.positions, None, Traits(coupling=np.eye(8, dtype=complex)))
    y = draw(RING, 70, 30)
    y[5] = 0
    result = narrowband(y, coupled)
    assert result.left_out == ()
    assert "but was used" in next(note.message for note in result.notes if note.code == "dead_channel")


def test_the_command_track_and_scan_leave_a_channel_out_too(tmp_path):
    rng = np.random.default_rng(0)
    y = arriving(fm(rng, 60_000), 2e5, 70) + noise(rng, 5, 60_000)
    y[3] = 0
    (found,) = sd.scan(y, FIVE, sample_rate=RADIO_RATE, frequency=CARRIER)
    blocks = sd.track(np.split(y, 3, axis=1), FIVE, frequency=CARRIER)
    for result in (found.result, *(block.result for block in blocks)):
        assert (result.azimuth, result.left_out) == (pytest.approx([70], abs=1), (3,))
    np.save(tmp_path / "y.npy", y)
    printed = run("estimate", tmp_path / "y.npy", "--array", "circular:5:0.25", "--frequency", CARRIER, "--json")
    assert json.loads(printed.stdout)["left_out"] == [3]


@pytest.mark.parametrize("fault", ["misplaced", "late"])
def test_one_station_of_six_that_is_out_of_step_is_left_out(fault):
    rng, outcomes = np.random.default_rng(2), []
    for azimuth in range(10, 360, 35):
        samples, listed = infrasound(rng, BAROMETERS, azimuth), BAROMETERS.copy()
        if fault == "misplaced":
            listed[2] += 30 * toward(azimuth + 20)
        else:
            samples[2] = np.roll(samples[2], 6)
        result = on_barometers(samples, listed)
        outcomes.append(result.left_out == (2,) and misses(result, azimuth) < 1)
    assert np.mean(outcomes) >= 0.8


def test_sound_stations_are_kept():
    rng = np.random.default_rng(3)
    results = [on_barometers(infrasound(rng, BAROMETERS, 100, noise=rng.uniform(0.1, 1.5, (6, 1)))) for _ in range(30)]
    assert sum(bool(result.left_out or warnings(result)) for result in results) <= 1


def test_three_stations_are_enough_beside_one_that_records_only_noise():
    rng = np.random.default_rng(4)
    samples = infrasound(rng, BAROMETERS[:4], 200, noise=0.01)
    samples[1] = 5 * rng.normal(size=600)
    result = on_barometers(samples, BAROMETERS[:4])
    assert (result.azimuth, result.left_out) == (pytest.approx([200], abs=1), (1,))


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_clipped_sound_is_named_in_any_format(subtype, tmp_path):
    sound = talker()
    sound *= 0.9 / np.abs(sound).max()
    for gain, is_clipped in ((1, False), (2.5, True)):
        soundfile.write(tmp_path / "a.wav", np.clip(gain * sound.T, -1, 1), RATE, subtype)
        assert ("clipped" in warnings(wideband(sd.read(tmp_path / "a.wav")))) == is_clipped


def test_clipped_radio_is_named_in_a_batch_a_long_file_and_a_scan(tmp_path, monkeypatch):
    y = draw(RING, 70, 30, snapshots=4000, draws=2)
    y[1] = np.clip(y[1].real, -1.2, 1.2) + 1j * np.clip(y[1].imag, -1.2, 1.2)
    assert next(note for note in narrowband(y).notes if note.code == "clipped").problems == (1,)
    rows = sd.scan(y[1], RING, sample_rate=1e6, frequency=299_792_458)
    assert {"clipped" in codes(row.result) for row in rows} == {True}
    monkeypatch.setattr("sagedoa.io.recordings.recording._BLOCK_VALUES", 8000)
    np.save(tmp_path / "y.npy", np.hstack(y))
    assert "clipped" in warnings(narrowband(sd.read(tmp_path / "y.npy", RING)))


@pytest.mark.parametrize("kind", ["tone", "symbols", "coarse"])
def test_samples_that_repeat_their_peak_are_not_clipped(kind):
    rng, time = np.random.default_rng(0), np.arange(4000)
    signal = {
        "tone": np.exp(2j * np.pi * time / 40),
        "symbols": 1j ** rng.integers(4, size=4000),
        "coarse": gaussian(rng, 4000),
    }
    y = RING.steering(70, 30, wavelength=1)[:, None] * signal[kind]
    assert "clipped" not in codes(narrowband(np.round(3 * y) if kind == "coarse" else np.round(20_000 * y)))


def test_channels_that_are_loud_with_noise_are_all_left_out():
    array, noise = sd.Array.linear(10, 0.5), [1, 1, 32, 1, 1, 100, 1, 1, 56, 1]
    y = sd.simulate(array, [70, 90], wavelength=1, noise=noise, snapshots=200, batch=100, seed=0)
    result = sd.estimate(y, array, wavelength=1, sources=2)
    assert set(result.left_out) <= {(2, 5, 8), ()}
    assert np.sqrt(np.mean((np.sort(result.azimuth) - [70, 90]) ** 2)) < 0.3


def test_paths_that_the_stochastic_model_fits_badly_blame_no_channel():
    rng = np.random.default_rng(0)
    for _ in range(40):
        array, azimuth = sd.Array(np.cumsum(rng.uniform(0.3, 0.7, 10))), rng.uniform(15, 165, 4)
        y = sd.simulate(array, azimuth, wavelength=1, powers=10, correlation=1, snapshots=30, seed=rng)
        result = sd.estimate(y, array, wavelength=1, sources=4, model="stochastic")
        assert not {note.code for note in result.notes} & {"unequal_levels", "faulty_channel"}


def test_a_standing_wave_is_seldom_blamed_on_the_gains():
    """Two paths of one signal make the levels unequal too. Evening them out mends nothing, so it is undone."""
    line, rng, blamed = sd.Array.linear(8, spacing=0.5), np.random.default_rng(0), 0
    for _ in range(30):
        paths = line.steering(rng.uniform(40, 140, 2), wavelength=1) @ [10, 8 * np.exp(2j * np.pi * rng.random())]
        y = np.outer(paths, gaussian(rng, 200)) + gaussian(rng, 8, 200)
        blamed += "unequal_levels" in codes(sd.estimate(y, line, wavelength=1, sources=1))
    assert blamed <= 8
