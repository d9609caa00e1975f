"""The estimator that each block goes to."""

from typing import Any

import numpy as np

from sagedoa._checks import InputError
from sagedoa.geometry.array import Array, traits_of
from sagedoa.narrowband.estimate import estimate
from sagedoa.paper.start import Start
from sagedoa.results.editing import empty_result
from sagedoa.results.local_terms import with_outage_note
from sagedoa.results.result import Note, Result
from sagedoa.samples.sources import Covariance
from sagedoa.tracking.blocks import Block
from sagedoa.wideband.estimate import estimate_from
from sagedoa.wideband.spectra.opening import Setting
from sagedoa.wideband.spectra.transform import TooShort

_NARROWBAND_SETTINGS = ("frequency", "speed", "azimuth", "elevation", "distance")


class Estimator:
    def __init__(
        self, array: Array, setting: Setting, is_wideband: bool, wavelength: Any, sources: Any, model: Any, noise: Any
    ) -> None:
        if is_wideband and setting.sample_rate is None:
            raise InputError("wideband tracking needs sample_rate, in hertz")
        if is_wideband and (wavelength is not None or noise != "uniform"):
            raise InputError(
                "wavelength and noise are for narrowband tracking; leave them out, or leave out sample_rate"
            )
        self.array = array
        self.setting = setting
        self.is_wideband = is_wideband
        self.wavelength = wavelength
        self.sources = sources
        self.model = model
        self.noise = noise
        self.last: Result | None = None

    def whole(self, block: Block) -> Result:
        """The sources are counted afresh. The last block's directions are tried too."""
        result = self._checked(block, self.sources, self.last)
        self.last = result if result.count else self.last
        return with_outage_note(result, block.absent, self.array)

    def wholes(self, blocks: list[Block]) -> list[Result]:
        return list(map(self.whole, blocks))

    def part(self, block: Block, sources: int) -> Result:
        try:
            return self._checked(block, sources, None, is_part=True)
        except InputError:  # too few samples for so many sources
            return self._nothing()

    def _checked(self, block: Block, sources: Any, last: Result | None, is_part: bool = False) -> Result:
        values = np.asarray(block.data.matrix) if isinstance(block.data, Covariance) else block.data
        if not np.isfinite(values).all():
            return self._nothing(Note("bad_data", "The block holds NaN or infinite values, and was passed over."))
        if not values.any():
            return self._nothing(Note("no_sources", "The block is silent.", warning=False))
        if not self.is_wideband:
            return self._narrowband(block.data, sources, last)
        try:
            setting = self.setting._replace(is_hasty=is_part)
            return estimate_from(last, block.data, self.array, sources, self.model or "auto", setting)
        except TooShort:
            if block.length >= 1:
                raise
            return self._nothing(Note("too_short", "The block is too short for spectra, and was passed over."))

    def _narrowband(self, data: Any, sources: Any, last: Result | None) -> Result:
        setting = self.setting
        options: dict[str, Any] = {name: getattr(setting, name) for name in _NARROWBAND_SETTINGS}
        options |= {"wavelength": self.wavelength, "model": self.model or "deterministic", "noise": self.noise}
        if last is None or sources == "auto" or setting.distance is not None:
            return estimate(data, self.array, sources=sources, **options)
        return estimate(data, self.array, start=Start(last.azimuth, last.elevation), **options)

    def _nothing(self, *notes: Note) -> Result:
        return empty_result(
            *notes,
            has_distance=self.setting.distance is not None,
            has_speed=isinstance(self.setting.speed, tuple | list),
            has_bearing=traits_of(self.array).heading is not None,
        )
