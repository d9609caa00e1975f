import numpy as np
import pytest
from channels_of_paths import INTEL_TONES, LIGHT, as_packets, response
from numpy.testing import assert_allclose
from scenes import SHARED, codes, gaussian, needs_shared, warnings

import sagedoa as sd

LINE = sd.Array.linear(4, 0.026)
BAND = 5.775e9 + 1.25e6 * np.arange(-32, 32)
AZIMUTH, DELAY, GAINS = np.array([70.0, 120, 45]), np.array([20e-9, 29e-9, 90e-9]), np.array([0.7, 1j, -0.4])
CLEAN = response(LINE, BAND, AZIMUTH, DELAY, GAINS)


def noisy(clean, level=0.03, seed=0):
    return clean + level * gaussian(np.random.default_rng(seed), *clean.shape)


def assert_found(result, azimuth=AZIMUTH, delay=DELAY):
    assert_allclose(result.azimuth, azimuth, atol=1)
    assert_allclose(result.delay, delay, atol=0.3e-9)
    assert warnings(result) == set()


def bound(array, frequencies, truth, noise):
    """From numerical derivatives, for rows of azimuth, elevation, nanoseconds, and the gain's two parts."""

    def mean(values):
        azimuth, elevation, delay, real, imaginary = values.reshape(5, -1)
        gains = (real + 1j * imaginary) * np.exp(2e-9j * np.pi * frequencies.mean() * delay)
        return response(array, frequencies, azimuth, 1e-9 * delay, gains, elevation).ravel()

    slopes = (
        np.array([mean(truth.ravel() + step) - mean(truth.ravel() - step) for step in 1e-6 * np.eye(truth.size)]) / 2e-6
    )
    return np.sqrt(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real / noise).diagonal()).reshape(5, -1)[:3], mean(
        truth.ravel()
    )


def test_errors_meet_the_bound_and_bars_hold():
    array, frequencies = sd.Array.rectangular(3, 3, 0.024), np.linspace(5.2e9, 6.2e9, 24)
    truth = np.array([[40, 75, 250], [30, 45, 55], [4, 4.6, 11], [1, 0, -0.5], [0, 0.8, 0]])
    least, clean = bound(array, frequencies, truth, 0.2**2)
    results = [sd.estimate_paths(noisy(clean.reshape(9, -1), 0.2, seed), array, frequencies) for seed in range(300)]
    assert np.mean([result.count == 3 for result in results]) >= 0.99
    results = [result for result in results if result.count == 3]
    errors = np.array([[one.azimuth, one.elevation, 1e9 * one.delay] for one in results]) - truth[:3]
    bars = np.array([[one.azimuth_std, one.elevation_std, 1e9 * one.delay_std] for one in results])
    assert np.max(np.sqrt(np.mean(errors**2, axis=0)) / least) < 1.2
    assert 0.93 <= np.mean(np.abs(errors) < 2 * bars) <= 0.97


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
def test_without_noise_the_paths_are_exact(scale):
    result = sd.estimate_paths(scale * CLEAN, LINE, BAND)
    assert_allclose(
        [result.azimuth, 1e9 * result.delay, result.power / scale**2],
        [AZIMUTH, 1e9 * DELAY, abs(GAINS) ** 2],
        atol=1e-3,
    )


@pytest.mark.parametrize(
    "frequencies",
    [
        5.775e9 + 312.5e3 * np.r_[-28:-1:2, -1:28:2, 28] * 4,
        np.random.default_rng(0).uniform(5.7e9, 5.85e9, 60),
        5.775e9 + 100e3 * np.arange(500, -500, -1),
        np.r_[BAND, BAND + 160e6],
    ],
)
def test_frequencies_at_any_spacing(frequencies):
    assert_found(sd.estimate_paths(noisy(response(LINE, frequencies, AZIMUTH, DELAY, GAINS)), LINE, frequencies))


def test_a_band_that_is_a_fifth_of_the_carrier_on_a_long_line():
    line, frequencies = sd.Array.linear(48, 0.0045), np.linspace(27e9, 33e9, 120)
    delay = np.array([3e-9, 3.1e-9, 9e-9])
    assert_found(
        sd.estimate_paths(noisy(response(line, frequencies, [25, 140, 90], delay, GAINS), 1), line, frequencies),
        [25, 140, 90],
        delay,
    )


def test_sound_has_its_own_speed_and_unit():
    frequencies = np.linspace(3000, 6000, 100)
    result = sd.estimate_paths(response(LINE, frequencies, [60], 0.012, [1], speed=343), LINE, frequencies, speed=343)
    assert (result.delay, "Delay (ms)" in repr(result)) == (pytest.approx([0.012]), True)


def test_packets_are_aligned_and_give_relative_delays():
    rng, line = np.random.default_rng(1), sd.Array.linear(3, 0.026)
    azimuth, delay = [65, 120, 35, 95], 1e-9 * np.array([-10, 8, 40, 80])
    packets = noisy(as_packets(rng, response(line, INTEL_TONES, azimuth, delay, [0.7, 1j, -0.5, 0.3]), INTEL_TONES, 20))
    result = sd.estimate_paths(packets, line, INTEL_TONES)
    assert_found(result, azimuth, delay - delay[0] + result.delay[0])
    assert ("relative_delays" in codes(result), result.noise) == (True, pytest.approx(0.03**2, rel=0.3))
    packets[::2, 1] *= 1j
    assert "unsteady" in warnings(sd.estimate_paths(packets, line, INTEL_TONES))


def test_a_range_picks_among_the_delays_that_are_alike():
    late = noisy(response(LINE, BAND, AZIMUTH, DELAY + 1.6e-6, GAINS))
    assert_found(sd.estimate_paths(late, LINE, BAND))
    assert "800 ns" in sd.estimate_paths(late, LINE, BAND).notes[-1].message
    assert_found(sd.estimate_paths(late, LINE, BAND, delay=(1.5e-6, 1.9e-6)), delay=DELAY + 1.6e-6)
    assert "delay_aliases" in warnings(sd.estimate_paths(late, LINE, BAND, delay=(0, 2e-6)))


def test_noise_alone_seldom_gives_a_path():
    counts = [sd.estimate_paths(noisy(0 * CLEAN, 1, seed), LINE, BAND, false_alarm=0.1).count for seed in range(300)]
    assert 0.03 < np.mean(np.greater(counts, 0)) < 0.16


def test_a_faint_path_is_found_in_clean_data():
    gains = [1, 0.01j, 0.003]
    assert_found(sd.estimate_paths(noisy(response(LINE, BAND, AZIMUTH, DELAY, gains), 1e-4), LINE, BAND))


@pytest.mark.parametrize("seed", range(4))
def test_mismatch_and_ripple_give_no_path_before_the_first(seed):
    rng, line, frequencies = np.random.default_rng(seed), sd.Array.linear(16, 0.005), np.linspace(28e9, 29e9, 101)
    ripple = np.cos(2 * np.pi * (frequencies * 2e-9 + rng.random((16, 1)))) * gaussian(rng, 16, 1) + np.cos(
        2 * np.pi * frequencies * 3e-9
    )
    flawed = response(line, frequencies, AZIMUTH, DELAY / 2, GAINS) * (1 + 0.1 * gaussian(rng, 16, 1) + 0.05 * ripple)
    assert_found(sd.estimate_paths(noisy(flawed, 1e-3), line, frequencies), delay=DELAY / 2)


def test_calibrations_tables_and_sectors():
    gains = np.array([1, 0.8j, -1.2, 0.9])
    assert_found(sd.estimate_paths(noisy(gains[:, None] * CLEAN), sd.Array(LINE.positions, gains), BAND))
    angles = np.arange(20, 161, 2)
    table = sd.Array.measured(LINE.steering(angles, wavelength=LIGHT / BAND.mean()), angles)
    assert_allclose(sd.estimate_paths(noisy(CLEAN), table, BAND).azimuth, AZIMUTH, atol=1)
    assert_found(sd.estimate_paths(noisy(CLEAN), LINE, BAND, azimuth=(180, 360)), 360 - AZIMUTH)
    assert "edge" in warnings(sd.estimate_paths(noisy(CLEAN), LINE, BAND, azimuth=(75, 170)))


def test_doubts_are_said():
    wide = sd.Array.linear(4, 0.06)
    assert "grating_lobe" in warnings(sd.estimate_paths(noisy(response(wide, BAND, [60], 2e-8, [1])), wide, BAND))
    assert "not_significant" in warnings(sd.estimate_paths(noisy(CLEAN), LINE, BAND, sources=4))
    decaying = response(LINE, BAND, [70, 120, 45, 90], 1e-9 * np.array([20, 50, 90, 140]), [1, 0.6, 0.4, 0.2])
    assert "conjugate" in warnings(sd.estimate_paths(noisy(decaying).conj(), LINE, BAND))


def test_nulls_are_left_out():
    packets = noisy(np.array([CLEAN] * 3))
    packets[..., :3], packets[..., 30], packets[0, 1, 7], packets[:, 3] = 0, np.nan, np.nan, 0
    result = sd.estimate_paths(packets, LINE, BAND)
    assert_allclose(result.azimuth, AZIMUTH, atol=1)
    assert (result.left_out, {"dead_channel", "skipped"} <= codes(result)) == ((3,), True)


def test_locate_takes_the_first_path():
    stations = [sd.Station([0, 0]), sd.Station([10, 0])]
    seen = [
        sd.estimate_paths(noisy(response(LINE, BAND, [first, 100, 20], DELAY, GAINS)), LINE, BAND)
        for first in (45, 135)
    ]
    (fix,) = sd.locate(stations, seen)
    assert_allclose(abs(fix.position[:2]), [5, 5], atol=0.1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frequencies": BAND / 1e9}, "not in GHz"),
        ({"frequencies": BAND - BAND.mean()}, "carrier added"),
        ({"frequencies": BAND[1:]}, "63 frequencies"),
        ({"frequencies": BAND.repeat(2)[:64]}, "twice"),
        ({"responses": CLEAN.T}, "swap its last two axes"),
        ({"responses": abs(CLEAN)}, "no phase"),
        ({"responses": CLEAN * np.nan}, "NaN and zeros"),
        ({"delay": (0, 200)}, "in seconds"),
        ({"delay": 1e-8}, "low, high"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(sd.InputError, match=cause):
        sd.estimate_paths(**{"responses": CLEAN, "array": LINE, "frequencies": BAND} | changes)


@needs_shared
def test_measured_wifi():
    csi = np.load(SHARED / "wifi/csi.npz")
    for packets in (csi["responses"], *csi["other_streams"]):
        result = sd.estimate_paths(packets, sd.Array.linear(4, float(csi["spacing"])), csi["frequencies"])
        assert 68 < result.azimuth[0] < 86
        assert result.power.max() < 2 * np.mean(np.abs(packets) ** 2)
