"""Each case through `sweep.run` on one core, beside the usual script and the best plain rival.

python -m benchmarks.speed [CASE ...]
"""

import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import sweep
from benchmarks import rivals, scripts
from benchmarks.cases import (
    FOUR,
    Document,
    otter_grid,
    scattered_otter,
    span,
    teasel,
    uniform_sample,
    variant,
)
from benchmarks.timing import duration, header, medians, row
from solvers.arrays import Floats

_SECONDS = 0.7  # for each of the others, which solve a random sample of the cells
_MOST_CELLS = 100_000
_AGREEMENT = 1e-3  # their tolerance in s limits it, most where a minimum is a corner


@dataclass(frozen=True)
class Case:
    title: str
    study: Document
    script: Callable[..., tuple[float, ...]]  # gives the study's outputs, in order
    rival: Callable[..., Floats]


def all_cases() -> dict[str, Case]:
    poplar = variant("poplar", {"seeds": span(1, 50, 250), "persistence": span(0.99, 0.999, 100)}, FOUR[:3])
    # Beyond this range of ψ the minimum lies where the loop's m(s) overflows.
    couples = {"h": span(1, 100, 100), "p": [-10, -2, -1, -0.5, 0], "psi": span(-0.4, 0.4, 201)}
    thistle = variant("thistle", uniform_sample({"growth_slope": (0.55, 0.65), "wind": (1, 6)}, 2000), FOUR)
    thistle["parameters"]["mesh"] = 200
    measured = teasel(kernel="empirical", distances=scripts.DISTANCES.tolist(), geometry="line")
    six_axes = variant("two_sex_otter", None, ["lambda_", "c_star", "c_star_G"])
    return {
        "otter": Case("otter, 1,000 × 1,000 grid", otter_grid(), scripts.otter, rivals.otter),
        "scattered": Case(
            "otter, scattered samples", scattered_otter(), scripts.otter, rivals.scattered_otter
        ),
        "teasel": Case("teasel, a swept entry", teasel(), scripts.teasel, rivals.teasel),
        "poplar": Case("poplar, 130 stages", poplar, scripts.poplar, rivals.poplar),
        "two_sex": Case(
            "two sexes, one stage", variant("two_sex", couples, FOUR[::2]), scripts.two_sex, rivals.two_sex
        ),
        "six_axes": Case("two-sex otter, six axes", six_axes, scripts.two_sex_otter, rivals.two_sex_otter),
        "integral": Case("integral model, mesh of 200", thistle, scripts.thistle, rivals.thistle),
        "empirical": Case("10,000 measured distances", measured, scripts.empirical, rivals.empirical),
    }


def measure(names: Sequence[str] = ()) -> None:
    header(["case", "cells", "per cell", "script", "ratio", "rival", "ratio", "rival misses"])
    with warnings.catch_warnings(action="ignore", category=sweep.StudyWarning), threadpool_limits(1):
        for name, case in all_cases().items():
            if not names or name in names:
                _measure(case)


def _missed(title: str, ours: Floats, theirs: Floats) -> float:
    """The share of cells in which they end at a higher minimum. Any other difference stops the benchmark."""
    excess = (theirs - ours) / (np.abs(theirs) + 1e-3 * np.abs(theirs).max(axis=0))
    share = float((excess > _AGREEMENT).any(axis=1).mean())
    if not excess.min() > -_AGREEMENT or (share and "sex" not in title):
        raise SystemExit(f"{title}: the results differ by {np.abs(excess).max():.2g}")
    return share


def _measure(case: Case) -> None:
    study = sweep.load(case.study)
    cube = sweep.run(study, workers=1)  # compiles
    size = cube["status"].size
    chosen = np.random.default_rng(0).integers(size, size=_MOST_CELLS)

    def sampled(name: str) -> Floats:
        return cube[name].broadcast_like(cube["status"]).values.reshape(-1)[chosen].astype(float)

    found = np.stack([sampled(str(name)) for name in cube.data_vars if name != "status"], axis=1)
    columns = [sampled(name) for name in inspect.signature(case.script).parameters if name in cube.coords]

    def script(count: int) -> Floats:
        return np.array([case.script(*(float(column[i]) for column in columns)) for i in range(count)])

    def rival(count: int) -> Floats:
        return case.rival(*(column[:count] for column in columns))

    rival(1)  # compiles
    one_by_script, hundred_by_rival = medians(lambda: script(1), lambda: rival(100), rounds=3)
    few, many = np.clip([_SECONDS / one_by_script, 100 * _SECONDS / hundred_by_rival], 5, _MOST_CELLS).astype(
        int
    )
    _missed(case.title, found[:few], script(few))
    missed = _missed(case.title, found[:many], rival(many))

    times = medians(lambda: sweep.run(study, workers=1), lambda: script(few), lambda: rival(many))
    ours, by_script, by_rival = np.divide(times, [size, few, many])
    others = duration(by_script), f"{by_script / ours:,.0f} ×", duration(by_rival), f"{by_rival / ours:.1f} ×"
    row(case.title, f"{size:,}", duration(ours), *others, f"{missed:.2%}")


if __name__ == "__main__":
    measure(sys.argv[1:])
