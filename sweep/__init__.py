"""Map how fast a population spreads, and where it stalls, over large grids of scenarios.

The names in `__all__` are public. Submodules may change.
"""

import importlib
import os
from typing import TYPE_CHECKING

from sweep.errors import InputError as InputError
from sweep.errors import RunError as RunError
from sweep.errors import StudyWarning as StudyWarning

# HDF5 gives up where locks are broken, and our files need none. It reads this only when it is loaded.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# For editors and type checkers. A test holds these to `_HOMES`.
if TYPE_CHECKING:
    from sweep.analysis.checking import check as check
    from sweep.analysis.comparison import compare as compare
    from sweep.analysis.contours import contour as contour
    from sweep.analysis.elasticities import sensitivity as sensitivity
    from sweep.analysis.exporting import export as export
    from sweep.analysis.fronts import simulate as simulate
    from sweep.analysis.information import info as info
    from sweep.analysis.joining import extend as extend
    from sweep.analysis.joining import merge as merge
    from sweep.analysis.sobol import sobol as sobol
    from sweep.analysis.summaries import summarize as summarize
    from sweep.analysis.thresholds import threshold as threshold
    from sweep.analysis.verification import verify as verify
    from sweep.cubes.convert import convert as convert
    from sweep.cubes.run import lazy as lazy
    from sweep.cubes.run import run as run
    from sweep.cubes.run import solve as solve
    from sweep.figures.plotting import plot as plot
    from sweep.store.reading import open as open
    from sweep.studies.examples import examples as examples
    from sweep.studies.examples import init as init
    from sweep.studies.loading import load as load
    from sweep.studies.study import Study as Study

    __version__: str

# Imported on first use, so that `sweep --help` does not wait for numba, xarray and dask.
_HOMES = {
    "Study": "studies.study",
    "examples": "studies.examples",
    "init": "studies.examples",
    "load": "studies.loading",
    "check": "analysis.checking",
    "run": "cubes.run",
    "solve": "cubes.run",
    "lazy": "cubes.run",
    "convert": "cubes.convert",
    "open": "store.reading",
    "info": "analysis.information",
    "threshold": "analysis.thresholds",
    "contour": "analysis.contours",
    "summarize": "analysis.summaries",
    "sensitivity": "analysis.elasticities",
    "compare": "analysis.comparison",
    "sobol": "analysis.sobol",
    "simulate": "analysis.fronts",
    "extend": "analysis.joining",
    "merge": "analysis.joining",
    "verify": "analysis.verification",
    "export": "analysis.exporting",
    "plot": "figures.plotting",
}

if not TYPE_CHECKING:  # which would take any misspelt name for one that `__getattr__` gives
    __all__ = ["InputError", "RunError", "StudyWarning", *_HOMES]

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("sweep.versions").package_version()
        if name not in _HOMES:
            raise AttributeError(f"module 'sweep' has no attribute '{name}'")
        return getattr(importlib.import_module(f"sweep.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, *globals()})
