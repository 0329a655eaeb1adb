"""Simulate one scenario of a study, and set the result beside the linear prediction."""

import math
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from solvers import derived
from solvers.arrays import Floats
from solvers.fronts import lattice, settings
from solvers.fronts.dynamics import CannotSimulate
from solvers.fronts.line import simulate_line
from solvers.fronts.tracking import Run
from solvers.fronts.years import distinct_kernels, without_axes
from solvers.placement import SEXES
from solvers.solution import Solution
from solvers.status import Status
from sweep.cells.notes import warn_of_mesh, warn_of_sample
from sweep.cells.simulation import crowding
from sweep.cells.solving import only_solution
from sweep.errors import InputError, entry_point, warn
from sweep.files.writing import Location, check_output
from sweep.store import layout
from sweep.store.own_files import refuse_other_result
from sweep.store.saving import save
from sweep.studies.arguments import Settings, StudyLike
from sweep.studies.grammar.plain import plain
from sweep.studies.inputs.grids import Grid
from sweep.studies.life_cycles.life_cycle import LifeCycle
from sweep.studies.loading import load_scenario
from sweep.studies.study import Study

REST = "rest"


@entry_point
@np.errstate(all="ignore")
def simulate(
    study: StudyLike,
    *,
    set: Settings | None = None,
    steps: int | None = None,
    spacing: float | None = None,
    ahead: float | None = None,
    space: str | None = None,
    out: Location | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run the nonlinear model at the parameters' values.

    Args:
        study: Whatever `load` takes.
        set: Values that replace those of the parameters.
        steps: How many time steps. This and the next three replace the keys of [simulation].
        spacing: The distance between nodes.
        ahead: How far the domain reaches beyond the front.
        space: "line" or "lattice".
        out: A netCDF file for the result. An earlier simulation there is replaced.
        overwrite: Whether any other file there may be replaced too.

    Returns:
        The densities, the position of the front over time, and its speed beside the predicted one.

    Example:
        >>> front = sweep.simulate("otter", steps=400)
        >>> round(front["c_simulated"].item(), 1), round(front["c_star"].item(), 1)
        (2.4, 2.4)
    """
    loaded = load_scenario(study, set)
    table = loaded.document.get("simulation", {}) | plain(
        {"steps": steps, "spacing": spacing, "ahead": ahead, "space": space}, "simulation"
    )
    loaded = loaded.with_keys(simulation=table)
    path = None if out is None else check_output(out, inputs=loaded.files)
    if path and not overwrite:
        refuse_other_result(path, ["simulate"], "choose another output, or add `overwrite=True`")
    built, solution = only_solution(loaded, {})
    warn_of_mesh(loaded, Grid([]))
    warn_of_sample(loaded, Grid([]))
    try:
        with threadpool_limits(1):  # the products are too small to gain from BLAS threads
            result = _simulate(loaded, built.cycle, solution)
    except CannotSimulate as error:
        raise InputError(f"simulation: {error}") from None
    if path:
        save(path, result, compress=True)
    return result


def _simulate(study: Study, cycle: LifeCycle, solution: Solution) -> xr.Dataset:
    spec, in_time = study.spec.simulation, study.time is not None
    if in_time and (spec.space == "lattice" or spec.fractions or spec.start == "wave"):
        raise CannotSimulate(
            'a varying environment takes no `fractions`, space = "lattice" or start = "wave"; remove that key'
        )
    solution = Solution(without_axes(solution.model)) if in_time else solution
    model = solution.model
    crowded, fractions = crowding(study, {}, cycle, solution), _Fractions(study, cycle)
    families = {
        single.family.name for kernel in distinct_kernels(model).values() for _, single in kernel.pieces()
    }
    on_lattice = spec.space == "lattice" or (
        spec.space is None and families == {"lattice"} and not (spec.fractions or in_time)
    )
    if on_lattice and (spec.fractions or spec.spacing):
        raise CannotSimulate('`fractions` and `spacing` are for the line; use space = "line"')
    rays = (
        [Solution(lattice.on_lattice(model, angle)) for angle in lattice.RAYS.values()]
        if on_lattice
        else [solution]
    )
    chosen = settings.choose(rays[0], spec.steps, spec.spacing, spec.ahead)
    for remark in chosen.remarks:
        warn(f"simulation: {remark}")
    as_wave = spec.start == "wave" or (spec.start is None and bool(spec.fractions))
    if on_lattice:
        run = lattice.simulate_lattice(rays[0].model, crowded, chosen)
    else:
        edge = (
            np.nan_to_num(derived.stage_mix(solution), nan=1 / len(cycle.stages))
            if as_wave and chosen.s
            else None
        )
        run = simulate_line(model, crowded, chosen, edge, fractions.split if spec.fractions else None)

    predicted = np.array([ray.wave(False).speed for ray in rays])
    speeds = np.where(np.isinf(predicted), math.inf, [chosen.speed_of(fronts) for fronts in run.fronts])
    _judge(run, speeds, predicted, chosen)
    result = _dataset(study, cycle, run, fractions.names, speeds, predicted)
    if study.is_random:
        described = {"long_name": "standard error of the simulated speed", "symbol": "SE(c_sim)"}
        result["c_simulated_error"] = "ray", [chosen.error], result["c_simulated"].attrs | described
    if spec.fractions:
        shares = (
            fractions.split(np.array([math.inf]))[..., 0] * derived.founder_share(solution)[:, None]
        ).sum(axis=0)
        proven = as_wave and not solution.status & Status.unproven.value
        if not proven:
            warn(
                "the predicted founder shares are proven only for one sex,"
                ' one Gaussian kernel on every entry, and start = "wave"'
            )
        result["share_simulated"] = (
            "fraction",
            run.shares,
            {"long_name": "share of the front at the end", "units": "1"},
        )
        result["share_predicted"] = (
            "fraction",
            shares,
            {"long_name": "predicted founder share", "units": "1", "proven": str(proven).lower()},
        )
    result.attrs |= {"steps": np.int32(chosen.steps), "ahead": chosen.ahead} | (
        {} if on_lattice else {"spacing": chosen.spacing}
    )
    return result if on_lattice else result.isel(ray=0, drop=True)


def _judge(run: Run, speeds: Floats, predicted: Floats, chosen: settings.Settings) -> None:
    if not chosen.s:  # it accelerates
        return
    if np.isnan(speeds).any():
        warn(
            "simulation: the front was lost or left the domain, so it has no speed; raise `ahead` or `steps`"
        )
    elif not all(chosen.is_settled(fronts) for fronts in run.fronts):
        warn(f"simulation: the front's speed has not settled after {chosen.steps} steps; raise `steps`")
    if chosen.disagree(speeds, predicted):
        warn(f"simulation: {settings.DISAGREES}")


class _Fractions:
    def __init__(self, study: Study, cycle: LifeCycle) -> None:
        specs = study.spec.simulation.fractions
        self._parts: list[tuple[Any, ...]] = [
            (cycle.stage_mask(one.stages, f"simulation.fractions[{k}].stages"), *one.between)
            for k, one in enumerate(specs, 1)
        ]
        self.names = [one.name for one in specs]
        if len({*self.names, REST, ""}) != len(specs) + 2:
            raise InputError(f"simulation.fractions: the names must differ from each other and from '{REST}'")
        for k, (stages, low, high) in enumerate(self._parts):
            if not low < high:
                raise InputError(f"simulation.fractions[{k + 1}].between: give the lower position first")
            for name, (others, other_low, other_high) in zip(self.names, self._parts[:k], strict=False):
                if (stages & others).any() and max(low, other_low) < min(high, other_high):
                    raise InputError(
                        f"simulation.fractions: '{name}' and '{self.names[k]}' overlap;"
                        " narrow `stages` or `between`"
                    )
        ends = np.array(
            [-1e300, math.inf, *(end for _, *between in self._parts for end in between if end > -math.inf)]
        )
        self._has_rest = bool(specs) and not self._named(ends).any(axis=1).all()
        self.names = [*self.names, *[REST] * self._has_rest] or ["all"]

    def _named(self, x: Floats) -> Any:
        return np.stack(
            [stages[:, None] & (x > low) & (x <= high) for stages, low, high in self._parts], axis=1
        )

    def split(self, x: Floats) -> Floats:
        """1 or 0 by stage, fraction and position."""
        named = self._named(x)
        return np.concatenate([named, ~named.any(axis=1, keepdims=True)], axis=1)[
            :, : len(self.names)
        ].astype(float)


def _dataset(
    study: Study, cycle: LifeCycle, run: Run, fractions: list[str], speeds: Floats, predicted: Floats
) -> xr.Dataset:
    distance, time = layout.unit_attributes((study.spec.distance_unit, 1)), layout.time_unit(study)
    # A time with units would have to be a date in CF, so these are counts of steps.
    in_steps = {"units": "1", "unit_label": time}

    def speed(name: str) -> dict[str, Any]:
        return {
            key: value
            for key, value in layout.output_attributes(study, name).items()
            if key != "ancillary_variables"
        }

    sexes = list(SEXES) if len(run.wake) == 2 else ["female"]
    variables = {
        "density": (
            ("ray", "time", "position", "stage", "sex", "fraction"),
            run.frames.transpose(0, 1, 5, 3, 2, 4),
            {"long_name": "population density"},
        ),
        "front": (("ray", "step"), run.fronts, {"long_name": "position of the front", **distance}),
        "wake": (("stage", "sex"), run.wake.T, {"long_name": "density far behind the front"}),
        "c_simulated": ("ray", speeds, speed("c_simulated")),
        "c_star": ("ray", predicted, speed("c_star")),
    }
    coords = {
        "ray": (
            "ray",
            np.array(list(lattice.RAYS)[: len(speeds)]),
            {"long_name": "direction on the lattice"},
        ),
        "time": ("time", run.times, {"long_name": "time", **in_steps}),
        "step": ("step", np.arange(run.fronts.shape[1], dtype=np.int32), {"long_name": "time", **in_steps}),
        "position": ("position", run.positions, {"long_name": "position", **distance}),
        "stage": ("stage", np.array(cycle.stages), {"long_name": "stage"}),
        "sex": ("sex", np.array(sexes), {"long_name": "sex"}),
        "fraction": ("fraction", np.array(fractions), {"long_name": "neutral fraction"}),
    }
    if run.plane is not None:
        variables["plane"] = (
            ("across", "position"),
            run.plane,
            {"long_name": "population density at the end"},
        )
        coords["across"] = ("across", run.positions, {"long_name": "position across", **distance})
    return xr.Dataset(variables, coords, layout.provenance(study, "sweep simulate"))
