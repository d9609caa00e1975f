"""What must not change an answer, and that only `InputError` escapes, for both estimators and every kind of array."""

import contextlib
import functools

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rooms import RATE, babble, in_free_space
from scenes import codes, gaussian, misses, response

import sagedoa as sd
from sagedoa.geometry.array import Traits, described

quick = functools.partial(
    settings, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
seeds = st.integers(0, 2**32 - 1)
kinds = st.sampled_from(["plain", "gains", "calibrated", "table"])
bands = st.sampled_from(["narrow", "wide"])
NUMBERS = ("azimuth", "azimuth_std", "power", "noise", "echo_of")
TABLE_ANGLES = np.arange(0.0, 360, 4)


class Scene:
    """Two sources on the horizon of an irregular planar array, perhaps with a dead channel."""

    def __init__(self, seed, kind, band):
        rng = np.random.default_rng(seed)
        self.kind, self.band, self.sensors = kind, band, int(rng.integers(6, 9))
        self.positions = sd.Array.circular(self.sensors, 0.5).positions + rng.normal(size=(self.sensors, 3)) * [
            0.1,
            0.1,
            0,
        ]
        self.gains = np.exp(0.2 * gaussian(rng, self.sensors)) if kind in ("gains", "calibrated") else None
        self.noise = rng.uniform(0.5, 2, self.sensors)
        azimuths, array = rng.uniform(0, 360) + np.array([0, rng.uniform(70, 180)]), sd.Array(self.positions)
        if band == "narrow":
            data = response(array, azimuths) @ (gaussian(rng, 2, 100) * [[1], [0.6]]) + 0.1 * gaussian(
                rng, self.sensors, 100
            )
        else:
            talk = np.array([babble(rng, 0.6), 0.6 * babble(rng, 0.6)])
            sound = in_free_space(array, azimuths, 0, talk, speed=2000) + 0.01 * rng.normal(size=(self.sensors, 9600))
            data = np.fft.rfft(sound)
        data = data * (1 if self.gains is None else self.gains[:, None])
        self.data = data if band == "narrow" else np.fft.irfft(data)
        self.data[0] *= rng.random() < 0.7

    def array(self, order=slice(None), shift=0.0, turn=0.0):
        cosine, sine = np.cos(np.radians(turn)), np.sin(np.radians(turn))
        positions = (self.positions @ [[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]] + shift)[order]
        if self.kind == "table" and self.band == "narrow":
            return sd.Array.measured(response(sd.Array(positions), TABLE_ANGLES), TABLE_ANGLES)
        traits = Traits(noise=self.noise[order], error=1e-4) if self.kind == "calibrated" else Traits()
        return described(positions, None if self.gains is None else self.gains[order], traits)

    def estimate(self, data, array, **options):
        if self.band == "narrow":
            return sd.estimate(data, array, wavelength=1, elevation=0, **options)
        return sd.estimate_wideband(data, array, sample_rate=RATE, speed=2000, elevation=0, **options)


def assert_alike(result, expected, turn=0.0, scale=1.0):
    """To a fifth of the error bars, since the search stops short of the exact maximum."""
    assert (result.count, codes(result)) == (expected.count, codes(expected))
    assert (misses(result, expected.azimuth + turn) < 0.2 * expected.azimuth_std + 0.01).all()
    assert_allclose(np.sort(result.azimuth_std), np.sort(expected.azimuth_std), rtol=0.1)
    assert_allclose(np.sort(result.power), np.sort(expected.power) * scale**2, rtol=0.02)
    assert_allclose(result.noise, expected.noise * scale**2, rtol=0.05)


@quick(max_examples=30)
@given(seeds, kinds, bands)
def test_the_order_of_the_channels_changes_nothing(seed, kind, band):
    scene = Scene(seed, kind, band)
    order = np.random.default_rng(seed).permutation(scene.sensors)
    result, expected = scene.estimate(scene.data[order], scene.array(order)), scene.estimate(scene.data, scene.array())
    assert_alike(result, expected)
    assert tuple(order[list(result.left_out)]) == expected.left_out


@quick(max_examples=30)
@given(seeds, kinds, bands, st.floats(-1e4, 1e4), st.floats(0, 360))
def test_moving_and_turning_the_array_turns_the_sources_with_it(seed, kind, band, shift, turn):
    scene = Scene(seed, kind, band)
    moved = scene.array(shift=shift, turn=turn)
    assert_alike(scene.estimate(scene.data, moved), scene.estimate(scene.data, scene.array()), turn)


@quick(max_examples=30)
@given(seeds, kinds, bands, st.integers(-30, 30))
def test_the_datas_scale_changes_only_the_powers(seed, kind, band, exponent):
    scene, scale = Scene(seed, kind, band), 10.0**exponent
    result, expected = (scene.estimate(factor * scene.data, scene.array()) for factor in (scale, 1))
    assert_alike(result, expected, scale=scale)
    assert_allclose(result.power, expected.power * scale**2, rtol=1e-3)


OPTIONS = [{}, {"noise": "nonuniform"}, {"model": "stochastic"}, {"sources": 3}, {"method": "sage"}]


@quick(max_examples=25)
@given(seeds, kinds, st.sampled_from(OPTIONS))
def test_a_batch_gives_what_its_problems_give_alone(seed, kind, options):
    scene, rng = Scene(seed, kind, "narrow"), np.random.default_rng(seed)
    faults = np.ones((5, scene.sensors, 1), complex)
    faults[1, 2], faults[2, 3], faults[3] = 0, 100, np.exp(2j * np.pi * rng.random((scene.sensors, 1)))
    y = faults * scene.data
    y[4] = gaussian(rng, *scene.data.shape) * rng.uniform(0.5, 2, (scene.sensors, 1))
    batch = scene.estimate(y, scene.array(), **options)
    for b, problem in enumerate(y):
        alone = scene.estimate(problem, scene.array(), **options)
        assert (batch.count[b], batch.left_out[b]) == (alone.count, alone.left_out)
        for name in (*NUMBERS, "log_likelihood"):
            assert_allclose(getattr(batch[b], name), getattr(alone, name), rtol=1e-6, atol=1e-12)
        assert {note.code for note in batch.notes if b in note.problems or not note.problems} == codes(alone)


@quick(max_examples=25)
@given(seeds, kinds, bands, st.data())
def test_no_call_depends_on_those_before_it(seed, kind, band, choices):
    scene, rng = Scene(seed, kind, band), np.random.default_rng(seed)
    array, options = scene.array(), OPTIONS if band == "narrow" else [{}, {"model": "joint"}, {"sources": 3}]
    own = choices.draw(st.sampled_from(options))
    first = scene.estimate(scene.data, array, **own)
    for other in choices.draw(st.lists(st.sampled_from(options), min_size=1, max_size=2)):
        scene.estimate(scene.data[::-1] * rng.uniform(0.3, 3, (scene.sensors, 1)), array, **other)
    again = scene.estimate(scene.data, array, **own)
    assert again.notes == first.notes
    for name in (*NUMBERS, "log_likelihood"):
        assert_array_equal(getattr(again, name), getattr(first, name))


DAMAGE = {
    "zero": lambda row, rng: 0,
    "constant": lambda row, rng: rng.normal(),
    "huge": lambda row, rng: 1e12 * row,
    "tiny": lambda row, rng: 1e-12 * row,
    "spike": lambda row, rng: np.arange(len(row)) == len(row) // 2,
    "square": lambda row, rng: np.sign(row.real),
    "ramp": lambda row, rng: np.arange(len(row)),
    "sound": lambda row, rng: row,
}


@quick(max_examples=250)
@given(seeds, kinds, bands, st.integers(2, 6), st.sampled_from([1, 2, 3, 7, 40, 100, 3000]), st.data())
def test_only_input_error_escapes(seed, kind, band, sensors, length, choices):
    scene, rng = Scene(seed % 4, kind, band), np.random.default_rng(seed)
    data = scene.data[:sensors, :length].copy()
    for row, name in zip(data, choices.draw(st.lists(st.sampled_from(list(DAMAGE)), min_size=1)), strict=False):
        row[:] = DAMAGE[name](row, rng)
    if choices.draw(st.integers(0, 5)) == 0:
        data[:] = data[0]
    options = choices.draw(st.sampled_from(OPTIONS if band == "narrow" else [{}, {"model": "joint"}, {"sources": 2}]))
    with contextlib.suppress(sd.InputError):
        result = scene.estimate(data, scene.array(slice(sensors)), **options)
        assert np.isfinite(result.azimuth).all()
        assert result.count or result.notes
