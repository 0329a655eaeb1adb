"""Sobol indices. Their design is a sample axis like any other, so it runs and resumes the same way."""

import json
import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from solvers.arrays import Floats
from solvers.status import Status
from sweep.analysis.sobol_design import DESIGN, make_design
from sweep.analysis.variance import indices_and_replicates
from sweep.analysis.views import MARGIN
from sweep.cells.cube_job import CubeJob
from sweep.cells.invalid_cells import INVALID
from sweep.cubes.options import Options
from sweep.cubes.run import produce
from sweep.errors import InputError, entry_point, listing, warn
from sweep.files.writing import Location, check_output
from sweep.outputs import OUTPUTS, SPEEDS, output_names
from sweep.store import layout
from sweep.store.saving import save
from sweep.studies.arguments import Settings, StudyLike
from sweep.studies.grammar.labelled import settings
from sweep.studies.loading import load
from sweep.studies.study import Study

if TYPE_CHECKING:
    from sweep.jobs.executor import ClientLike

_SOLVER_ERROR = 1e-10  # relative: an output that varies by no more than this is constant


@entry_point
def sobol(
    study: StudyLike,
    *,
    parameters: Mapping[str, Mapping[str, float | str]] | None = None,
    outputs: Iterable[str] = ("lambda_", "c_star"),
    num: int | None = None,
    seed: int | None = None,
    count_as_zero: bool = False,
    confidence: float = 0.95,
    set: Settings | None = None,
    out: Location | None = None,
    workers: int | None = None,
    client: "ClientLike | None" = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """First-order and total Sobol indices, with bootstrap confidence intervals.

    Args:
        study: A study, or a cube that carries one.
        parameters: Distributions by parameter. They default to the study's [sensitivity] table, then to its
            sample axis, then to even odds over the range of each numeric axis. With those defaults, each
            discrete axis (ages, text, cases, draws) also takes part, as one factor. A stack always does.
        outputs: The outputs to explain, each with one value per scenario.
        num: The number of base points, a power of 2. There are `num` × (factors + 2) scenarios.
        seed: The seed of the design and of the bootstrap.
        count_as_zero: Whether a declining scenario has the speed 0, rather than stopping the analysis.
        confidence: The share that the intervals cover.
        set: Values for parameters, which then do not vary.
        out: A netCDF file to save the result in. An interrupted analysis resumes from beside it.
        workers: The number of threads.
        client: A dask client to solve on.
        overwrite: Whether `out` may be replaced.
        progress: Whether to show how far the solving is.

    Returns:
        The cube of the scenarios, with `first_order` and `total` by `output` and `parameter`, and the ends
        of their intervals as `total_low` and so on. They are NaN for an output that does not vary. The
        attribute `held_fixed` names the parameters that kept their value.

    Example:
        >>> indices = sweep.sobol("otter", outputs=["lambda_"], num=256)
        >>> indices["total"].sel(output="lambda_").to_series().round(1).to_dict()
        {'phi': 1.0, 'theta': 0.0}
    """
    if not 0 < confidence < 1:
        raise InputError("confidence: give a number between 0 and 1")
    names = output_names([outputs] if isinstance(outputs, str) else outputs, "outputs")
    if not names or any(OUTPUTS[name].items for name in names):
        raise InputError("outputs: Sobol indices need outputs with one value per scenario, such as c_star")
    loaded = load(study, set=set)
    design, factors, held = make_design(
        loaded, parameters, settings(set, loaded.parameters), names, num, seed
    )
    if design.outputs != names:
        raise InputError("outputs: R0 is one of the parameters here; leave it out")
    path = None if out is None else check_output(out, inputs=design.files)
    if path and path.exists() and not overwrite:
        raise InputError(f"{path}: it exists; choose another output, or add `overwrite=True`")
    _name_what_is_held(loaded, held)
    job = CubeJob(design)
    # They outlast a refusal below, so that its remedy need not solve them again.
    scenarios = path and path.with_name(f"{path.stem}.scenarios-{job.key[:8]}.nc")
    with produce(
        job, scenarios, Options(workers, client, progress=progress), layout.provenance(design, "sweep sobol")
    ) as opened:
        cube = opened.load()

    seed = design.document["grid"][DESIGN]["seed"]
    values = {name: _complete(cube, name, count_as_zero).reshape(len(factors) + 2, -1) for name in names}
    estimates = np.array([_estimates(name, values[name], confidence, seed) for name in names])
    for suffix, indices in zip(("", "_low", "_high"), np.moveaxis(estimates, 0, 2), strict=True):
        for kind, index in zip(("first_order", "total"), indices, strict=True):
            bound = f": {suffix[1:]} end of its {confidence:.0%} interval" if suffix else ""
            attributes = {"long_name": f"{kind.replace('_', '-')} Sobol index{bound}", "units": "1"}
            cube[kind + suffix] = (("output", "parameter"), index, attributes)
    cube = cube.assign_coords(
        output=("output", np.array(names), {"long_name": "output"}),
        parameter=("parameter", np.array(factors), {"long_name": "parameter"}),
    )
    cube.attrs["declining_counted_as_zero"] = str(count_as_zero).lower()
    cube.attrs["held_fixed"] = ", ".join(held.values()) or "nothing"
    cube.encoding.pop("source", None)
    if path and scenarios:
        save(path, cube)
        scenarios.unlink()
    return cube


def _name_what_is_held(study: Study, held: Mapping[str, str]) -> None:
    if swept := [text for name, text in held.items() if name in study.varied]:
        warn(
            f"the study varies more parameters than these indices do; held fixed: {listing(swept)}."
            " Give those distributions too, or choose their values with `set=`"
        )
    if others := [text for name, text in held.items() if name not in study.varied]:
        logging.getLogger("sweep").info("Held fixed: %s.", listing(others, 25))


def _complete(cube: xr.Dataset, name: str, count_as_zero: bool) -> Floats:
    """An output in every scenario. If some lack it, the variance to be shared out does not exist."""
    values, status = cube[name].values, cube["status"].values
    narrow = "narrow the distributions with `low` and `high`"
    if (invalid := status & Status.invalid.value > 0).any():
        notes = json.loads(cube.attrs.get("notes", "{}"))
        reasons = "; ".join(note.removeprefix(INVALID) for note in notes if note.startswith(INVALID))
        raise InputError(
            f"{invalid.sum():,} of {values.size:,} scenarios are invalid ({reasons});"
            f" {narrow}, or take the values at fault off their axis"
        )
    declining = status & Status.declining.value > 0
    if name in SPEEDS and declining.any():
        counted = f"{declining.sum():,} of {values.size:,} scenarios decline and have no {name}"
        if not count_as_zero:
            raise InputError(
                f"{counted}; use the output spread_margin, or count them as 0 with `count_as_zero=True`"
            )
        warn(f"{counted}; they count as 0")
        values = np.where(declining, 0.0, values)
    lacking = ~np.isfinite(values)
    if lacking.any():
        flags = Status(int(np.bitwise_or.reduce(status[lacking])))
        margin_helps = name != MARGIN and Status.not_converged not in flags
        raise InputError(
            f"{lacking.sum():,} of {values.size:,} scenarios have no finite {name}"
            f" ({', '.join(flags.names()) or 'it is infinite'});"
            f" {narrow}{', or use the output spread_margin' * margin_helps}"
        )
    return np.asarray(values)


def _estimates(name: str, values: Floats, confidence: float, seed: int) -> Floats:
    """The indices and the two ends of their intervals, each by kind of index and by factor."""
    size = max(np.abs(values[:2]).max(), float(name == MARGIN))  # the margin is a logarithm
    if np.ptp(values[:2]) <= _SOLVER_ERROR * size:
        warn(
            f"{name} has no variance to share out: it is {values[0, 0]:.9g} throughout, so it has no indices"
        )
        return np.full((3, 2, len(values) - 2), np.nan)
    indices, replicates = indices_and_replicates(values, seed)
    ends = np.nanquantile(replicates, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    return np.stack([indices, *ends])
