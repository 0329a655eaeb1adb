"""Refine and widen a mesh until a scenario's answer stops moving."""

from dataclasses import dataclass, replace

from sweep.cells.mesh_check.trials import LOWER, UPPER, Answer, Trials
from sweep.studies.life_cycles.size_mesh import Mesh

TOLERANCE = 0.01  # an answer that is off by more gets a warning
_SETTLED = 0.002  # well below the tolerance, because what one step shows is only a part of the error
_FIRST_REFINEMENT = 1.5
_MOST_FIRST_SIZES = 600  # beyond this, agreeing with a coarser mesh is proof enough, and far cheaper
_MOST_WIDENINGS = 10  # of each end: together they make the range nine times as wide
_COARSER = 0.8  # a mesh near the limit is compared with one of this share of its sizes


@dataclass(frozen=True)
class Best:
    """The best mesh that was found for a scenario, and its answer under the safe rule."""

    mesh: Mesh
    answer: Answer
    settled: bool


def first_error(trials: Trials) -> float:
    """The change on one mesh that is both finer and wider, or 0 if it is too small to look into."""
    own, answer = trials.own, trials.plain(trials.own)
    if answer is None:
        return 0.0  # an invalid cell has a note of its own
    lower, upper = trials.wider(own, LOWER).lower, trials.wider(own, UPPER).upper
    # The number of sizes is the same in most cells, so that the solver can keep its plans.
    growth = max(round(2 * float((upper - lower) / (own.upper - own.lower))) / 2, 1.5)
    count = min(round(own.count * _FIRST_REFINEMENT * growth), _MOST_FIRST_SIZES, trials.most_sizes)
    mesh = Mesh(lower, upper, count, own.rescale)
    error = 0.0
    for trial in filter(None, [mesh, _rescaled(trials, mesh)]):
        better = trials.safe(trial)
        error = max(error, TOLERANCE if better is None else answer.error(better))
    return error if error > _SETTLED else 0.0


def _rescaled(trials: Trials, mesh: Mesh) -> Mesh | None:
    """The mesh with rescaled densities, if they lose or gain what no wider range would mend."""
    if mesh.rescale:
        return None
    sums = trials.density_sums(mesh).values()
    no_density = any(abs(most - 1) > _SETTLED / 10 for _, most in sums)
    leaks = any(least < 1 - _SETTLED / 10 for least, _ in sums)
    if no_density or (leaks and any(trials.wider(mesh, end) == mesh for end in (LOWER, UPPER))):
        return replace(mesh, rescale=True)
    return None


def best_mesh(trials: Trials) -> Best | None:
    """Take each step that moves the answer, until none does. None if the safe rule finds no answer."""
    mesh, answer = trials.own, trials.safe(trials.own)
    if answer is None:
        return None
    widenings = {LOWER: 0, UPPER: 0}

    def take(trial: Mesh | None) -> bool:
        nonlocal mesh, answer
        better = None if trial is None else trials.safe(trial)
        if trial is None or better is None or answer is None or answer.error(better) <= _SETTLED:
            return False
        mesh, answer = trial, better
        return True

    while True:
        before = mesh
        # Finer first: widening shifts the midpoints, which on a coarse mesh moves the answer by itself.
        while take(finer(trials, mesh)):
            pass
        for end in widenings:
            while widenings[end] < _MOST_WIDENINGS and take(trials.wider(mesh, end)):
                widenings[end] += 1
        if mesh == before:
            break
    take(_rescaled(trials, mesh))

    settled = max(widenings.values()) < _MOST_WIDENINGS
    if settled and finer(trials, mesh) is None:
        coarser = trials.safe(replace(mesh, count=round(_COARSER * mesh.count)))
        settled = coarser is not None and coarser.error(answer) <= TOLERANCE
    return Best(mesh, answer, settled)


def finer(trials: Trials, mesh: Mesh) -> Mesh | None:
    """Twice the sizes, or the most that are allowed. None if those are hardly more."""
    if mesh.count > _COARSER * trials.most_sizes:
        return None
    return replace(mesh, count=min(2 * mesh.count, trials.most_sizes))


def setting_for(found: list[tuple[Trials, Best]]) -> Mesh | None:
    """One mesh on which the study itself gives each of these scenarios its best answer, if there is one."""
    meshes, first = [best.mesh for _, best in found], found[0][0]
    mesh: Mesh | None = first.between(
        min(float(one.lower) for one in meshes),
        max(float(one.upper) for one in meshes),
        min(float(one.width) for one in meshes),
        any(one.rescale for one in meshes),
    )
    while mesh is not None:
        errors = (_error_on(mesh, trials, best) for trials, best in found)
        # The best answer has an error too.
        if all(error <= TOLERANCE - _SETTLED for error in errors):
            return mesh
        mesh = finer(first, mesh)
    return None


def _error_on(mesh: Mesh, trials: Trials, best: Best) -> float:
    answer = trials.plain(mesh)
    return float("inf") if answer is None else answer.error(best.answer)
