import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import LINE, RING, draw, misses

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
