"""Sobol indices. Their design is a sample axis like any other, so it runs and resumes the same way."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats
from solvers.status import Status
from sweep.compute.jobs import Job
from sweep.errors import InputError, warn
from sweep.files.writing import Location, check_output
from sweep.outputs import OUTPUTS, SPEEDS, output_names
from sweep.runs.execution import Options
from sweep.runs.starting import produce
from sweep.store import layout, netcdf
from sweep.studies.loading import load
from sweep.studies.study import Study

DESIGN = "design"
_RESAMPLES = 999


def sobol(
    study: Any,
    *,
    parameters: Mapping[str, Mapping[str, Any]] | None = None,
    outputs: Iterable[str] = ("lambda_", "c_star"),
    num: int | None = None,
    seed: int | None = None,
    count_as_zero: bool = False,
    confidence: float = 0.95,
    set: Mapping[str, Any] | None = None,
    out: Location | None = None,
    workers: int | None = None,
    client: Any = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """First-order and total Sobol indices, with bootstrap confidence intervals.

    `parameters` maps names to distributions. It defaults to the study's [sensitivity] table, then to its
    sample axis, then to even odds over the range of each numeric axis. Other parameters keep their value.
    The result is the cube of the `num` × (parameters + 2) scenarios, with the indices as further variables.
    """
    if not 0 < confidence < 1:
        raise InputError("confidence: give a number between 0 and 1")
    names = output_names([outputs] if isinstance(outputs, str) else outputs, "outputs")
    if not names or any(OUTPUTS[name].items for name in names):
        raise InputError("outputs: Sobol indices need outputs with one value per scenario, such as c_star")
    design = _design(load(study, set=set), parameters, names, num, seed, set or {})
    if design.outputs != names:
        raise InputError("outputs: R0 is one of the parameters here; leave it out")
    path = None if out is None else check_output(out, inputs=design.files)
    if path and path.exists() and not overwrite:
        raise InputError(f"{path}: it exists; choose another output, or add --overwrite")
    job = Job(design)
    # They outlast a refusal below, so that its remedy need not solve them again.
    scenarios = path and path.with_name(f"{path.stem}.scenarios-{job.key[:8]}.nc")
    with produce(
        job, scenarios, Options(workers, client), layout.provenance(design, "sweep sobol")
    ) as opened:
        cube = opened.load()

    spec = design.document["grid"][DESIGN]
    factors = list(design.grid.axes[DESIGN].columns)
    values = np.array([_complete(cube, name, count_as_zero) for name in names]).reshape(
        len(names), len(factors) + 2, -1
    )
    resamples = np.random.default_rng(spec["seed"])
    replicates = [
        _indices(values[..., resamples.integers(spec["num"], size=spec["num"])]) for _ in range(_RESAMPLES)
    ]
    low, high = np.quantile(replicates, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    for suffix, indices in (("", _indices(values)), ("_low", low), ("_high", high)):
        for kind, index in zip(("first_order", "total"), indices, strict=True):
            bound = f": {suffix[1:]} end of its {confidence:.0%} interval" if suffix else ""
            attributes = {"long_name": f"{kind.replace('_', '-')} Sobol index{bound}", "units": "1"}
            cube[kind + suffix] = (("output", "parameter"), index, attributes)
    cube = cube.assign_coords(
        output=("output", np.array(names), {"long_name": "output"}),
        parameter=("parameter", np.array(factors), {"long_name": "parameter"}),
    )
    cube.attrs["declining_counted_as_zero"] = str(count_as_zero).lower()
    cube.encoding.pop("source", None)
    if path and scenarios:
        netcdf.write(path, cube)
        scenarios.unlink()
    return cube


def _design(
    study: Study,
    parameters: Any,
    outputs: tuple[str, ...],
    num: int | None,
    seed: int | None,
    fixed: Mapping[str, Any],
) -> Study:
    spec = study.spec.sensitivity
    gone = {study.parameters.find(key) or "" for key in fixed}
    laws = dict(
        parameters
        or {
            key: law
            for key, law in study.document.get("sensitivity", {}).get("parameters", {}).items()
            if study.parameters.find(key) not in gone
        }
    )
    if not laws:
        laws = {
            key: law
            for name, axis in study.grid.axes.items()
            if axis.kind == "sample"
            for key, law in study.spec.grid[name]["parameters"].items()
        }
    if not laws:
        for (name, axis), entry in zip(study.grid.axes.items(), study.spec.grid.values(), strict=True):
            if (
                axis.numeric
                and len(axis) > 1
                and np.isfinite(axis.labels).all()
                and name not in study.recipe.structural
            ):
                kind = "loguniform" if isinstance(entry, dict) and entry.get("log") else "uniform"
                laws[name] = {
                    "distribution": kind,
                    "low": float(axis.labels.min()),
                    "high": float(axis.labels.max()),
                }
    if not laws:
        raise InputError("there is nothing to vary; give distributions under [sensitivity.parameters]")
    axis_ = {
        "sample": "saltelli",
        "num": spec.num if num is None else num,
        "seed": spec.seed if seed is None else seed,
        "parameters": laws,
    }
    for name, axis in study.grid.axes.items():
        if axis.kind == "stack":
            raise InputError(
                f"grid.{name}: Sobol indices need one member of the stack; choose it with --set {name}=NAME"
            )
    return load(study.without_grid(), grid={DESIGN: axis_}, outputs=outputs)


def _complete(cube: xr.Dataset, name: str, count_as_zero: bool) -> Floats:
    """An output in every scenario. If some lack it, the variance to be shared out does not exist."""
    values, status = cube[name].values, cube["status"].values
    declining = status & Status.declining.value > 0
    if name in SPEEDS and declining.any():
        counted = f"{declining.sum():,} of {values.size:,} scenarios decline and have no {name}"
        if not count_as_zero:
            raise InputError(
                f"{counted}; use the output spread_margin, or count them as 0 with --count-as-zero"
            )
        warn(f"{counted}; they count as 0")
        values = np.where(declining, 0.0, values)
    lacking = ~np.isfinite(values)
    if lacking.any():
        flags = ", ".join(Status(int(np.bitwise_or.reduce(status[lacking]))).names())
        raise InputError(
            f"{lacking.sum():,} of {values.size:,} scenarios have no finite {name} ({flags});"
            " narrow the distributions with `low` and `high`, or use the output spread_margin"
        )
    return np.asarray(values)


def _indices(values: Floats) -> Floats:
    """First-order and total indices by output and parameter, from values by output, matrix and point."""
    from scipy import stats

    # SciPy squeezes its results, which fails for one output and one parameter, so each is given twice.
    twice = np.concatenate([values, values])
    evaluations = {"f_A": twice[:, 0], "f_B": twice[:, 1], "f_AB": np.moveaxis(twice[:, 2:], 1, 0)}
    with np.errstate(all="ignore"):
        found = stats.sobol_indices(func=evaluations, n=values.shape[-1])
    return np.array([found.first_order, found.total_order]).reshape(2, len(twice), -1)[:, : len(values)]
