"""Default options on sounds other than clean speech."""

import numpy as np
import pytest
from rooms import RATE, babble, in_free_space, in_room
from scenes import codes, misses, warnings
from scipy.signal import resample_poly

import sagedoa as sd

BOARD, RING, LINE = sd.Array.circular(4, 0.032), sd.Array.circular(6, 0.05), sd.Array.linear(4, 0.04)
TIME = np.arange(RATE) / RATE


def heard(rng, array, azimuth, signals, elevation=20, noise=0.05, **medium):
    sound = in_free_space(array, azimuth, elevation, np.atleast_2d(signals), **medium)
    return sound + noise * rng.normal(size=sound.shape)


def estimate(sound, array=BOARD, **options):
    return sd.estimate_wideband(sound, array, **{"sample_rate": RATE} | options)


def burst(rng, decay, length=RATE):
    age = np.arange(length) - length // 3
    return rng.normal(size=length) * (age >= 0) * np.exp(-np.abs(age) / decay)


def test_the_default_band_follows_a_low_tone():
    result = estimate(heard(np.random.default_rng(0), BOARD, 75, np.sin(2 * np.pi * 310 * TIME)))
    assert (result.count, warnings(result)) == (1, set())
    assert abs(result.azimuth[0] - 75) < 3 * result.azimuth_std[0] < 2


def test_the_default_band_follows_high_clicks():
    rng, age = np.random.default_rng(1), (np.arange(48_000) % 9000 - 4000) / 48_000
    frame = sd.Array(rng.uniform(-0.5, 0.5, (5, 3)))
    clicks = np.sin(2 * np.pi * 10_000 * age) * np.exp(-((age / 1e-4) ** 2))
    result = estimate(heard(rng, frame, 220, clicks, rate=48_000, speed=1500), frame, sample_rate=48_000, speed=1500)
    assert result.count == 1
    assert misses(result, 220, 20) < 1


@pytest.mark.parametrize("model", ["auto", "sparse", "joint"])
def test_a_tones_alias_is_named(model):
    result = estimate(heard(np.random.default_rng(2), BOARD, 62, np.sin(2 * np.pi * 5445 * TIME)), model=model)
    assert "grating_lobe" in warnings(result)
    assert misses(result, 62, 20) < 0.5


@pytest.mark.parametrize("model", ["auto", "sparse"])
def test_one_source_means_the_one_with_the_energy(model):
    rng = np.random.default_rng(3)
    sound = heard(rng, BOARD, [50, 170], [30 * burst(rng, 100), 0.3 * rng.normal(size=RATE)])
    assert misses(estimate(sound, sources=1, model=model), 50, 20) < 1
    assert misses(estimate(sound, model=model), [50, 170], 20).max() < 1


@pytest.mark.parametrize("model", ["sparse", "joint"])
def test_a_claps_error_bars_hold(model):
    rng = np.random.default_rng(4)
    results = [estimate(heard(rng, BOARD, 100, 3 * burst(rng, 40)), sources=1, model=model) for _ in range(40)]
    assert 0.5 < np.std([(result.azimuth - 100) / result.azimuth_std for result in results]) < 1.3


def test_bars_include_a_rooms_pull():
    rng, errors, bars = np.random.default_rng(5), [], []
    for array in (BOARD, RING) * 6:
        azimuth, elevation = rng.uniform(20, 340), rng.uniform(10, 50)
        result = estimate(in_room(array, azimuth, elevation, rng.uniform(0.2, 0.5), rng, 2), array)
        errors += [np.abs([result.azimuth[0] - azimuth, result.elevation[0] - elevation])]
        bars += [[result.azimuth_std[0], result.elevation_std[0]]]
    assert (np.array(errors) < 2 * np.array(bars)).mean() >= 0.7
    assert (np.median(bars, axis=0) < 4 * np.median(errors, axis=0)).all()


@pytest.mark.parametrize("model", ["sparse", "joint"])
def test_bars_at_a_lines_end_reach_the_truth(model):
    rng = np.random.default_rng(6)
    for speed in (343, 343, 343, 335):  # the last is cold air, which pins the estimate
        result = estimate(heard(rng, LINE, 3, babble(rng, 1), 0, 0.2, speed=speed), LINE, sources=1, model=model)
        assert abs(result.azimuth[0] - 3) < 3 * result.azimuth_std[0] < 45


@pytest.mark.parametrize("array", [BOARD, LINE, sd.Array(np.random.default_rng(0).uniform(-0.05, 0.05, (5, 3)))])
@pytest.mark.parametrize("fault", ["hiss", "spikes", "copied"])
def test_what_all_channels_share_is_not_passed_off_as_a_source(array, fault):
    rng = np.random.default_rng(7)
    sound = heard(rng, array, 50, babble(rng, 1))
    shared = rng.normal(size=RATE) * (0.3 if fault == "hiss" else 20 * (rng.random(RATE) < 1e-3))
    result = estimate(np.tile(sound[0], (len(array), 1)) if fault == "copied" else sound + shared, array)
    assert "common_signal" in warnings(result)
    assert warnings(estimate(sound, array)) == set()


@pytest.mark.parametrize("side", [0.1, 0.2, 0.25])
def test_one_talker_on_a_triangle_is_one_source_and_one_track(side):
    triangle = sd.Array.circular(3, side / np.sqrt(3))
    sound = in_room(triangle, 198, 9, 0.6, seed=1)
    assert estimate(sound, triangle).count == 1
    assert {
        label for block in sd.track(np.split(sound, 8, 1), triangle, sample_rate=RATE) for label in block.labels
    } == {0}


def test_a_reflection_is_marked_when_asked_for_and_not_counted():
    rng = np.random.default_rng(8)
    talk = babble(rng, 3)
    ripple = 1 + 0.9 * np.cos(2 * np.pi * np.fft.rfftfreq(len(talk), 1 / RATE) / 700)
    paths = np.fft.irfft(np.fft.rfft(talk) * [ripple, 0.8 * (2 - ripple)])
    sound = heard(rng, RING, [60, 150], paths)
    assert estimate(sound, RING).count == 1
    assert sorted(estimate(sound, RING, sources=2).echo_of)[0] == -1 < max(estimate(sound, RING, sources=2).echo_of)


@pytest.mark.parametrize("array", [RING, LINE])
def test_the_joint_model_counts_one_loudspeaker_once(array, monkeypatch):
    monkeypatch.setattr("rooms.babble", lambda rng, seconds: rng.normal(size=seconds * RATE))
    result = estimate(in_room(array, 50, 5, 0.3, seconds=2), array, model="joint")
    assert result.azimuth == pytest.approx([50], abs=3)


@pytest.mark.parametrize("azimuths", [[70], [70, 105], [40, 80, 130]])
def test_steady_sources_need_no_choice_of_model(azimuths):
    rng = np.random.default_rng(9)
    sound = heard(rng, RING, azimuths, rng.normal(size=(len(azimuths), RATE))) * rng.uniform(0.9, 1.1, (6, 1))
    result = estimate(sound, RING)
    assert (np.sort(result.azimuth), warnings(result)) == (pytest.approx(azimuths, abs=1), set())


def test_a_window_of_a_few_crossings():
    rng, errors = np.random.default_rng(10), []
    array, options = (
        sd.Array(rng.uniform(-5000, 5000, (9, 2))),
        {"sample_rate": 20, "band": (0.5, 3), "speed": (3000, 20_000)},
    )
    for _ in range(10):
        waves = heard(rng, array, 130, rng.normal(size=2000), 0, 0.3, rate=20, speed=4000) + 1e4 + np.arange(2000)
        result = estimate(waves[:, 500:740], array, **options)
        assert (result.count, warnings(result)) == (1, set())
        errors.append((result.speed[0] - 4000) / result.speed_std[0])
    assert np.sqrt(np.mean(np.square(errors))) < 1.6
    assert "too_short" in codes(estimate(waves[:, 500:560], array, **options))


def test_swapped_microphones_are_named():
    rng = np.random.default_rng(11)
    result = estimate(heard(rng, RING, 70, babble(rng, 1), noise=0.005)[[0, 3, 2, 1, 4, 5]], RING)
    assert any(note.code == "wiring" and "channels 1 and 3 swapped" in note.message for note in result.notes)


FAST = 48_000


def hissing_talker(rng):
    """Whose fricatives reach far above where a wide array has aliases."""
    voice = resample_poly(babble(rng, 1), 3, 1)
    loudness = np.interp(np.arange(FAST), np.arange(0, FAST + 1, 6000), rng.random(9) * (np.arange(9) % 3 == 0))
    return voice / voice.std() + 2 * loudness * np.diff(rng.normal(size=FAST + 1))


@pytest.mark.parametrize("seed", range(4))
def test_high_frequencies_do_not_outvote_the_band_that_suits_the_array(seed):
    rng, listed = np.random.default_rng(seed), sd.Array.circular(3, 0.115)
    true = sd.Array(listed.positions + rng.normal(size=(3, 3)) * [0.012, 0.012, 0])
    sound = heard(rng, true, [40, 150], [hissing_talker(rng), hissing_talker(rng)], 5, 0.002, rate=FAST)
    assert np.sort(estimate(sound, listed, sample_rate=FAST).azimuth) == pytest.approx([40, 150], abs=10)


@pytest.mark.parametrize("kind", ["tone", "clicks"])
def test_a_sound_that_lies_only_above_that_band_is_found_beside_one_within_it(kind):
    rng, time = np.random.default_rng(12), np.arange(FAST) / FAST
    array = sd.Array(rng.uniform(-0.12, 0.12, (6, 3)))
    envelope = 1 if kind == "tone" else 30 * np.exp(-(((time % 0.3 - 0.1) / 1.5e-4) ** 2))
    fan = 0.3 * resample_poly(rng.normal(size=FAST // 20), 20, 1)
    sound = heard(rng, array, [70, 200], [envelope * np.sin(2 * np.pi * 8100 * time), fan], 10, 0.02, rate=FAST)
    result = estimate(sound, array, sample_rate=FAST)
    assert result.count == 2
    assert misses(result, [70, 200], 10).max() < 1


@pytest.mark.parametrize("reverberation", [0, 0.25])
def test_clicks_beside_a_steady_source_are_counted(reverberation, monkeypatch):
    rng = np.random.default_rng(13)
    sounds = [rng.normal(size=2 * RATE), 6 * rng.normal(size=2 * RATE) * (np.arange(2 * RATE) % 11_000 // 30 == 100)]
    each = iter(sounds)
    monkeypatch.setattr("rooms.babble", lambda rng, seconds: next(each))
    truth = [40, 130], 20
    sound = in_room(RING, *truth, reverberation, seconds=2) if reverberation else heard(rng, RING, truth[0], sounds)
    result = estimate(sound, RING)
    assert result.count == 2
    assert misses(result, *truth).max() < 10


def test_music_beside_a_talker_is_counted():
    rng, time = np.random.default_rng(14), np.arange(3 * RATE) / RATE
    pitches = 330 * 2 ** (rng.integers(0, 12, 7)[(time / 0.45).astype(int)] / 12)
    music = sum(np.sin(2 * np.pi * k * np.cumsum(pitches) / RATE) / k for k in range(1, 8))
    talk = babble(rng, 3)
    result = estimate(heard(rng, RING, [60, 170], [talk / talk.std(), 0.3 * music], noise=0.02), RING)
    assert result.count == 2
    assert misses(result, [60, 170], 20).max() < 3
