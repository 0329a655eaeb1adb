"""What varying environments cost: against the usual method, and against their length, members and mesh.

    python -m benchmarks.environments [calathea.csv]

The file holds the matrices of Horvitz and Schemske (1995), from `calathea` in the R package popbio, with the
columns name, matrix, to, from and value. Without it, the comparison with the usual method is left out.
"""

import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.timing import duration, header, medians, row
from solvers.arrays import Floats, Ints
from sweep.cells.solving import solve_cells
from sweep.errors import StudyWarning

STAGES = ["Sd", "Sdlg", "Juv", "Pre", "Sm", "Med", "Lrg", "Xlrg"]
YEARS = [f"plot2 {year}" for year in range(1982, 1986)]
SHORT_RUN, SEEDS = 100_000, 20
CELLS = 256
Document = dict[str, Any]


def _calathea(path: Path) -> tuple[Floats, Floats]:
    """F and T by year. Births are the seeds of plants from the stage Juv onwards."""
    table = pd.read_csv(path)
    matrices = np.zeros((len(YEARS), len(STAGES), len(STAGES)))
    for name, _, target, source, value in table[table["name"].isin(YEARS)].itertuples(index=False):
        matrices[YEARS.index(name), STAGES.index(target), STAGES.index(source)] = value
    births = np.zeros_like(matrices)
    births[:, 0, 2:] = matrices[:, 0, 2:]
    return births, matrices - births


def _study(F: Floats, T: Floats, order: str, **keys: object) -> Document:
    stack = [{"name": k, "fecundity": F[k], "transition": T[k]} for k in range(len(F))]
    model = {
        "fecundity_scale": "seeds",
        "dispersal": [{"on": "fecundity", "kernel": "laplace", "scale": 1}],
        "environments": {"over": "year", "order": order, **keys},
    }
    return {"parameters": {"seeds": 1.0}, "grid": {"year": {"stack": stack}}, "model": model}


@numba.njit(fastmath=True)
def _mean_log_growth(matrices: Floats, years: Ints) -> float:
    stages = matrices.shape[1]
    x, new, total = np.full(stages, 1 / stages), np.empty(stages), 0.0
    for year in years:
        size = 0.0
        for i in range(stages):
            value = 0.0
            for j in range(stages):
                value += matrices[year, i, j] * x[j]
            new[i] = value
            size += value
        for i in range(stages):
            x[i] = new[i] / size
        total += math.log(size)
    return total / years.size


def _usual_speed(F: Floats, T: Floats, years: Ints) -> float:
    """s* to three digits, which is enough for c* to six."""
    found = minimize_scalar(
        lambda s: _mean_log_growth(F / (1 - s * s) + T, years) / s, bounds=(0, 1), options={"xatol": 1e-3}
    )
    return float(found.fun)


def _solve(study: sweep.Study) -> None:
    """Without the check of a mesh, which a run makes once whatever its size."""
    grid = study.grid
    solve_cells(study, grid.block(grid.only_along(grid.dims)), grid.shape, study.outputs)


def _seconds(task: Callable[[sweep.Study], object], studies: list[sweep.Study]) -> list[float]:
    """On one core, after compiling."""
    task(studies[0])
    with threadpool_limits(1):
        return medians(*(partial(task, study) for study in studies), rounds=3)


def against_the_usual_method(path: Path) -> None:
    F, T = _calathea(path)
    sequences = np.random.default_rng(0).integers(len(YEARS), size=(SEEDS, SHORT_RUN))
    scatter = np.std([_usual_speed(F, T, years) for years in sequences], ddof=1)
    (short,) = medians(lambda: _usual_speed(F, T, sequences[0]))
    study = _study(F, T, "random")
    one = sweep.run(study, outputs=["c_star", "c_star_error", "front_sd"])
    print(
        f"\nc* = {one['c_star']:.5f} ± {one['c_star_error']:.5f}. On {SHORT_RUN:,} steps the usual method"
        f" takes {duration(short)}, and is off by {one['front_sd'] / SHORT_RUN**0.5:.5f} in theory and"
        f" {scatter:.5f} over {SEEDS} seeds.\nIts times below are scaled from that run:"
        " its error falls as 1/√steps."
    )
    header(["Calathea, c* with equal error", "`sweep.run`", "usual method: steps", "its time", "ratio"])
    grids = {"one scenario": {}, f"{CELLS} scenarios": {"seeds": np.linspace(1, 2, CELLS)}}
    for name, grid in grids.items():
        cube = sweep.run(study, grid=grid, outputs=["c_star_error", "front_sd"])
        steps = (cube["front_sd"] / cube["c_star_error"]).values ** 2
        loaded = sweep.load(study, grid=grid, outputs=["c_star", "c_star_error"])
        (ours,) = _seconds(partial(sweep.run, workers=1), [loaded])
        theirs = short * steps.sum() / SHORT_RUN
        row(name, duration(ours), f"{steps.mean():.2g}", duration(theirs), f"{theirs / ours:,.0f} ×")


def _invented(members: int) -> tuple[Floats, Floats]:
    """The teasel, with its entries scattered from year to year."""
    model, rng = sweep.load("teasel").document["model"], np.random.default_rng(0)
    F, T = np.array(model["fecundity"]), np.array(model["transition"])
    return F * rng.lognormal(0, 0.5, (members, 6, 6)), T * rng.uniform(0.5, 0.9, (members, 6, 6))


def _scaling(title: str, studies: dict[int, Document], grid: Document) -> None:
    header([title, "time", "power of that since the row before"])
    loaded = [sweep.load(study, grid=grid, outputs=["c_star"]) for study in studies.values()]
    sizes, seconds = list(studies), _seconds(_solve, loaded)
    for k, size in enumerate(sizes):
        power = math.log(seconds[k] / seconds[k - 1]) / math.log(size / sizes[k - 1])
        row(f"{size:,}", duration(seconds[k]), f"{power:.2f}" if k else "")


def _pepperweed(mesh: int, order: str) -> Document:
    study = sweep.load("pepperweed").document
    model = study["model"] | {"environments": {"over": "growth", "order": order}}
    model["integral"] = model["integral"] | {"mesh": mesh}
    return study | {"model": model, "grid": {"growth": [0.3, 0.5, 0.7]}}


def scaling() -> None:
    cells = {"seeds": np.linspace(1, 2, 64)}
    years = np.random.default_rng(0).integers(4, size=10_000).tolist()
    cycles = {n: _study(*_invented(4), "cycle", sequence=years[:n]) for n in (10, 100, 1000, 10_000)}
    _scaling("length of a cycle, 64 cells", cycles, cells)
    stacks = {n: _study(*_invented(n), "random") for n in (4, 16, 64, 256, 1024)}
    _scaling("independent members, 64 cells", stacks, cells)
    chains = {n: _study(*_invented(n), "random", switching=(np.eye(n) + 1 / n) / 2) for n in (4, 16, 64, 256)}
    _scaling("members of a chain, 1 cell", chains, {})
    for order in ("cycle", "random"):
        meshes = {n: _pepperweed(n, order) for n in (100, 200, 400, 800)}
        _scaling(f"mesh, 3 members, {order}, 1 cell", meshes, {})


if __name__ == "__main__":
    warnings.simplefilter("ignore", StudyWarning)  # such as of a survival above 1 in the published matrices
    for argument in sys.argv[1:2]:
        against_the_usual_method(Path(argument))
    scaling()
