"""Sensitivities and elasticities as outputs.

The solver gives the exact derivative at s* by its own inputs. Only the way from a parameter to those
inputs, which is plain arithmetic, is taken by finite differences.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np

from solvers.arrays import Floats, Shape
from solvers.differences import rough_slope, slope
from solvers.gradients import Change, Gradient, gradient
from solvers.model import Model
from solvers.solution import Solution, rescaled
from solvers.status import Status
from sweep.cells.processes import by_process
from sweep.outputs import OUTPUTS
from sweep.studies.grammar.parameters import Values, factor_column, shift_column
from sweep.studies.study import Study


def derivatives(study: Study, given: Values, solution: Solution, names: Iterable[str]) -> dict[str, Floats]:
    outputs = [OUTPUTS[name] for name in names]
    gradients = {of: gradient(solution, of) for of in dict.fromkeys(output.of for output in outputs) if of}
    wanted = {o.of: gradients[o.of] for o in outputs if o.of and o.items == "parameter"}
    parameters = study.items("parameter") if wanted else []
    values = study.parameters.values(given)

    @functools.cache
    def slopes(column: str) -> dict[str, Floats]:
        return _slopes(study, given, solution, wanted, column, values[column])

    # A parameter that changes in time moves by the same share, or the same amount, in every member.
    in_time = [name for name in parameters if name not in values]
    values |= {factor_column(name): np.ones(()) for name in in_time}
    values |= {shift_column(name): np.zeros(()) for name in in_time}
    results = {}
    for output in outputs:
        assert output.of
        linear = gradients[output.of]
        scale = 1 / np.where(linear.value == 0, math.nan, linear.value) if output.relative else 1.0
        if output.items == "parameter":
            stand_in = factor_column if output.relative else shift_column
            moved = [stand_in(name) if name in in_time else name for name in parameters]
            columns = [slopes(name)[output.of] * scale for name in moved]
            for k, name in enumerate(moved if output.relative else ()):
                # A proportional change leaves 0 and infinity where they are.
                still = (values[name] == 0) | np.isinf(values[name])
                columns[k] = np.where(still, 0 * linear.per_u * scale, columns[k] * values[name])
            found = np.stack(np.broadcast_arrays(*columns))
        elif output.items == "process":
            found = by_process(study, values, linear) * (linear.per_u * scale)
        elif not output.relative:
            found = linear.by_rate * linear.per_u
        else:
            chosen = solution.model.entries.birth if output.items == "birth" else slice(None)
            found = linear.by_entry[chosen] * (linear.per_u * scale)
        found = np.moveaxis(found, 0, -1)
        if not solution.valid.all():  # λ is solved without the kernels, which may be what is invalid
            found = np.where(solution.valid[..., None], found, math.nan)
        results[output.name] = found
    return results


def _slopes(
    study: Study, given: Values, solution: Solution, gradients: dict[str, Gradient], name: str, value: Floats
) -> dict[str, Floats]:
    built: dict[tuple[bytes, Shape], Model] = {}  # most steps serve every output

    def moved(step: Floats) -> Model:
        key = step.tobytes(), step.shape
        if key not in built:
            values = study.parameters.values({**given, name: value + step})
            built[key] = rescaled(study.recipe.build(values).model)[0]
        return built[key]

    slopes: dict[str, Floats] = {}
    for of, linear in gradients.items():

        def change(step: Floats, linear: Gradient = linear) -> Change:
            return linear.change(moved(step))

        if study.recipe.environments and name in study.recipe.environments.chance_setting:
            slopes[of] = rough_slope(change, value)
        else:
            slopes[of], corner = slope(change, value)
            solution.flag(Status.kink, corner)
    return slopes
