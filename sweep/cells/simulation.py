"""A study's [simulation] table, applied to one of its cells."""

import math

import numpy as np

from solvers.arrays import Floats, Mask
from solvers.fronts import settings
from solvers.fronts.dynamics import CannotSimulate, Crowding
from solvers.fronts.line import simulate_line
from solvers.fronts.years import without_axes
from solvers.solution import Solution
from solvers.status import Status
from sweep.errors import InputError
from sweep.studies.grammar.parameters import Values
from sweep.studies.life_cycles.life_cycle import LifeCycle
from sweep.studies.life_cycles.models import Built
from sweep.studies.study import Study


def crowded_entries(study: Study, cycle: LifeCycle) -> Mask | None:
    """The entries that the study chooses for crowding, if it does."""
    spec = study.spec.simulation
    if not cycle.stage_mask(spec.crowding, "simulation.crowding").any():
        raise InputError("simulation.crowding: name at least one stage")
    if spec.on is None and spec.source is None and spec.to is None:
        return None
    entries = cycle.select(spec, "simulation")
    if not entries.any():
        raise InputError("simulation: `on`, `from` and `to` pick no nonzero entry; mend them")
    return entries


def _grows_without_births(solution: Solution) -> bool:
    if solution.model.environment is None:
        return bool(solution.immortal.any())
    return bool(Solution(settings.with_only(solution.model, ~solution.model.entries.birth)).growing.any())


def crowding(study: Study, given: Values, cycle: LifeCycle, solution: Solution) -> Crowding:
    spec, entries = study.spec.simulation, crowded_entries(study, cycle)
    if study.strength.names & study.parameters.changing:
        raise InputError("simulation.strength: it cannot change in time; use parameters that stay the same")
    if entries is None:  # births, unless the population would grow without them
        entries = cycle.entries.birth | _grows_without_births(solution)
    strength = study.strength(study.parameters.values(given)).item()
    if not 1e-100 < strength < 1e100:
        raise CannotSimulate("`strength` must be finite and above 0")
    return Crowding(spec.density, entries, strength * cycle.stage_mask(spec.crowding, "simulation.crowding"))


def simulated_speed(
    study: Study, given: Values, built: Built, solution: Solution
) -> tuple[Floats, list[str]]:
    """The speed of a planar front in a block of one cell, and any remarks."""
    spec, predicted = study.spec.simulation, solution.wave(False).speed
    if not np.isfinite(predicted).all():
        return predicted, []
    model = without_axes(solution.model)
    try:
        chosen = settings.choose(Solution(model), spec.steps, spec.spacing, spec.ahead)
        run = simulate_line(model, crowding(study, given, built.cycle, solution), chosen)
        speed, remarks = (
            chosen.speed_of(run.fronts[0]),
            [remark.partition(";")[0] for remark in chosen.remarks],
        )
        if not chosen.is_settled(run.fronts[0]):
            remarks.append("the front's speed has not settled; raise `steps`")
        if chosen.disagree(speed, chosen.speed):
            solution.flag(Status.unproven, np.asarray(True))
            remarks.append(f"{settings.DISAGREES}; such cells have the flag unproven")
    except CannotSimulate as error:
        speed, remarks = math.nan, [str(error)]
    solution.flag(Status.not_converged, np.asarray(math.isnan(speed)))
    return np.full(solution.shape, speed), [f"simulation: {remark}" for remark in remarks]
