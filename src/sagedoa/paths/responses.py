"""Users' frequency responses, checked and reduced to one."""

from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, kind_of, numbers
from sagedoa._types import Complexes, Floats
from sagedoa.channels.record import Channels, Fault
from sagedoa.geometry.array import Array, subarray, traits_of
from sagedoa.results.result import Note

_FEWEST_FREQUENCIES = 3
_LEAST_SIZE = 1e-3  # wavelengths, of an array whose frequencies are in hertz


class Responses(NamedTuple):
    values: Complexes  # (packets, N, F), without the array's gains and delays, and with a largest part of one
    unit: float  # by which they were divided
    array: Array  # of the channels that are used
    frequencies: Floats  # rising
    channels: Channels
    notes: tuple[Note, ...]


def checked_responses(responses: Any, array: Array, frequencies: Any, speed: float) -> Responses:
    """A frequency, a channel or a packet that holds only NaN or zero is left out."""
    hertz = _checked_frequencies(frequencies, array, speed)
    values = _checked_values(responses, len(array), len(hertz))
    is_finite = np.isfinite(values)
    notes = list[Note]()
    channels = Channels.all_of(len(array))
    if not (is_finite.all() and values.all()):
        values, hertz, channels, notes = _without_nulls(values, hertz, is_finite)
        array = subarray(array, list(channels.used)) if channels.faults else array
    if not values.imag.any():
        raise InputError("responses holds amplitudes with no phase, which show no delay; give complex values")
    if (np.diff(hertz) <= 0).any():
        hertz, order = np.unique(hertz, return_index=True)
        if len(hertz) < values.shape[2]:
            raise InputError("frequencies lists one twice; give each once, and repeated sweeps as packets")
        values = values[..., order]
    unit = float(max(np.abs(values.real).max(), np.abs(values.imag).max()))
    return Responses(_calibrated(values / unit, array, hertz, speed), unit, array, hertz, channels, tuple(notes))


def _checked_frequencies(frequencies: Any, array: Array, speed: float) -> Floats:
    hertz = numbers("frequencies", frequencies).squeeze()
    if hertz.ndim != 1 or len(hertz) < _FEWEST_FREQUENCIES:
        raise InputError(f"frequencies has shape {hertz.shape}; give one in hertz for each of at least three responses")
    if hertz.min() <= 0:
        raise InputError("frequencies must be above zero; give them in hertz with the carrier added, not as offsets")
    size = float(np.ptp(array.positions, axis=0).max()) * hertz.max() / speed
    if traits_of(array).table is None and size < _LEAST_SIZE:
        raise InputError(
            f"at {hertz.max():g} Hz the array is {size:.2g} wavelengths across; give frequencies in hertz, not in GHz "
            "or MHz, with the carrier added. For sound, give speed"
        )
    return hertz


def _checked_values(responses: Any, sensors: int, count: int) -> Complexes:
    try:
        values = np.asarray(responses)
    except ValueError:
        raise InputError("responses has rows of different lengths; give a regular array") from None
    if values.dtype.kind not in "iufc":
        raise InputError(f"responses must hold complex numbers, not {kind_of(values.dtype)}")
    if values.ndim not in (2, 3) or values.shape[-2:] != (sensors, count) or not values.size:
        advice = "; swap its last two axes" * (values.shape[-2:] == (count, sensors))
        raise InputError(
            f"responses has shape {values.shape}, but there are {sensors} sensors and {count} frequencies, so it must "
            f"be ({sensors}, {count}) or (packets, {sensors}, {count}){advice}"
        )
    return np.asarray(values.reshape(-1, sensors, count), complex)


def _without_nulls(values: Complexes, hertz: Floats, is_finite: Any) -> tuple[Complexes, Floats, Channels, list[Note]]:
    is_held = is_finite & (values != 0)
    packets, sensors, bins = (is_held.any(axis=others) for others in ((1, 2), (0, 2), (0, 1)))
    is_damaged = ~is_finite[np.ix_(packets, sensors, bins)]
    if 2 * is_damaged.any(axis=(1, 2)).sum() < packets.sum():
        packets[packets] = ~is_damaged.any(axis=(1, 2))
    else:
        bins[bins] = ~is_damaged.any(axis=(0, 1))
    if sensors.sum() < 2 or bins.sum() < _FEWEST_FREQUENCIES:
        raise InputError("responses holds too little but NaN and zeros; it needs two sensors and three frequencies")
    faults = tuple((n, Fault.SILENT) for n in np.flatnonzero(~sensors).tolist())
    text = f"{np.sum(~packets):,} of {len(packets):,} packets are empty or hold NaN, and were left out."
    notes = [] if packets.all() else [Note("skipped", text, warning=False)]
    channels = Channels(tuple(np.flatnonzero(sensors).tolist()), faults)
    return values[np.ix_(packets, sensors, bins)], hertz[bins], channels, notes


def _calibrated(values: Complexes, array: Array, hertz: Floats, speed: float) -> Complexes:
    """The gains hold the delays' phases at the frequency of the calibration."""
    traits = traits_of(array)
    if array.gains is not None:
        values = values / array.gains[:, None]
    if traits.delays is not None:
        carrier = 0.0 if traits.wavelength is None else speed / traits.wavelength
        values = values * np.exp(2j * np.pi * np.outer(traits.delays, hertz - carrier))
    return values
