"""A study's kernels at its parameters' values, for `check` to describe and `plot` to draw."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from solvers.kernels.distances import Distances
from solvers.kernels.kernel import Kernel
from solvers.model import Rule
from sweep.analysis.views import View
from sweep.cells.invalid_cells import explained
from sweep.errors import InputError
from sweep.studies.life_cycles.dispersal import DispersalRule
from sweep.studies.study import Study


@dataclass(frozen=True)
class ShownKernel:
    rule: DispersalRule
    label: str  # its name and, if it depends on that, the parent's size
    distances: Distances | str  # or why it has none


def shown_kernels(view: View) -> list[ShownKernel]:
    """Each rule's kernel. A swept name gives one for each name, and one by size three for their range."""
    for name, axis in view.grid.axes.items():
        if axis.kind == "stack":
            view = view.fix(name, 0)
    rules = enumerate(view.study.recipe.rules)
    return [one for index, rule in rules for own in _by_name(view, rule) for one in _of_rule(own, index)]


def _by_name(view: View, rule: DispersalRule) -> list[View]:
    parameter = rule.kernel.name.parameter
    axis = view.grid.varied.get(parameter or "")
    if parameter is None or axis is None:
        return [view]
    firsts = np.unique(axis.columns[parameter], return_index=True)[1]
    return [view.fix(axis.name, position) for position in sorted(firsts)]


@np.errstate(all="ignore")
def _of_rule(view: View, index: int) -> Iterator[ShownKernel]:
    study, given = view.study, view.grid.fixed
    written = study.recipe.rules[index]
    name = written.kernel.name(study.parameters.values(given))
    try:
        built = next(study.pieces(given, ()))[2]
    except InputError as error:  # the grid's own cells may well be valid
        built = str(error)
    if isinstance(built, str):
        yield ShownKernel(written, name, built)
        return

    def shown(label: str, kernel: Kernel) -> ShownKernel:
        reason = next((text for text, broken in kernel.problems() if broken.any()), None)
        if reason is None:
            return ShownKernel(written, label, Distances(kernel))
        return ShownKernel(written, label, explained(study, given, reason, np.ones((), bool)))

    rule = built.members.dispersal[index]
    for member, kernel in _by_member(study, rule).items():
        if not rule.by_parent:
            yield shown(name + member, kernel)
            continue
        assert built.cycle.sizes is not None
        sizes = built.cycle.sizes.reshape(-1)
        parents = np.flatnonzero(np.isfinite(sizes))
        for parent in dict.fromkeys(parents[[0, parents.size // 2, -1]]):
            own = kernel.select(np.arange(sizes.size) == parent).map(np.squeeze)
            yield shown(f"{name}{member}, size {sizes[parent]:.3g}", own)


def _by_member(study: Study, rule: Rule) -> dict[str, Kernel]:
    """By the end of their labels. One that changes in time gives its shortest, middle and longest."""
    shape = rule.kernel.shape[: -1 if rule.by_parent else None]
    if study.time is None or math.prod(shape) == 1:
        return {"": rule.kernel.map(np.squeeze)}
    count, labels = len(study.time), study.time.labels
    ranked = np.argsort(np.broadcast_to(rule.kernel.size(), rule.kernel.shape).reshape(count, -1).max(axis=1))
    whole = rule.kernel.map(lambda array: np.broadcast_to(array, rule.kernel.shape))
    return {
        f", {study.time.name} {labels[k]}": whole.map(operator.itemgetter((k, ...)))
        for k in ranked[[0, count // 2, -1]]
    }


class KernelFigures(TypedDict):
    """Its distances count those who stay. They are NaN if there is a `problem`."""

    place: str
    kernel: str
    mean: float
    median: float
    percentile_99: float
    digits: int  # that can be trusted
    problem: str | None


def figures_of(kernel: ShownKernel) -> KernelFigures:
    distances = kernel.distances
    if isinstance(distances, str):
        mean = median = far = math.nan
        digits = 0
    else:
        mean, median, far = distances.mean(), distances.quantile(0.5), distances.quantile(0.99)
        digits = 2 if distances.is_approximate else 4
    return KernelFigures(
        place=kernel.rule.place,
        kernel=kernel.label,
        mean=float(mean),
        median=float(median),
        percentile_99=float(far),
        digits=digits,
        problem=distances if isinstance(distances, str) else None,
    )
