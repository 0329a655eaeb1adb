"""The tail of each dispersal kernel, over any measured distances."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from solvers.arrays import Floats
from solvers.kernels.distances import Distances
from sweep.analysis.kernels import ShownKernel, shown_kernels
from sweep.analysis.views import View
from sweep.errors import InputError
from sweep.figures import style
from sweep.figures.canvas import Canvas

_RAREST = 1e-6  # the share at which an uncut tail leaves the figure
_POINTS = 1000
_MOST_MARKS = 300  # of measured distances; the longest are all among them
_LONG_TAIL = 50  # times the median, beyond which distances get a logarithmic axis


def plot_kernels(view: View, canvas: Canvas) -> Figure:
    study, kernels = view.study, shown_kernels(view)
    if not kernels:
        raise InputError("the study has no kernel to draw; add a [[model.dispersal]] rule")
    for one in kernels:
        if isinstance(one.distances, str):
            raise InputError(f"{one.rule.place}: this scenario is invalid: {one.distances}")
    rules, unit = study.recipe.rules, study.spec.distance_unit
    columns = min(len(rules), 2)
    with canvas.drawing(style.heading(study), -(-len(rules) // columns), columns) as sheet:
        sheet.notes.append(style.setting(study, view.chosen))
        for axes, rule in zip(sheet.grid.flat, rules, strict=False):
            _draw(axes, [one for one in kernels if one.rule is rule])
            if len(rules) > 1:
                axes.set_title(rule.place if rule.spec.sex == "both" else f"{rule.place}, {rule.spec.sex}s")
            axes.set_xlabel(f"distance ({style.plain(unit)})" if unit else "distance")
            axes.set_ylabel("share that goes farther")
        for axes in sheet.grid.flat[len(rules) :]:
            axes.remove()
    return sheet.figure


def _draw(axes: Axes, kernels: list[ShownKernel]) -> None:
    tails = {one.label: one.distances for one in kernels if isinstance(one.distances, Distances)}
    ends = [tail.quantile(1 - _RAREST) for tail in tails.values()]
    for number, (distances, weights) in enumerate(kernels[0].rule.kernel.measurements):
        lengths, shares = _measured_tail(distances, weights)
        axes.plot(lengths, shares, "o", color="0.55", markersize=3, label=None if number else "measured")
        ends.append(lengths[-1])
    end = 1.05 * max(ends) or 1.0
    # The median of those who move.
    medians = [tail.quantile(1 - tail.beyond(np.zeros(1))[0] / 2) for tail in tails.values()]
    shortest = min(filter(None, medians), default=end)
    logarithmic = end > _LONG_TAIL * shortest
    r = np.geomspace(shortest / 10, end, _POINTS) if logarithmic else np.linspace(0, end, _POINTS)
    lowest = 1.0
    for number, (label, tail) in enumerate(tails.items()):
        shares = tail.beyond(r)
        lowest = min(lowest, shares[shares > 0].min(initial=1))
        colour = style.colour(number)
        axes.plot(r, np.maximum(shares, _RAREST / 1e3), color=colour, label=style.plain(label))
    axes.set(xscale="log" if logarithmic else "linear", xlim=(r[0], end))
    axes.set(yscale="log", ylim=(max(lowest / 10, _RAREST), 1.5))
    axes.legend(loc="lower left")


def _measured_tail(distances: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Rising lengths, and the share of the sample that goes at least so far."""
    weights = np.ones(distances.size) if weights is None else weights
    lengths, which = np.unique(np.abs(distances[weights > 0]), return_inverse=True)
    at_least = np.cumsum(np.bincount(which, weights[weights > 0])[::-1])[::-1] / weights.sum()
    from_the_end = np.unique(np.geomspace(1, lengths.size, _MOST_MARKS).round().astype(int))
    marked = -from_the_end[::-1] if lengths.size > _MOST_MARKS else np.arange(lengths.size)
    return lengths[marked], at_least[marked]
