"""Judge an integral model's mesh and range by their effect on the answers, and say what would do."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.quantities import Needs
from sweep.cells.mesh_check.search import TOLERANCE, Best, best_mesh, first_error, setting_for
from sweep.cells.mesh_check.telling_cells import telling_cells, values_at
from sweep.cells.mesh_check.trials import Trials
from sweep.errors import listing
from sweep.outputs import OUTPUTS
from sweep.studies.inputs.grids import Grid
from sweep.studies.life_cycles.life_cycle import Unbuildable
from sweep.studies.life_cycles.size_mesh import Mesh
from sweep.studies.study import Study

MESH = "model.integral: "  # starts the notes of this check
# Entries of matrices, or a few seconds. After that much, and one wrong scenario, no more are looked into.
_MOST_WORK = 4 * 10**6


def sums_over_lifetime(outputs: Iterable[str]) -> bool:
    return any(OUTPUTS[name].needs is Needs.GENERATIONS for name in outputs)


@np.errstate(all="ignore")
def check_mesh(study: Study, grid: Grid, outputs: Iterable[str]) -> Counter[str]:
    """A note, with the number of cells that it was seen in, if λ, R0 or c* is more than 1% off.

    R0 counts only if one of the `outputs` sums over a lifetime: it often needs a wider range than λ and c*.
    """
    if study.recipe.size_mesh is None or not grid.size:
        return Counter()
    with_R0 = sums_over_lifetime(outputs)
    tried = []
    for cell in telling_cells(study, grid):
        with contextlib.suppress(Unbuildable):
            trials = Trials(study, values_at(grid, cell), with_R0)
            if trials.own.lower < trials.own.upper:
                tried.append(trials)
    with threadpool_limits(1):  # as in a run, so that the note is the same on any number of cores
        wrong = _wrong_scenarios(tried)
        return Counter({MESH + _note(study, wrong): len(wrong)} if wrong else {})


def _error(trials: Trials, best: Best) -> float:
    answer = trials.plain(trials.own)
    return 0.0 if answer is None else answer.error(best.answer)


def _wrong_scenarios(tried: list[Trials]) -> list[tuple[Trials, Best]]:
    """Those whose answer is off or cannot be confirmed, the worst first."""
    errors = {trials: first_error(trials) for trials in tried}
    wrong: list[tuple[Trials, Best]] = []
    work = 0
    for trials in sorted(filter(errors.get, tried), key=lambda trials: -errors[trials]):
        if work > _MOST_WORK and (wrong or errors[trials] < TOLERANCE):
            break
        best = best_mesh(trials)
        work += trials.work
        if best is not None and (_error(trials, best) > TOLERANCE or not best.settled):
            wrong.append((trials, best))
    return sorted(wrong, key=lambda pair: -_error(*pair))


def _note(study: Study, wrong: list[tuple[Trials, Best]]) -> str:
    trials, best = wrong[0]
    scenario = listing(
        f"{name} = {value.item():.6g}" if value.dtype.kind == "f" else f"{name} = {value.item()}"
        for name, value in trials.given.items()
        if name in study.recipe.used
    )
    where = f" at {scenario}" if scenario else ""
    if _error(trials, best) <= TOLERANCE:
        finding = f"the mesh cannot be confirmed{where}: the answer moves by over 1% with the number of sizes"
    else:
        finding = f"the mesh or the range of sizes changes the answer{where}: {_changes(trials, best)}"
    return f"{finding}; {_remedy(wrong)}"


def _changes(trials: Trials, best: Best) -> str:
    answer = trials.plain(trials.own)
    assert answer is not None
    changes = []
    for name, error in answer.errors(best.answer).items():
        if error > TOLERANCE:
            value, better = answer.values[name], best.answer.values[name]
            part = f" ({100 * error:,.{int(error < 0.1)}f}% off)" if error < 100 else ""
            changes.append(f"{name} is {_number(name, value)} instead of {_number(name, better)}{part}")
    return ", ".join(changes)


def _number(name: str, value: float) -> str:
    if name == "c*" and value == 0:
        return "none"
    digits = 4 if name == "λ" else 3
    return "infinite" if value == math.inf else f"{float(f'{value:.{digits}g}'):g}"


def _remedy(wrong: list[tuple[Trials, Best]]) -> str:
    trials, best = wrong[0]
    settled = [(one, found) for one, found in wrong if found.settled]
    mesh, scope = None, ""
    if best.settled:
        mesh = setting_for(settled)
        scope = "" if mesh and len(settled) == len(wrong) else " for this scenario; others need another"
        mesh = mesh or setting_for(wrong[:1])
    if mesh is None:
        return (
            f"no setting was found that will do, up to {_setting(best.mesh, [trials.own])};"
            " put size on a scale, such as its logarithm, on which growth is wider and comes to an end"
        )
    remedy = f"set {_setting(mesh, [one.own for one, _ in wrong])}{scope}"
    if mesh.rescale and not trials.own.rescale:
        sums = next(one for one, found in settled if found.mesh.rescale).density_sums(mesh)
        # A density that is wrong for every parent says more than one that leaks at an end.
        place = max(sums, key=lambda place: (round(abs(sums[place][1] - 1), 2), 1 - sums[place][0]))
        least, most = (f"{value:.3g}" for value in sums[place])
        total = least if least == most else f"between {least} and {most}"
        remedy += f", or mend {place}, which adds up to {total} over the sizes that the model allows"
    return remedy


def _setting(mesh: Mesh, own: list[Mesh]) -> str:
    """The keys that differ from the study's own, as a study file has them."""
    keys = {
        "lower": f"lower = {mesh.lower:.10g}",
        "upper": f"upper = {mesh.upper:.10g}",
        "count": f"mesh = {mesh.count}",
        "rescale": 'eviction = "rescale"',
    }
    changed = [
        text for key, text in keys.items() if any(getattr(one, key) != getattr(mesh, key) for one in own)
    ]
    return ", ".join(changed or [keys["count"]])
