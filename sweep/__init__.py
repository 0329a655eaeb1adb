"""Map how fast a population spreads, and where it stalls, over large grids of scenarios.

The names in `__all__` are public. Submodules may change.
"""

import importlib
from typing import Any

from sweep.errors import InputError, RunError, StudyWarning

# Imported on first use, so that `sweep --help` does not wait for numba, xarray and dask.
_HOMES = {
    "load": "studies.loading",
    "run": "runs.starting",
    "solve": "runs.starting",
    "lazy": "runs.starting",
    "open": "store.reading",
    "threshold": "analysis.thresholds",
    "contour": "analysis.contours",
    "summarize": "analysis.summaries",
    "sobol": "analysis.sobol",
    "simulate": "analysis.fronts",
    "extend": "analysis.joining",
    "merge": "analysis.joining",
    "verify": "analysis.verification",
    "export": "analysis.exporting",
    "plot": "figures.overview",
}
__all__ = ["InputError", "RunError", "StudyWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("sweep.versions").package_version()
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
