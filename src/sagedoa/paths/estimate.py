"""`estimate_paths`: a frequency response taken apart into paths, by maximum likelihood.

The method is the SAGE of Fleury, Tschudin, Heddergott, Dahlhaus and Pedersen (1999), finished by Newton steps.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sagedoa._checks import InputError, false_alarm_rate, finite, positive, shown, source_count
from sagedoa.geometry.angles import SPEED_OF_LIGHT
from sagedoa.geometry.array import Array, require_array
from sagedoa.geometry.region import limit
from sagedoa.paths.count import Counter
from sagedoa.paths.fitting import Fitter
from sagedoa.paths.packets import Mean, mean_of
from sagedoa.paths.report import Report
from sagedoa.paths.responses import Responses, checked_responses
from sagedoa.paths.space import Request, Space, space_for
from sagedoa.results.local_terms import in_local_terms
from sagedoa.results.result import Result

_LONGEST = 1e6  # cells, from a delay of zero


def estimate_paths(
    responses: ArrayLike,
    array: Array,
    frequencies: ArrayLike,
    sources: int | Literal["auto"] = "auto",
    *,
    azimuth: float | tuple[float, float] | None = None,
    elevation: float | tuple[float, float] | None = None,
    delay: tuple[float, float] | None = None,
    speed: float | None = None,
    false_alarm: float = 1e-3,
) -> Result:
    """Find the delay, direction and power of each path in a channel's frequency response. The earliest comes first.

    A path's phase is 2πf(position · direction / speed - delay), and its `power` is its squared amplitude at one
    sensor and frequency.

    Args:
        responses: complex, shape (N, F); or (packets, N, F), where each packet has its own gain, phase and timing.
            Frequencies that hold NaN or zero are left out.
        array: the N sensors.
        frequencies: in hertz, with the carrier, at any spacing.
        sources: the number of paths, or "auto" to count them.
        azimuth, elevation: a sector or one held value, in degrees.
        delay: (low, high) in seconds; by default, all that the frequencies' spacing tells apart.
        speed: in m/s, if it is not that of light.
        false_alarm: the chance that noise alone gives a path.

    Example:
        >>> import numpy as np, sagedoa as sd
        >>> pair, hertz = sd.Array.linear(2, spacing=0.025), 5.2e9 + 1e6 * np.arange(80)
        >>> leads = np.c_[[0, 0.025 * np.cos(np.radians(60)) / 299_792_458]]
        >>> result = sd.estimate_paths(np.exp(2j * np.pi * hertz * (leads - 40e-9)), pair, hertz)
        >>> result.azimuth.round(), (1e9 * result.delay).round()
        (array([60.]), array([40.]))
    """
    count = source_count(sources)
    chance = false_alarm_rate(false_alarm)
    checked, space, mean = prepared(responses, array, frequencies, azimuth, elevation, delay, speed)
    counter = Counter(Fitter(space, space.advanced(mean.values)), chance)
    if count is not None and count > counter.most:
        raise InputError(f"{space.values} values can hold at most {counter.most} paths; ask for fewer")
    found = counter.counted() if count is None else counter.given(count)
    return in_local_terms(Report(counter, found, checked, mean, count is None).result(), array)


def prepared(
    responses: Any, array: Any, frequencies: Any, azimuth: Any, elevation: Any, delay: Any, speed: Any
) -> tuple[Responses, Space, Mean]:
    """The checked input, the space to search, and the packets' mean."""
    speed = SPEED_OF_LIGHT if speed is None else positive("speed", speed)
    checked = checked_responses(responses, require_array(array), frequencies, speed)
    limits = limit("azimuth", azimuth), limit("elevation", elevation), _delays(delay, np.ptp(checked.frequencies))
    request = Request(checked.array, checked.frequencies.tobytes(), speed, *limits)
    space = space_for(request)
    from_zero = space if delay is None or len(checked.values) == 1 else space_for(request._replace(delay=None))
    return checked, space, mean_of(checked.values, from_zero.grid)


def _delays(delay: Any, bandwidth: float) -> tuple[float, float] | None:
    if delay is None:
        return None
    if np.shape(delay) != (2,) or not finite("delay", delay[0]) < finite("delay", delay[1]):
        raise InputError(f"delay must be (low, high) in seconds, and rising, not {shown(delay)}")
    if np.abs(delay).max() * bandwidth > _LONGEST:
        raise InputError(f"delay {shown(delay)} is far too long for this band; give it in seconds, as (0, 200e-9)")
    return float(delay[0]), float(delay[1])
