"""Small studies, and ways to look at their results."""

import copy
from pathlib import Path

import numpy as np
import xarray as xr

import sweep
from solvers import Status

ROOT = Path(__file__).parents[1]
COARSE = {"phi": [0.9, 0.95, 1.0, 1.05], "theta": [0.3, 0.5, 0.7, 0.9]}


def span(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


def document(name, **changes):
    """An example as a dict that may be edited, without its grid and thresholds."""
    return copy.deepcopy(sweep.load(name).document) | {"grid": {}, "thresholds": []} | changes


def solve(study, outputs=None, **values):
    """One scenario of an example or a dict."""
    return sweep.run(document(study) if isinstance(study, str) else study, set=values, outputs=outputs)


def plant(**model):
    """Two stages, with seeds that move."""
    return {
        "parameters": {"f": 3.0, "sd": 2.0},
        "model": {
            "stages": ["young", "old"],
            "fecundity": [[0, "f"], [0, 0]],
            "transition": [[0.1, 0], [0.4, 0.6]],
            "dispersal": [{"on": "fecundity", "kernel": "gaussian", "sd": "sd"}],
        }
        | model,
    }


def flags(cell):
    return Status(int(cell["status"])).names()


def assert_same_cube(found, expected, rtol=0):
    """Equal coordinates and flags, and values within `rtol`."""
    found, expected = (cube.compute().transpose(*expected.dims) for cube in (found, expected))
    assert set(found.variables) == set(expected.variables)
    xr.testing.assert_allclose(found, expected, rtol=rtol, atol=rtol / 100)
    np.testing.assert_array_equal(found["status"], expected["status"])


def one_stage():
    """λ = f × kept + 0.5, and everyone moves."""
    model = {
        "fecundity": [["f * kept"]],
        "transition": [[0.5]],
        "dispersal": [{"kernel": "gaussian", "sd": "sd"}],
    }
    return {"parameters": {"f": 2.0, "sd": 1.0, "kept": 1.0}, "model": model}


def speed_of(f, sd):
    """c* of `one_stage`, in closed form."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(2 * np.log(f + 0.5)) * sd
