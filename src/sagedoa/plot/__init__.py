"""Pictures of results. Each function draws on `ax`, or on a new figure that needs no screen, and returns it."""

from sagedoa.plot._charts import bearings, convergence, layout, patterns, rmse, scatter
from sagedoa.plot._plan import plan
from sagedoa.plot._spectrum import spectrum, wideband_spectrum
from sagedoa.plot._style import save

__all__ = [
    "bearings",
    "convergence",
    "layout",
    "patterns",
    "plan",
    "rmse",
    "save",
    "scatter",
    "spectrum",
    "wideband_spectrum",
]
