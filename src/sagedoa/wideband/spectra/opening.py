"""What the samples are, checked, and their blocks."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sagedoa._checks import InputError, positive
from sagedoa._types import Samples
from sagedoa.geometry.angles import SPEED_OF_LIGHT, SPEED_OF_SOUND
from sagedoa.geometry.array import Array, require_array, traits_of
from sagedoa.geometry.region import span
from sagedoa.samples.alignment import aligned
from sagedoa.samples.problems import check_sensor_axis, numeric
from sagedoa.samples.sources import BlockSource, HeldSamples, require_speed
from sagedoa.wideband.spectra.speed import UnknownSpeed, flattened
from sagedoa.wideband.spectra.transform import Signal

_BLOCK_VALUES = 1 << 20


class Setting(NamedTuple):
    """The arguments that say what the samples are and where to search, as yet unchecked."""

    sample_rate: Any
    band: Any = None
    speed: Any = None
    frequency: Any = None
    azimuth: Any = None
    elevation: Any = None
    distance: Any = None
    is_hasty: bool = False  # whether the first sources that are found will do, in place of the loudest
    needs_envelopes: bool = False  # whether a large array gives no source unless its envelopes show one
    unknown_speed: UnknownSpeed | None = None  # for which `speed` and `elevation` then stand


def with_known_speed(array: Array, setting: Setting) -> Setting:
    """Turn a range of speeds into one speed and a range of elevations."""
    speeds = span("speed", setting.speed, "m/s") if np.ndim(setting.speed) else None
    if speeds is None:
        return setting
    if setting.elevation is not None or setting.distance is not None:
        raise InputError("a range of speeds cannot be combined with elevation or distance; leave one out")
    flattened(require_array(array))
    unknown = UnknownSpeed.within(speeds)
    return setting._replace(speed=unknown.slow, elevation=unknown.elevation, unknown_speed=unknown)


def open_samples(
    samples: Any, array: Array, setting: Setting, as_they_come: bool = False
) -> tuple[Iterator[Samples], Signal, int | None]:
    """The blocks, how they stand for waves, and their length if it is known."""
    sensors = len(require_array(array))
    table = traits_of(array).table
    sample_rate = setting.sample_rate
    speed = setting.speed
    frequency = setting.frequency
    if table is not None and table.sample_rate is not None:
        speed = SPEED_OF_SOUND
    require_speed(samples, speed)
    samples = aligned(samples, array, sample_rate)
    if isinstance(samples, BlockSource):
        sample_rate = samples.sample_rate if sample_rate is None else sample_rate
        blocks = samples._arrivals() if as_they_come else samples.blocks()
        length = samples.length
    else:
        values = _checked(numeric("samples", samples), sensors)
        length = values.shape[1]
        blocks = HeldSamples(values).blocks(max(_BLOCK_VALUES // sensors, 1))
    if sample_rate is None:
        raise InputError("the sample rate is missing; give sample_rate in hertz (--sample-rate)")
    first = next(blocks, None)
    if first is None:
        raise InputError("the recording holds no samples")
    is_complex = _checked(first, sensors).dtype.kind == "c"
    if is_complex and frequency is None and isinstance(samples, BlockSource):
        frequency = samples.frequency
    return itertools.chain([first], blocks), _signal_of(array, sample_rate, speed, frequency, is_complex), length


def _signal_of(array: Array, sample_rate: Any, speed: Any, frequency: Any, is_complex: bool) -> Signal:
    table = traits_of(array).table
    if table is not None and not traits_of(array).is_ambisonic and (table.sample_rate is None) == (frequency is None):
        raise InputError(
            "a response measured at one frequency suits only complex samples about that carrier, and impulse "
            "responses only samples with none"
        )
    if frequency is not None and not is_complex:
        raise InputError("frequency is the carrier of complex baseband samples, and these are real; give band instead")
    usual_speed = SPEED_OF_SOUND if frequency is None else SPEED_OF_LIGHT
    return Signal(
        positive("sample_rate", sample_rate),
        usual_speed if speed is None else positive("speed", speed),
        0.0 if frequency is None else positive("frequency", frequency),
        is_complex,
    )


def _checked(values: Samples, sensors: int) -> Samples:
    if values.ndim != 2:
        raise InputError(f"samples has shape {values.shape}; give (sensors, samples), one recording at a time")
    check_sensor_axis("samples", values, sensors)
    return values
