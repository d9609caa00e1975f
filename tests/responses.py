"""Responses written out from the physics, for a wavelength of one."""

import h5py
import numpy as np
from rooms import RATE
from scenes import gaussian, response, toward
from scipy.special import sici


def spherical(array, azimuth, elevation, distance):
    """From true path lengths, with spreading; (N, M)."""
    places = array.positions.mean(axis=0) + np.reshape(distance, (-1, 1)) * toward(np.atleast_1d(azimuth), elevation)
    paths = np.linalg.norm(array.positions[:, None] - places, axis=2)
    return np.exp(-2j * np.pi * paths) * np.reshape(distance, -1) / paths


def dipole_coupling(array):
    """Side-by-side half-wave dipoles with 50-ohm loads; Carter's mutual impedance."""
    gap = np.linalg.norm(array.positions[:, None] - array.positions, axis=2)
    mutual = np.full(gap.shape, 123 + 42.5j)
    apart = gap > 0
    reach = np.hypot(gap[apart], 0.5)
    sines, cosines = sici(2 * np.pi * np.array([gap[apart], reach + 0.5, reach - 0.5]))
    mutual[apart] = 30 * np.array([2, -1, -1]) @ (cosines - 1j * sines)
    return np.linalg.inv(mutual / mutual[0, 0])


def cardioids(array, azimuth, elevation=0.0):
    """Antennas that face outward from a ring."""
    facing = array.positions / np.linalg.norm(array.positions, axis=1, keepdims=True)
    return response(array, azimuth, elevation) * (1.1 + facing @ toward(np.atleast_1d(azimuth), elevation).T)


def receive(rng, a, snr, snapshots=100, draws=None):
    """Unit noise, and Gaussian sources through the columns of `a`."""
    lead = () if draws is None else (draws,)
    signals = 10 ** (snr / 20) * gaussian(rng, *lead, a.shape[1], snapshots)
    return a @ signals + gaussian(rng, *lead, len(a), snapshots)


def write_sofa(path, array, azimuth, form):
    """Impulse responses of free microphones, whose delays stand in the taps or beside them."""
    delays = 24 - toward(azimuth) @ array.positions.T * RATE / 343
    taps = np.arange(64) - (24 + 0 * delays if form == "delays" else delays)[..., None]
    with h5py.File(path, "w") as file:
        file["Data.IR"], file["Data.SamplingRate"] = np.sinc(taps) * np.exp(-((taps / 10) ** 2)), [RATE]
        file["Data.Delay"] = delays if form == "delays" else np.zeros((1, len(array)))
        places = np.column_stack([azimuth, 0 * azimuth, 0 * azimuth + 2])
        file["SourcePosition"] = {"cartesian": 2 * toward(azimuth), "turned": [[0, 0, 2]]}.get(form, places)
        file["SourcePosition"].attrs["Type"] = "cartesian" if form == "cartesian" else "spherical"
        if form == "turned":
            file["ListenerView"] = toward(-azimuth)
