"""Simulated recordings for the tutorial, made from true time delays."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import scipy

from sagedoa._checks import InputError
from sagedoa._types import Floats, Samples
from sagedoa.geometry.angles import SPEED_OF_LIGHT, SPEED_OF_SOUND, unit_vector
from sagedoa.geometry.array import Array
from sagedoa.io.files import make_folder, replacing
from sagedoa.io.recordings.signal_files import sigmf_files
from sagedoa.io.rows.csv_text import write_csv
from sagedoa.studies import hunt
from sagedoa.tables.utc import utc_text

_RING = Array.circular(5, 0.25)
_CARRIER = 433.92e6
_RADIO_RATE = 2.4e6
_RADIO_SAMPLES = 120_000
_MICROPHONES = Array.circular(6, 0.05)
_SOUND_RATE = 16_000
# Offset and width in hertz, azimuth, decibels over the whole band's noise, and the share of the time that it is on.
_BAND = (
    (-700e3, 60e3, 20, 3, (0, 1)),
    (-250e3, 25e3, 140, -5, (0.3, 1)),
    (200e3, 150e3, 260, 5, (0.2, 0.35)),
    (750e3, 40e3, 320, -3, (0, 0.7)),
)
_BEARINGS = (("Hill", 48.86, 2.29, 101.5, 1.5), ("Tower", 48.82, 2.36, 352.0, 1.5), ("Park", 48.88, 2.4, 227.5, 1.5))
_MEETING = ((30, 120, 2), (150, 210, 3), (270, 160, 3), (30, 120, 1))  # each turn's azimuth, pitch and seconds
_PATHS = ((25e-9, 70, -3), (38e-9, 115, 0), (70e-9, 40, -6), (120e-9, 85, -12))  # seconds, azimuth and decibels
_RADIO_NAMES = ("beacon", "splitter", "band")
NAMES = (
    "ring.csv",
    "talk.wav",
    "walk.wav",
    "meeting.wav",
    "bearings.csv",
    "drive.gpx",
    "channel.npz",
    *(f"{name}.sigmf-{part}" for name in (*_RADIO_NAMES, "hunt") for part in ("meta", "data")),
)


def write_tutorial_files(folder: Path, seed: int) -> None:
    """Write the files that the tutorial reads into a folder that has none of them yet."""
    for name in NAMES:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists and would be lost; choose a new folder")
    rng = np.random.default_rng(seed)
    write_csv(make_folder(folder) / "ring.csv", "xyz", (_RING.positions.round(5) + 0.0).tolist())
    write_csv(folder / "bearings.csv", ["station", "latitude", "longitude", "bearing", "bearing_std"], _BEARINGS)
    _write_radio(folder, rng)
    _write_sound(folder, rng)
    _write_hunt(folder, rng)
    _write_channel(folder, rng)


def _write_radio(folder: Path, rng: np.random.Generator) -> None:
    """The last two come from a receiver that has been restarted, and whose channels are out of step."""
    offsets = np.fft.fftfreq(_RADIO_SAMPLES, 1 / _RADIO_RATE)
    moments = np.linspace(0, 1, _RADIO_SAMPLES)

    def noise(*shape: int) -> Samples:
        return rng.normal(scale=0.5**0.5, size=(*shape, _RADIO_SAMPLES, 2)).view(complex)[..., 0]

    def arriving(
        offset: float, width: float, azimuth: float, level: float, on: tuple[float, float] = (0, 1)
    ) -> Samples:
        signal = np.fft.ifft(noise() * np.exp(-(((offsets - offset) / (width / 2)) ** 8)))
        envelope = np.clip(200 * np.minimum(moments - on[0], on[1] - moments), 0, 1)
        leads = _RING.positions @ unit_vector(azimuth, 20) / SPEED_OF_LIGHT
        spectrum = np.fft.fft(signal * envelope) * 10 ** (level / 20) / signal.std()
        return spectrum * np.exp(2j * np.pi * np.outer(leads, _CARRIER + offsets))

    gains = rng.uniform(0.8, 1.2, (5, 1)) * np.exp(2j * np.pi * rng.random((5, 1)))
    restarted = gains * np.exp(-2j * np.pi * np.outer([0, 3, -7.4, 12, 0.5], offsets) / _RADIO_RATE)
    spectra = (
        arriving(0, 100e3, 50, -3) + arriving(0, 100e3, 215, -8),
        restarted * np.fft.fft(5 * noise()),
        restarted * sum(arriving(*signal) for signal in _BAND),
    )
    for name, spectrum in zip(_RADIO_NAMES, spectra, strict=True):
        with sigmf_files(
            folder / f"{name}.sigmf-data", _RADIO_RATE, _CARRIER, {"core:num_channels": len(_RING)}
        ) as write:
            write(0.02 * (np.fft.ifft(spectrum) + noise(5)).T)


def _write_hunt(folder: Path, rng: np.random.Generator) -> None:
    from gpxpy import gpx

    points = [
        gpx.GPXTrackPoint(*point.coordinates[:2], time=datetime.fromtimestamp(point.time, UTC))
        for point in hunt.route_points()
    ]
    drive = gpx.GPX()
    drive.creator = "sagedoa"
    drive.tracks.append(gpx.GPXTrack())
    drive.tracks[0].segments.append(gpx.GPXTrackSegment(points))
    with replacing(folder / "drive.gpx") as partial:
        partial.write_text(drive.to_xml(), encoding="utf-8")
    fields = {"core:num_channels": len(_RING)}
    captures = [{"core:sample_start": 0, "core:datetime": utc_text(hunt.START.timestamp())}]
    with sigmf_files(folder / "hunt.sigmf-data", hunt.RATE, hunt.CARRIER, fields, captures) as write:
        for samples in hunt.seconds_of_samples(rng):
            write(0.02 * samples.T)


def _write_channel(folder: Path, rng: np.random.Generator) -> None:
    """A room's response over 80 MHz, at a line of eight antennas."""
    frequencies = 5.775e9 + 312.5e3 * np.r_[-122:-1, 2:123]
    delays, azimuths, levels = np.transpose(_PATHS)
    leads = Array.linear(8, 0.026).positions @ unit_vector(azimuths).T / SPEED_OF_LIGHT
    responses = np.exp(2j * np.pi * (leads - delays)[:, None] * frequencies[:, None]) @ 10 ** (levels / 20)
    responses += rng.normal(scale=0.2, size=(*responses.shape, 2)).view(complex)[..., 0]
    with replacing(folder / "channel.npz") as partial, partial.open("wb") as handle:
        np.savez(handle, responses=responses, frequencies=frequencies)


def _write_sound(folder: Path, rng: np.random.Generator) -> None:
    time = np.arange(3 * _SOUND_RATE) / _SOUND_RATE
    scenes = {"talk.wav": (60 + 0 * time, 200 + 0 * time), "walk.wav": (40 + 20 * time, 250 + 0 * time)}
    for name, paths in scenes.items():
        voices = (_heard(_babble(rng, time, pitch), time, path) for pitch, path in zip((120, 210), paths, strict=True))
        _write_wav(folder / name, np.sum(list(voices), axis=0), rng)

    turns = []
    for azimuth, pitch, seconds in _MEETING:
        time = np.arange(seconds * _SOUND_RATE) / _SOUND_RATE
        turns += [_heard(_babble(rng, time, pitch), time, azimuth + 0 * time), np.zeros((6, _SOUND_RATE // 2))]
    _write_wav(folder / "meeting.wav", np.hstack(turns), rng)


def _write_wav(path: Path, sound: Floats, rng: np.random.Generator) -> None:
    import soundfile

    with replacing(path) as partial:
        soundfile.write(partial, (0.05 * sound + 0.002 * rng.normal(size=sound.shape)).T, _SOUND_RATE, format="WAV")


def _babble(rng: np.random.Generator, time: Floats, pitch: float) -> Floats:
    """Like speech: harmonics of a wandering pitch, in syllables."""
    wander, syllables = 2 * np.pi * rng.random(2)
    phase = 2 * np.pi * np.cumsum(pitch * (1 + 0.15 * np.sin(5 * time + wander))) / _SOUND_RATE
    voice = sum(np.sin(k * phase + 6 * rng.random()) / k**0.5 for k in range(1, int(6000 / pitch)))
    return voice * np.maximum(np.sin(2 * np.pi * (2.5 + pitch / 200) * time + syllables) + 0.4, 0) / 2


def _heard(signal: Floats, time: Floats, azimuth: Floats) -> Floats:
    leads = _MICROPHONES.positions @ unit_vector(azimuth, 25).T / SPEED_OF_SOUND
    return scipy.interpolate.make_interp_spline(time, signal, 7)(np.clip(time + leads, 0, time[-1]))
