"""Channels that lack a part of a block. They are silenced for all of it, so that the estimators leave them out."""

from collections.abc import Collection

import numpy as np

from sagedoa._types import Samples


def without_channels(samples: Samples, absent: Collection[int]) -> Samples:
    return np.where(np.isin(np.arange(len(samples)), list(absent))[:, None], 0, samples) if absent else samples
