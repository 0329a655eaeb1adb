"""Sensitivities and elasticities as outputs.

The solver gives the exact derivative at s* by its own inputs. Only the way from a parameter to those
inputs, which is plain arithmetic, is taken by central differences.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np

from solvers.arrays import Floats
from solvers.gradients import Gradient, gradient
from solvers.model import Model
from solvers.solution import Solution, rescaled
from solvers.status import Status
from sweep.outputs import OUTPUTS
from sweep.studies.grammar.parameters import Values
from sweep.studies.study import Study

_STEP = 1e-5  # relative; truncation and rounding are then both near 1e-10


def derivatives(study: Study, given: Values, solution: Solution, names: Iterable[str]) -> dict[str, Floats]:
    outputs = [OUTPUTS[name] for name in names]
    gradients = {of: gradient(solution, of) for of in dict.fromkeys(output.of for output in outputs) if of}
    wanted = {o.of: gradients[o.of] for o in outputs if o.of and o.items == "parameter"}
    parameters = study.items("parameter") if wanted else []
    values = study.parameters.values(given)
    slopes = [_slopes(study, given, solution, wanted, name) for name in parameters]
    results = {}
    for output in outputs:
        assert output.of
        linear = gradients[output.of]
        scale = 1 / np.where(linear.value == 0, math.nan, linear.value) if output.relative else 1.0
        if output.items == "parameter":
            columns = [slope[output.of] * scale for slope in slopes]
            for k, name in enumerate(parameters if output.relative else ()):
                # A proportional change leaves 0 and infinity where they are.
                still = (values[name] == 0) | np.isinf(values[name])
                columns[k] = np.where(still, 0 * linear.per_u * scale, columns[k] * values[name])
            found = np.stack(np.broadcast_arrays(*columns))
        else:
            chosen = solution.model.entries.birth if output.items == "birth" else slice(None)
            found = linear.entry_flows[chosen] * (linear.per_u * scale)
        found = np.moveaxis(found, 0, -1)
        by_rate = output.items == "entry" and not output.relative
        results[output.name] = found / solution.model.rates if by_rate else found
    return results


def _slopes(
    study: Study, given: Values, solution: Solution, gradients: dict[str, Gradient], name: str
) -> dict[str, Floats]:
    value = study.parameters.values(given)[name]
    step = _STEP * np.where((value == 0) | np.isinf(value), 1.0, np.abs(value))

    @functools.cache
    def moved(steps: int) -> Model:
        values = study.parameters.values({**given, name: value + steps * step})
        return rescaled(study.recipe.build(values).model)[0]

    slopes: dict[str, Floats] = {}
    for of, linear in gradients.items():
        up, down = linear.change(moved(1)), linear.change(moved(-1))
        slope, bend = (up - down) / 2, np.abs(up + down)
        if not np.isfinite(bend).all():
            for sign, near, far in ((1, up, down), (-1, down, up)):  # at the end of a parameter's range
                if (one_sided := np.isfinite(near) & ~np.isfinite(far)).any():
                    slope = np.where(one_sided, sign * (4 * near - linear.change(moved(2 * sign))) / 2, slope)
            bend, slope = np.nan_to_num(bend, posinf=0), np.where(np.isinf(slope), math.nan, slope)
        if (bend > 2e-2 * np.abs(slope)).any():
            corner = bend > 2e-2 * np.abs(slope) + 1e-8 * (np.abs(linear.per_u) + np.abs(linear.value))
            if corner.any():  # twice the step bends a smooth curve four times as far, and a corner twice
                corner &= ~(np.abs(linear.change(moved(2)) + linear.change(moved(-2))) > 3.5 * bend)
            solution.flag(Status.kink, corner)
            slope = np.where(corner, math.nan, slope)
        slopes[of] = slope / step
    return slopes
