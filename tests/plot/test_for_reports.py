import numpy as np
import pytest
import radio
from rooms import RATE, in_free_space
from scenes import draw

import sagedoa as sd

RING = sd.Array.circular(6, 0.4)


def peak_of(axes):
    (mesh,) = axes.collections
    return mesh.get_coordinates().reshape(-1, 2)[mesh.get_array().argmax()].tolist()


def test_a_heading_puts_north_up():
    y = draw(RING, 143, 30)
    axes = sd.plot.spectrum(y, RING, sd.estimate(y, RING, wavelength=1), wavelength=1, heading=90)
    assert (axes.get_theta_offset(), axes.get_theta_direction()) == (np.pi / 2, -1)
    assert np.degrees([peak_of(axes)[0], axes.lines[-1].get_xdata()[0]]) == pytest.approx(307, abs=2)


def test_a_range_of_speeds_is_drawn_as_slowness():
    array = sd.Array.circular(6, 0.05)
    sound = in_free_space(array, 70, 60, np.random.default_rng(0).normal(size=(1, 4000)))
    axes = sd.plot.wideband_spectrum(sound, array, sample_rate=RATE, speed=(300, 2000))
    assert peak_of(axes)[1] == pytest.approx(1000 / 686, abs=0.1)


def test_a_knock_outweighs_the_steady_sound_around_it():
    array, rng = sd.Array.circular(6, 0.05), np.random.default_rng(0)
    knock = 30 * rng.normal(size=(1, 16_000)) * (np.abs(np.arange(16_000) - 8000) < 1500)
    sound = in_free_space(array, 70, 30, knock) + in_free_space(array, 250, 30, rng.normal(size=(1, 16_000)))
    assert np.degrees(peak_of(sd.plot.wideband_spectrum(sound, array, sample_rate=RATE))[0]) == pytest.approx(70, abs=4)


def test_tracks_have_bars_elevations_and_gaps():
    blocks = [draw(RING, 40, 30) * is_heard for is_heard in (1, 1, 0, 1)]
    azimuth, elevation = sd.plot.bearings(sd.track(blocks, RING, wavelength=1)).figure.axes
    assert np.isnan(azimuth.lines[0].get_ydata()).tolist() == [False, False, True, False]
    assert (len(azimuth.collections[0].get_segments()), elevation.get_ylabel()) == (3, "Elevation (°)")


def test_a_waterfall_boxes_each_signal():
    y, options = radio.busy_band(np.random.default_rng(0)), {"sample_rate": radio.RATE, "frequency": radio.CARRIER}
    assert len(sd.plot.waterfall(y, radio.RING, sd.scan(y, radio.RING, **options), **options).patches) == 7


def test_a_calibration_shows_its_phases():
    phases = sd.plot.calibration(sd.Array([0, 1, 2], [1, 1j, -2j])).figure.axes[1]
    assert [bar.get_height() for bar in phases.patches] == pytest.approx([0, 90, -90])
