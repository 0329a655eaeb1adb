"""What elasticities, the check of a mesh, writing and starting up cost."""

import functools
import subprocess
import sys
from pathlib import Path

import sweep
from benchmarks.cases import FOUR, otter_grid, scattered_otter, teasel, uniform_sample
from benchmarks.timing import duration, header, medians, row, scratch_folder
from sweep.cells.mesh_check.verdict import check_mesh

_IMPORTS = (
    "import dask.array, matplotlib.figure, netCDF4, numba, pydantic, rich.console, scipy.optimize, typer,"
    " xarray"
)


def _report(title: str, first: float, second: float) -> None:
    row(title, duration(first), duration(second), f"{first / second:.2f}")


def measure(folder: Path) -> None:
    header(["comparison", "first", "second", "ratio"])
    for measurement in (elasticities, mesh_check, writing, starting):
        measurement(folder)


def elasticities(_: Path) -> None:
    sampled = teasel() | {"grid": uniform_sample({"f46": (5, 150), "alpha": (0.1, 1)}, 200_000)}
    studies = {
        "otter, scattered": scattered_otter(200_000),
        "teasel, scattered": sampled,
        "otter, grid": otter_grid(200),
        "teasel, grid": teasel(),
    }
    for name, study in studies.items():
        plain, full = (sweep.load(study, outputs=outputs) for outputs in (FOUR, [*FOUR, "elasticities"]))
        times = medians(*(functools.partial(sweep.run, one, workers=1) for one in (full, plain)))
        _report(f"with all elasticities, without ({name})", *times)


def mesh_check(_: Path) -> None:
    axes = {"growth_slope": (0.5, 0.65, 100), "control": (0, 0.9, 50), "wind": (1, 6, 20)}
    grid = {name: {"start": low, "stop": high, "num": num} for name, (low, high, num) in axes.items()}
    study = sweep.load("thistle", grid=grid)
    check, whole = medians(
        lambda: check_mesh(study, study.grid, study.outputs), lambda: sweep.run(study, workers=1), rounds=3
    )
    _report(
        f"thistle, {study.grid.size:,} cells: the check of the mesh, the rest of the run",
        check,
        whole - check,
    )


def writing(folder: Path) -> None:
    study, path = sweep.load(otter_grid(10_000)), folder / "written.nc"

    def write() -> None:
        sweep.run(study, workers=1, out=path).close()
        path.unlink()

    _report(
        "to a cube, in memory (1e7 cells)",
        *medians(write, lambda: sweep.run(study, workers=1)),
    )


def starting(folder: Path) -> None:
    commands = (["-m", "sweep", "run", "otter", "--overwrite"], ["-c", _IMPORTS])
    tasks = (
        lambda command=command: subprocess.run(
            [sys.executable, *command], cwd=folder, check=True, capture_output=True
        )
        for command in commands
    )
    _report("`sweep run otter`, importing its dependencies", *medians(*tasks, rounds=7))


if __name__ == "__main__":
    with scratch_folder() as scratch:
        measure(scratch)
