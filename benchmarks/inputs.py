"""What large inputs cost: reading draws, sending a block's inputs to a worker, and crossing a raster."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import sweep
from benchmarks.timing import duration, header, medians, row, scratch_folder
from sweep.cells.cube_job import CubeJob

DRAWS, PIXELS = 10**6, 2000
# A child's `ru_maxrss` starts at its parent's, so the child reads its own peak from Linux.
_RASTER_RUN = """
import sys, numpy, sweep
from benchmarks.inputs import raster
pixels, efforts, out = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
grid = {"removed": numpy.linspace(0, 0.5, efforts)}
sweep.run("weed_map", set={"temp": raster(pixels)}, grid=grid, outputs=["c_star"], out=out, overwrite=True)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def raster(pixels: int) -> xr.DataArray:
    along = np.linspace(0, 1, pixels)
    return xr.DataArray(9 + 3 * np.add.outer(along, np.sin(9 * along)), dims=("y", "x"))


def _fit(count: int) -> pd.DataFrame:
    means = {"log_seeds": 1.6, "beta1": -1.7, "beta2": 0.1, "sigma": 1.6, "pulled": 0.3}
    return pd.DataFrame(
        np.random.default_rng(0).normal(list(means.values()), 0.05, (count, 5)), columns=[*means]
    )


def _study_of(draws: object) -> dict[str, object]:
    return sweep.load("weed").document | {"grid": {"removed": [0, 0.5], "draw": {"draws": draws}}}


def reading_draws(folder: Path) -> None:
    header(
        [
            f"{DRAWS:,} draws of five parameters",
            "`sweep.load`",
            "pandas, one core",
            "ratio",
            "pandas",
            "ratio",
        ]
    )
    path = folder / "draws.csv"
    study = _study_of({"file": str(path)})
    for name, digits in (("6 digits, as Stan saves them", 6), ("15 digits, as R does", 15)):
        _fit(DRAWS).to_csv(path, index=False, float_format=f"%.{digits}g")
        # Recent versions of pandas read with all cores, unless they are given `nrows`.
        ours, on_one, on_all = medians(
            lambda: sweep.load(study),
            lambda: pd.read_csv(path, nrows=DRAWS),
            lambda: pd.read_csv(path),
            rounds=9,
        )
        others = (text for one in (on_one, on_all) for text in (duration(one), f"{ours / one:.2f} ×"))
        row(name, duration(ours), *others)


def pieces() -> None:
    header(["inputs", "all of them", "sent for one block", "of which its inputs"])
    studies = {
        f"{DRAWS:,} draws": sweep.load(_study_of(_fit(DRAWS))),
        f"a raster of {PIXELS:,} × {PIXELS:,}": sweep.load("weed_map", set={"temp": raster(PIXELS)}),
    }
    for name, study in studies.items():
        piece = study.piece(CubeJob(study).blocks[1])
        columns = [column for axis in piece.grid.axes.values() for column in axis.parameters.values()]
        own = piece.arrays.nbytes + sum(column.nbytes for column in columns)
        whole = sum(variable.nbytes for variable in study.stored.inputs.values())
        row(name, *(f"{size / 1e6:.2f} MB" for size in (whole, len(pickle.dumps(piece)), own)))


def raster_memory(folder: Path) -> None:
    header(["raster", "crossed with", "cells", "peak memory"])
    for pixels, efforts in ((PIXELS // 10, 2), (PIXELS, 2), (PIXELS, 25)):
        arguments = map(str, (pixels, efforts, folder / "map.nc"))
        done = subprocess.run(
            [sys.executable, "-c", _RASTER_RUN, *arguments], check=True, capture_output=True
        )
        megabytes = int(done.stdout.split()[-1]) * 1024 / 1e6
        row(
            f"{pixels:,} × {pixels:,}",
            f"{efforts} values",
            f"{pixels**2 * efforts:.0e}",
            f"{megabytes:.0f} MB",
        )


def measure(folder: Path) -> None:
    reading_draws(folder)
    pieces()
    raster_memory(folder)


if __name__ == "__main__":
    with scratch_folder() as scratch:
        measure(scratch)
