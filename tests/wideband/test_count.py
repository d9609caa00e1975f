"""Sources that are steady, brief or drowned; echoes that are none; and each source's power."""

import numpy as np
import pytest
from captures import kraken_frame
from numpy.testing import assert_allclose
from radio import RING, arriving, narrowed, noise
from rooms import BOARD, RATE, babble, in_free_space, in_room
from scenes import codes, misses, warnings
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import sagedoa as sd

SEEDS = pytest.mark.parametrize("seed", range(3))
TIME = np.arange(2 * RATE) / RATE


def band_noise(rng, length, low, high, rate=RATE):
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=length)) * ((frequencies > low) & (frequencies < high)), length)
    return noise / noise.std()


def estimate(rng, array, azimuths, signals, elevation=20, **options):
    sound = in_free_space(array, azimuths, elevation, np.array(signals))
    return sd.estimate_wideband(sound + 0.05 * rng.normal(size=sound.shape), array, sample_rate=RATE, **options)


def on_hydrophones(rng, azimuths, signals):
    line = sd.Array.linear(24, 1.4)
    sound = in_free_space(line, azimuths, 0, np.array(signals), 2000, 1500)
    return sd.estimate_wideband(sound + 0.7 * rng.normal(size=sound.shape), line, sample_rate=2000, speed=1500)


@SEEDS
def test_a_quiet_ship_under_a_loud_one(seed):
    rng = np.random.default_rng(seed)
    result = on_hydrophones(rng, [70, 110], [level * band_noise(rng, 6000, 50, 600, 2000) for level in (1, 0.2)])
    assert_allclose(result.azimuth, [70, 110], atol=0.3)
    assert_allclose(10 * np.log10(result.power), [0, -14], atol=1)


@pytest.mark.parametrize("delay", [5, 150, 1500])
def test_a_ships_echo_is_no_second_ship_however_late(delay):
    rng = np.random.default_rng(delay)
    ship = band_noise(rng, 16_000, 50, 600, 2000)
    assert_allclose(on_hydrophones(rng, [70, 110], [ship, 0.4 * np.roll(ship, delay)]).azimuth, [70], atol=0.3)


@SEEDS
def test_tones_beside_a_louder_noise(seed):
    rng = np.random.default_rng(seed)
    tones = sum(np.sin(2 * np.pi * 530 * k * TIME + k) for k in (1, 2, 3)) / 3
    result = estimate(rng, BOARD, [40, 150], [band_noise(rng, len(TIME), 100, 6000), tones])
    assert_allclose(result.azimuth, [40, 150], atol=1)


@SEEDS
def test_two_knocks_in_a_quarter_of_a_second(seed):
    rng, age = np.random.default_rng(seed), np.arange(4000) - np.c_[[900, 2700]]
    knocks = np.c_[[3, 2]] * rng.normal(size=age.shape) * (age >= 0) * np.exp(-abs(age) / 30)
    assert_allclose(np.sort(estimate(rng, BOARD, [40, 130], knocks, band=(500, 2500)).azimuth), [40, 130], atol=3)


@pytest.mark.parametrize("model", ["sparse", "joint"])
def test_powers_are_right_under_either_model(model):
    rng = np.random.default_rng(0)
    voices = np.array([babble(rng, 2) for _ in range(3)])
    is_in_band = np.abs(np.fft.rfftfreq(2 * RATE, 1 / RATE) - 3000) < 2400
    voices = np.fft.irfft(np.fft.rfft(voices) * is_in_band)
    voices *= np.c_[[1, 0.5, 0.25]] / voices.std(axis=1, keepdims=True)
    result = estimate(rng, BOARD, [200, 80, 320], voices, band=(500, 5500), model=model)
    assert_allclose(result.azimuth, [200, 80, 320], atol=1)
    assert_allclose(10 * np.log10(result.power), [0, -6, -12], atol=0.7)


def test_power_counts_the_bins_and_frames_that_were_passed_over(monkeypatch):
    monkeypatch.setattr("sagedoa.wideband.spectra.transform._MOST_BINS", 50)
    monkeypatch.setattr("sagedoa.wideband.spectra.transform._MOST_VALUES", 1)
    rng = np.random.default_rng(1)
    sound = band_noise(rng, 8 * RATE, 600, 6000) * np.tile([0.2, 0.2, 0.2, 2], 125).repeat(256)
    result = estimate(rng, BOARD, [70], [sound], band=(400, 6500))
    assert "thinned" in codes(result)
    assert_allclose(result.power, [sound.var()], rtol=0.15)


def test_noise_alone_is_a_source_at_about_the_stated_rate():
    rng, array = np.random.default_rng(2), sd.Array.circular(4, 0.04)
    draws = (rng.normal(size=(4, 2000)) for _ in range(300))
    counts = [sd.estimate_wideband(noise, array, sample_rate=RATE, false_alarm=0.1).count for noise in draws]
    assert 0.04 < np.mean(np.array(counts) > 0) < 0.14
    with pytest.raises(sd.InputError, match="false_alarm"):
        sd.estimate_wideband(np.ones((4, 2000)), array, sample_rate=RATE, false_alarm=2)


def test_sound_from_all_around_is_no_source():
    rng, heights = np.random.default_rng(3), 1 - (2 * np.arange(200) + 1) / 200
    waves = rng.normal(size=(200, RATE))
    assert estimate(rng, BOARD, 137.508 * np.arange(200), waves, np.degrees(np.arcsin(heights))).count == 0


@pytest.mark.parametrize("spacing", [0.57, 0.85, 0.92, 1.3])
def test_a_tones_alias_on_a_pair_is_named(spacing):
    rng = np.random.default_rng(4)
    for hertz in (1277, 2279, 2958):
        pair = sd.Array.linear(2, spacing * 343 / hertz)
        assert "grating_lobe" in warnings(estimate(rng, pair, 25, [np.sin(2 * np.pi * hertz * TIME)], 0))


@pytest.mark.parametrize("sensors", [16, 32])
def test_a_talker_close_to_a_long_line_is_named_as_near(sensors):
    line = sd.Array.linear(sensors, 0.06 * 32 / sensors)
    result = sd.estimate_wideband(in_room(line, 75, 0, 0.3, seconds=1), line, sample_rate=RATE)
    (note,) = (note for note in result.notes if note.code == "near_source")
    assert "about 1.5 m" in note.message
    assert not codes(result) & {"wiring", "faulty_channel"}


@pytest.mark.parametrize("sector", [(30, 90), (-60, 40)])
def test_a_stronger_source_outside_the_sector_is_named_and_makes_none_within_it(sector):
    result = sd.estimate_wideband(in_room(BOARD, 190, 10, 0.4, seconds=2), BOARD, sample_rate=RATE, azimuth=sector)
    assert (result.count, warnings(result)) == (0, {"outside_sector"})
    assert "azimuth 19" in result.notes[0].message or "azimuth 18" in result.notes[0].message


@pytest.mark.parametrize(
    ("array", "inside", "sector"), [(BOARD, -20, (-50, 30)), (sd.Array.linear(8, 0.04), 300, (270, 330))]
)
def test_a_source_in_the_sector_is_found_under_a_louder_one_outside(array, inside, sector):
    rng = np.random.default_rng(5)
    signals = [level * band_noise(rng, RATE, 300, 6000) for level in (0.3, 1)]
    result = estimate(rng, array, [inside, 140], signals, 0, azimuth=sector)
    assert_allclose(result.azimuth, [inside], atol=0.3)
    assert ("outside_sector" in codes(result), warnings(result)) == (True, set())


@pytest.mark.parametrize("recorded", ["ambix", "fuma", "n3d"])
def test_the_other_ambisonic_convention_is_named(recorded):
    rng = np.random.default_rng(6)
    responses = sd.Array.ambisonic(1, recorded).steering(rng.uniform(0, 360, 30), rng.uniform(-60, 60, 30)).real
    talk = babble(rng, 1)
    paths = np.array([talk, *(0.12 * np.roll(talk, delay) for delay in rng.integers(100, 2000, 29))])
    sound = responses @ paths + 0.01 * rng.normal(size=(4, RATE))
    for stated in {"ambix", recorded, "fuma" if recorded == "ambix" else "ambix"}:
        notes = sd.estimate_wideband(sound, sd.Array.ambisonic(1, stated), sample_rate=RATE).notes
        named = [note.message for note in notes if note.code == "convention"]
        assert len(named) == (stated != recorded)
        assert all(f"ambisonic:1:{recorded}" in message for message in named)


@pytest.mark.parametrize("azimuth", [0, 93, 181])
def test_microphones_on_a_rigid_sphere_are_not_blamed(azimuth):
    rng, ring = np.random.default_rng(7), sd.Array.circular(8, 0.045)
    ka = np.maximum(2 * np.pi * np.fft.rfftfreq(RATE, 1 / RATE) * 0.045 / 343, 0.02)
    cosines = ring.positions @ sd.unit_vector(azimuth, 5) / 0.045
    modes = ((n, spherical_jn(n, ka, True) - 1j * spherical_yn(n, ka, True)) for n in range(20))
    pressure = sum((2 * n + 1) * 1j ** (n - 1) / (ka**2 * h) * eval_legendre(n, cosines)[:, None] for n, h in modes)
    sound = np.fft.irfft(np.fft.rfft(rng.normal(size=RATE)) * pressure) + 0.03 * rng.normal(size=(8, RATE))
    result = sd.estimate_wideband(sound, ring, sample_rate=RATE)
    assert misses(result, azimuth, result.elevation[0]) < 3
    assert "rigid_body" in codes(result)
    assert not codes(result) & {"wiring", "faulty_channel", "near_source"}


def test_radio_with_a_stated_carrier_gets_no_warning_that_is_meant_for_sound(tmp_path):
    rng = np.random.default_rng(8)
    wide = sd.Array(20 * RING.positions)
    y = arriving(narrowed(rng, 8192, 2e6), 0, 50, array=wide) + 0.1 * noise(rng, 5, 8192)
    (tmp_path / "a.iqf").write_bytes(kraken_frame(y, frequency=433.92e6))
    assert "low_band" not in codes(sd.estimate_wideband(sd.read(tmp_path / "a.iqf"), wide))
