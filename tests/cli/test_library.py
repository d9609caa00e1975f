"""What a command computes, a program can get too."""

import numpy as np
import pytest
import radio
from command_line import run, run_json
from numpy.testing import assert_allclose
from scenes import LINE, draw

import sagedoa as sd


def test_the_survey_is_that_of_info(tmp_path):
    y = draw(LINE, 60, snapshots=500)
    y[3] = 0
    np.save(tmp_path / "y.npy", y)
    channels = sd.read(tmp_path / "y.npy").survey()
    assert_allclose([one.rms for one in channels], y.std(axis=1))
    assert [one._asdict() for one in channels] == run_json("info", tmp_path / "y.npy")["levels"]
    assert channels[3].faults == ["silent"]


def test_a_calibration_can_be_checked_on_pilots_left_out():
    azimuths = [40, 70, 100, 130]
    gains = np.exp(0.1j * np.arange(10))[:, None]  # which turn every direction
    pilots = [gains * draw(LINE, azimuth, seed=azimuth) for azimuth in azimuths]
    array, check = sd.calibrate(pilots, LINE, azimuths, wavelength=1, check=True)
    assert array == sd.calibrate(pilots, LINE, azimuths, wavelength=1)
    assert (check.before.min() > 1.5, check.after.max() < 0.2, check.notes) == (True, True, ())
    assert sd.calibrate(pilots[0], LINE, 40, wavelength=1, check=True)[1].notes[0].code == "unchecked"


def test_blocks_can_be_counted_in_samples(tmp_path):
    y = draw(LINE, 60, snapshots=1000)
    np.save(tmp_path / "y.npy", y)
    printed = run("track", tmp_path / "y.npy", "--array", "linear:10:0.5", "--wavelength", 1, "--block", 250).stdout
    azimuths = [float(line.split(",")[3]) for line in printed.splitlines()[1:]]
    assert azimuths == [block.result.azimuth[0] for block in sd.track(y, LINE, wavelength=1, block_size=250)]
    assert len(azimuths) == 4
    with pytest.raises(sd.InputError, match="leave one out"):
        sd.track(y, LINE, wavelength=1, sample_rate=1000, block=0.25, block_size=250)


def test_a_scan_keeps_its_emitters_and_its_spectrogram():
    y = radio.busy_band(np.random.default_rng(0))
    scan = sd.scan(y, radio.RING, sample_rate=radio.RATE, frequency=radio.CARRIER)
    signals = list(scan)
    for source in scan.sources:
        own = [signal for signal in signals if source.label in signal.emitters]
        assert (source.rows, source.start, source.high) == (
            len(own),
            min(s.start for s in own),
            max(s.high for s in own),
        )
    kept = sd.plot.waterfall(scan, signals=signals)
    again = sd.plot.waterfall(y, radio.RING, signals, sample_rate=radio.RATE, frequency=radio.CARRIER)
    assert_allclose(kept.collections[0].get_array(), again.collections[0].get_array())
