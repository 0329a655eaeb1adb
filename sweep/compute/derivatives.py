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
from sweep.studies.parameters import Values
from sweep.studies.study import Study

_STEP = 1e-5  # relative; truncation and rounding are then both near 1e-10


def derivatives(study: Study, given: Values, solution: Solution, names: Iterable[str]) -> dict[str, Floats]:
    outputs = [OUTPUTS[name] for name in names]
    gradients = {of: gradient(solution, of) for of in dict.fromkeys(output.of for output in outputs) if of}
    wanted = {
        output.of: gradients[output.of] for output in outputs if output.of and output.items == "parameter"
    }
    slopes = _by_parameter(study, given, solution, wanted) if wanted else {}
    results = {}
    for output in outputs:
        assert output.of
        value = gradients[output.of].value.reshape(*solution.shape, 1)
        if output.items == "parameter":
            slope, values = slopes[output.of], study.parameters.values(given)
            if output.relative:
                at = np.stack(
                    [np.broadcast_to(values[name], solution.shape) for name in study.items("parameter")], -1
                )
                # A proportional change leaves 0 and infinity where they are.
                slope = np.where(
                    (at == 0) | np.isinf(at), 0 * gradients[output.of].per_u.reshape(value.shape), slope * at
                )
        else:
            slope = gradients[output.of].by_entry()
            slope = slope if output.relative else slope / solution.model.rates
        if output.relative:
            slope = slope / np.where(value == 0, math.nan, value)
        results[output.name] = slope[..., solution.model.entries.birth] if output.items == "birth" else slope
    return results


def _by_parameter(
    study: Study, given: Values, solution: Solution, gradients: dict[str, Gradient]
) -> dict[str, Floats]:
    columns = [_slopes(study, given, solution, gradients, name) for name in study.items("parameter")]
    return {of: np.stack([column[of] for column in columns], axis=-1) for of in gradients}


def _slopes(
    study: Study, given: Values, solution: Solution, gradients: dict[str, Gradient], name: str
) -> dict[str, Floats]:
    value = study.parameters.values(given)[name]
    step = _STEP * np.where((value == 0) | np.isinf(value), 1.0, np.abs(value))

    @functools.cache
    def moved(steps: int) -> Model:
        values = study.parameters.values({**given, name: value + steps * step})
        return rescaled(study.recipe.build(values).model)[0]

    slopes = {}
    for of, linear in gradients.items():
        up, down = linear.change(moved(1)), linear.change(moved(-1))
        slope = (up - down) / 2
        for sign, near, far in ((1, up, down), (-1, down, up)):  # at the end of a parameter's range
            one_sided = np.isfinite(near) & ~np.isfinite(far)
            if one_sided.any():
                slope = np.where(one_sided, sign * (4 * near - linear.change(moved(2 * sign))) / 2, slope)
        scale = (np.abs(linear.per_u) + np.abs(linear.value)).reshape(solution.shape)
        corner = np.isfinite(up + down) & (np.abs(up + down) > 1e-2 * np.abs(up - down) + 1e-8 * scale)
        solution.flag(Status.kink, corner)
        slopes[of] = np.where(corner | np.isinf(slope), math.nan, slope / step)
    return slopes
