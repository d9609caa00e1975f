"""Pictures of results. Start at `_style.py`, which they share.

Each function draws on `ax`, or on a new figure that needs no screen, and returns it.
"""

from sagedoa.plot._array import calibration, layout, patterns
from sagedoa.plot._charts import convergence, rmse, scatter
from sagedoa.plot._paths import paths
from sagedoa.plot._plan import plan
from sagedoa.plot._spectrum import spectrum, wideband_spectrum
from sagedoa.plot._style import save
from sagedoa.plot._tracks import bearings
from sagedoa.plot._waterfall import waterfall

__all__ = [
    "bearings",
    "calibration",
    "convergence",
    "layout",
    "paths",
    "patterns",
    "plan",
    "rmse",
    "save",
    "scatter",
    "spectrum",
    "waterfall",
    "wideband_spectrum",
]
