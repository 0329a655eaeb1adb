"""A study's kernels at its parameters' values, for `check` to describe and `plot` to draw."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.kernels.distances import Distances
from solvers.kernels.kernel import Kernel
from sweep.analysis.views import View
from sweep.cells.invalid_cells import explained
from sweep.errors import InputError
from sweep.studies.life_cycles.dispersal import DispersalRule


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

    rule = built.model.dispersal[index]
    if not rule.by_parent:
        yield shown(name, rule.kernel.map(np.squeeze))
        return
    assert built.cycle.sizes is not None
    sizes = built.cycle.sizes.reshape(-1)
    parents = np.flatnonzero(np.isfinite(sizes))
    for parent in dict.fromkeys(parents[[0, parents.size // 2, -1]]):
        own = rule.kernel.select(np.arange(sizes.size) == parent).map(np.squeeze)
        yield shown(f"{name}, size {sizes[parent]:.3g}", own)


def describe(kernel: ShownKernel, unit: str) -> str:
    """Its mean, median and 99th percentile, counting those who stay."""
    distances = kernel.distances
    if isinstance(distances, str):
        return f"{kernel.label}: invalid at the parameters' values: {distances}"
    figures = {
        "mean": distances.mean(),
        "median": distances.quantile(0.5),
        "99th percentile": distances.quantile(0.99),
    }
    digits = 2 if distances.is_approximate else 4
    texts = (f"{name} {float(f'{value:.{digits}g}'):g} {unit}".strip() for name, value in figures.items())
    return f"{kernel.label}: {', '.join(texts)}"
