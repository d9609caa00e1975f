import re

import numpy as np
import pytest
from command_line import run
from numpy.testing import assert_allclose
from responses import cardioids, dipole_coupling
from responses import receive as through
from scenes import LINE, RING, draw, gaussian, misses, response, warnings

import sagedoa as sd


def random_gains(rng, sensors):
    return 10 ** (rng.uniform(-3, 3, sensors) / 20) * np.exp(2j * np.pi * rng.random(sensors))


def receive(gains, array, azimuth, elevation, *, noise, noise_is_amplified, seed, **scene):
    variances = noise if noise_is_amplified else noise / np.abs(gains) ** 2
    return gains[:, None] * draw(array, azimuth, elevation, noise=variances, seed=seed, **scene)


@pytest.mark.parametrize("noise_is_amplified", [True, False])
@pytest.mark.parametrize("array", [LINE, RING], ids=["line", "ring"])
def test_one_pilot_brings_a_second_source_within_its_error_bars(array, noise_is_amplified):
    rng, scores, up = np.random.default_rng(0), [], 30 * (array is RING)
    for seed in range(200):
        gains, receiver = (random_gains(rng, len(array)), {"noise": 1, "noise_is_amplified": noise_is_amplified})
        pilot = receive(gains, array, 100, up, powers=100, snapshots=500, seed=seed, **receiver)
        scene = receive(gains, array, 55, up, powers=3, snapshots=100, seed=1000 + seed, **receiver)
        result = sd.estimate(scene, sd.calibrate(pilot, array, 100, up, wavelength=1), wavelength=1, sources=1)
        scores.append(abs(result.azimuth[0] - 55) / result.azimuth_std[0])
    assert np.mean(np.array(scores) < 1.96) > 0.9
    assert misses(sd.estimate(scene, array, wavelength=1, sources=1), 55, up) > 2


@pytest.mark.parametrize("noise_is_amplified", [True, False])
def test_gains_from_several_weak_pilots_are_unbiased(noise_is_amplified):
    gains, azimuths = random_gains(np.random.default_rng(1), 8), [10, 130, 250]
    pilots = [
        receive(gains, RING, azimuth, 20, noise=2, noise_is_amplified=noise_is_amplified, snapshots=length, seed=length)
        for azimuth, length in zip(azimuths, [20_000, 30_000, 50_000], strict=True)
    ]
    pilots[1] = sd.Covariance(pilots[1] @ pilots[1].conj().T, 30_000)
    expected = gains * np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(np.abs(gains) ** 2))
    assert_allclose(sd.calibrate(pilots, RING, azimuths, 20, wavelength=1).gains, expected, atol=0.02)


@pytest.mark.parametrize(
    ("data", "azimuth", "message"),
    [
        (draw(LINE, []), 60, "no pilot"),
        (draw(LINE, [60, 110]), 60, "one pilot alone"),
        ([draw(LINE, 60), draw(LINE, 110)], [110, 60], "one pilot alone"),
        ([draw(LINE, 60), draw(LINE, 110)], [1, 2, 3], "one for each recording"),
        (draw(LINE, 60) * (np.arange(10) != 3)[:, None], 60, "channel 3"),
    ],
)
def test_unusable_pilots_are_refused(data, azimuth, message):
    with pytest.raises(sd.InputError, match=message):
        sd.calibrate(data, LINE, azimuth, wavelength=1)


@pytest.mark.parametrize("snapshots", [20, 100, 5000])
def test_noise_never_passes_for_a_pilot(snapshots):
    for seed in range(30):
        with pytest.raises(sd.InputError, match="no pilot"):
            sd.calibrate(draw(LINE, [], snapshots=snapshots, seed=seed), LINE, 60, wavelength=1)


DIPOLES = sd.Array.circular(6, 0.35)
PILOTS = np.arange(24) * 15.0


def coupled(azimuth):
    return random_gains(np.random.default_rng(2), 6)[:, None] * dipole_coupling(DIPOLES) @ response(DIPOLES, azimuth)


def patterned(azimuth):
    return cardioids(DIPOLES, azimuth) * np.exp(0.5j * np.sin(np.radians(azimuth) + np.arange(6)[:, None] ** 2))


def record(truth, azimuths, seed=0, snr=20, echo=0.0):
    rng = np.random.default_rng(seed)
    paths = truth(azimuths) + echo * gaussian(rng, len(azimuths)) * truth(rng.uniform(0, 360, len(azimuths)))
    return [through(rng, a[:, None], snr, 200) for a in paths.T]


def rms_error(array, truth, snr=10):
    y = through(np.random.default_rng(9), truth(np.array([52.0, 141])), snr, draws=300)
    result = sd.estimate(y, array, wavelength=1, sources=2, elevation=0)
    return np.sqrt(np.mean((np.sort(result.azimuth) - [52, 141]) ** 2, axis=0))


@pytest.mark.parametrize(("model", "truth"), [("coupling", coupled), ("table", coupled), ("table", patterned)])
def test_noisy_pilots_bring_two_sources_within_twice_the_bound(model, truth, tmp_path):
    array = sd.calibrate(record(truth, PILOTS), DIPOLES, PILOTS, wavelength=1, model=model)
    exact = sd.Array.measured(truth(np.arange(360.0)), np.arange(360.0))
    powers = 10 * np.mean(np.abs(truth(np.array([52.0, 141]))) ** 2, axis=0)
    assert (rms_error(array, truth) < 2 * sd.crb(exact, [52, 141], powers=powers).azimuth_std).all()
    sd.write_array(array, tmp_path / "array.json")
    assert sd.read_array(tmp_path / "array.json") == array


@pytest.mark.parametrize("model", ["gains", "coupling", "table"])
def test_pilots_with_echoes_are_accepted_and_the_bars_allow_for_them(model):
    rng, scores = np.random.default_rng(3), []
    for seed in range(6):
        array = sd.calibrate(record(coupled, PILOTS, seed, echo=0.4), DIPOLES, PILOTS, wavelength=1, model=model)
        azimuths = rng.uniform(20, 340, 30)
        result = sd.estimate(
            np.array(record(coupled, azimuths, 50 + seed)), array, wavelength=1, elevation=0, sources=1
        )
        scores += list(np.abs(result.azimuth[:, 0] - azimuths) / result.azimuth_std[:, 0])
    assert np.mean(np.array(scores) < 2) > 0.8


@pytest.mark.parametrize(("model", "needed"), [("coupling", 7), ("table", 6)])
def test_too_few_directions_are_refused_with_the_number_needed(model, needed):
    azimuths = np.tile(PILOTS[::6], 3)
    with pytest.raises(sd.InputError, match=f"at least {needed} .* there are 4"):
        sd.calibrate(record(coupled, azimuths), DIPOLES, azimuths, wavelength=1, model=model)


def test_a_calibration_remembers_its_frequency():
    array = sd.calibrate(draw(RING, 30, snapshots=500), RING, 30, wavelength=1)
    assert warnings(sd.estimate(draw(RING, 80), array, wavelength=1.001)) == set()
    assert "other_frequency" in warnings(sd.estimate(draw(RING, 80), array, wavelength=1.14))


def test_weak_channels_noise_is_not_amplified():
    gains, rng = np.geomspace(0.045, 1, 8)[[0, 5, 2, 7, 1, 4, 3, 6], None], np.random.default_rng(4)
    array = sd.calibrate(through(rng, gains * response(RING, 10), 40, 2000), RING, 10, wavelength=1)
    y = through(rng, gains * response(RING, [60, 100]), 5, draws=200)
    errors = [
        np.sort(sd.estimate(y, one, wavelength=1, elevation=0, sources=2).azimuth) - [60, 100]
        for one in (array, sd.Array(RING.positions, array.gains))
    ]
    assert np.median(np.abs(errors[0])) < 0.5 * np.median(np.abs(errors[1]))


def test_a_faint_pilots_error_is_in_the_bars():
    rng, array, scores = np.random.default_rng(5), sd.Array.linear(3, 0.5), []
    for _ in range(200):
        calibrated = sd.calibrate(through(rng, response(array, 90), 10, 50), array, 90, wavelength=1)
        result = sd.estimate(through(rng, response(array, 70), 20, 1000), calibrated, wavelength=1, sources=1)
        scores.append(abs(result.azimuth[0] - 70) / result.azimuth_std[0])
    assert 0.9 < np.mean(np.array(scores) < 1.96) < 1


def test_the_command_checks_its_work(tmp_path):
    def output(truth, azimuths, *options, **pilots):
        np.save(tmp_path / "pilots.npy", record(truth, azimuths, **pilots))
        reading = tmp_path / "pilots.npy", "--array", "circular:6:0.35", "--wavelength", 1, "--sensor-axis", 1
        listed = ",".join(map(str, azimuths))
        return run("calibrate", *reading, "--azimuth", listed, "--out", tmp_path / "a.json", *options).stdout

    text = output(coupled, PILOTS, "--model", "coupling", "--plot", tmp_path / "patterns.png")
    before, after = map(float, re.search(r"([\d.]+)° rms before, and ([\d.]+)° after", text).groups())
    assert (after < 0.5 < 5 < before, "Warning" in text, (tmp_path / "patterns.png").exists()) == (True, False, True)
    assert "Warning (unchecked)" in output(coupled, PILOTS[:1])
    assert "Warning (worse)" in output(
        lambda azimuth: dipole_coupling(DIPOLES) @ response(DIPOLES, azimuth), PILOTS[[1, 7]]
    )
