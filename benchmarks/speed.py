"""Each case through `sweep.run` on one core, beside a plain loop and xyzpy on a sample of its cells."""

import inspect
from collections.abc import Sequence

import numpy as np
import xyzpy

import sweep
from benchmarks.cases import Case, all_cases
from benchmarks.timing import duration, header, medians, row

_LOOP_SECONDS = 1.5
_AGREEMENT = 1e-3  # the loop's default tolerance in s limits it, most where a minimum is a corner


def measure(names: Sequence[str] = ()) -> None:
    header(["case", "cells", "per cell", "loop", "xyzpy", "ratio to the loop", "target", "differ by at most"])
    for name, case in all_cases().items():
        if not names or name in names:
            _measure(case)


def _measure(case: Case) -> None:
    study = sweep.load(case.study)
    cube = sweep.run(study, workers=1)  # compiles
    outputs = [name for name in cube.data_vars if name != "status"]
    arguments = [name for name in inspect.signature(case.loop).parameters if name in cube.coords]
    rng = np.random.default_rng(0)
    cells = [cube.isel({dim: rng.integers(n) for dim, n in cube.sizes.items()}) for _ in range(1000)]
    points = [tuple(float(cell[name]) for name in arguments) for cell in cells]
    (first,) = medians(lambda: case.loop(*points[0]), rounds=2)
    count = min(max(int(_LOOP_SECONDS / first), 8), len(cells))
    points, found = points[:count], [[float(cell[name]) for name in outputs] for cell in cells[:count]]
    expected = np.array([case.loop(*point) for point in points])
    difference = (np.abs(found - expected) / (np.abs(expected) + 1e-3 * np.abs(expected).max(axis=0))).max()
    if not difference < _AGREEMENT:
        raise SystemExit(f"{case.title}: the loop and the solver differ by {difference:.2g}")
    runner = xyzpy.Runner(case.loop, var_names=outputs, fn_args=arguments)
    ours, loop, driven = medians(
        lambda: sweep.run(study, workers=1),
        lambda: [case.loop(*point) for point in points],
        lambda: runner.run_cases(points, to_df=True, verbosity=0),
    )
    size = cube["status"].size
    times = (duration(seconds) for seconds in (ours / size, loop / count, driven / count))
    ratio = loop / count / (ours / size)
    row(case.title, f"{size:,}", *times, f"{ratio:,.0f} ×", f"{case.target:,} ×", f"{difference:.0e}")
