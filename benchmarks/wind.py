"""A wind kernel with other traits in every cell, beside the field's method of simulating seeds.

python -m benchmarks.wind
"""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.cases import Document, uniform_sample, variant
from benchmarks.timing import duration, header, medians, row, scratch_folder

SEEDS, CELLS, SIMULATED_CELLS = 10_000, 5000, 100
_TRAITS = {"release": (0.08, 0.5), "falling": (0.3, 0.8), "vegetation": (0.02, 0.08)}
_WIND = {"wind_scale": (3, 8), "wind_shape": (1.5, 2.5)}
_MODEL = sweep.load("cirsium").document["model"]
_F, _T = np.array(_MODEL["fecundity"]), np.array(_MODEL["transition"])
_rng = np.random.default_rng(0)


def simulated_speed(
    H: float, F: float, h: float, wind_scale: float = 5.05, wind_shape: float = 1.75
) -> float:
    """Draw a wind and a distance for each seed, and minimise over the sample's m(s)."""
    d, z0 = 0.7 * h, 0.1 * h
    g = ((H - d) * (math.log((H - d) / z0) - 1) + z0) / H
    U = wind_scale * _rng.weibull(wind_shape, SEEDS) * g / math.log((10 - d) / z0)
    sigma = 2 * 1.3**2 * math.sqrt(0.4**2 * (H - d) / (3.125 * g))
    distances = _rng.wald(H * U / F, (H / sigma) ** 2)

    def speed(s: float) -> float:
        return math.log(np.abs(np.linalg.eigvals(_F * special.i0(s * distances).mean() + _T)).max()) / s

    high = 30 / distances.max()
    search = {"bounds": (1e-3 * high, high), "method": "bounded", "options": {"xatol": 1e-4 * high}}
    return float(optimize.minimize_scalar(speed, **search).fun)


def _study(ranges: dict[str, tuple[float, float]], wind_speed: Document | None = None) -> Document:
    """Each call has other draws, so that no run remembers the last."""
    study = variant("cirsium", uniform_sample(ranges, CELLS), ["c_star"])
    study["grid"]["draw"]["seed"] = int(_rng.integers(10**9))
    if wind_speed:
        study["model"]["dispersal"][0]["wind_speed"] = wind_speed
        del study["parameters"]["wind_scale"], study["parameters"]["wind_shape"]
    return study


def _against_simulation(title: str, ranges: dict[str, tuple[float, float]]) -> None:
    cube = sweep.run(_study(ranges), workers=1).isel(draw=slice(SIMULATED_CELLS))
    cells = list(zip(*(cube[name].values for name in ranges), strict=True))
    off = np.array([simulated_speed(*cell) for cell in cells]) / cube["c_star"].values
    ours, theirs = medians(
        lambda: sweep.run(_study(ranges), workers=1), lambda: [simulated_speed(*cell) for cell in cells]
    )
    ours, theirs = ours / CELLS, theirs / SIMULATED_CELLS
    spread = "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(off, [0.5, 0.1, 0.9]))
    row(title, duration(ours), duration(theirs), f"{theirs / ours:.0f} ×", spread)


def _with_records(count: int, path: Path) -> None:
    pd.Series(5.05 * _rng.weibull(1.75, count), name="speed").round(3).to_csv(path, index=False)
    study = functools.partial(_study, _TRAITS, {"file": str(path), "column": "speed"})
    reading, whole = medians(lambda: sweep.load(study()), lambda: sweep.run(study(), workers=1))
    row(f"{count:,}", duration(reading), duration((whole - reading) / CELLS))


def measure(folder: Path) -> None:
    with threadpool_limits(1):
        header(
            ["Cirsium, other values in each cell", "per cell", "simulated seeds", "ratio", "their c* / ours"]
        )
        _against_simulation("three traits", _TRAITS)
        _against_simulation("three traits, and the wind's scale and shape", _TRAITS | _WIND)
        header(["wind records", "loading", "solving, per cell"])
        for count in (1000, 100_000):
            _with_records(count, folder / "station.csv")


if __name__ == "__main__":
    with scratch_folder() as scratch:
        measure(scratch)
