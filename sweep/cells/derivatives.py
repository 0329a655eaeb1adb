"""Sensitivities and elasticities as outputs.

The solver gives the exact derivative at s* by its own inputs. Only the way from a parameter to those
inputs, which is plain arithmetic, is taken by finite differences.
"""

import math
from collections.abc import Iterable

import numpy as np

from solvers.arrays import Floats, Shape
from solvers.differences import slope
from solvers.gradients import Gradient, gradient
from solvers.model import Model
from solvers.solution import Solution, rescaled
from solvers.status import Status
from sweep.outputs import OUTPUTS
from sweep.studies.grammar.parameters import Values
from sweep.studies.study import Study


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
            columns = [by_output[output.of] * scale for by_output in slopes]
            for k, name in enumerate(parameters if output.relative else ()):
                # A proportional change leaves 0 and infinity where they are.
                still = (values[name] == 0) | np.isinf(values[name])
                columns[k] = np.where(still, 0 * linear.per_u * scale, columns[k] * values[name])
            found = np.stack(np.broadcast_arrays(*columns))
        else:
            chosen = solution.model.entries.birth if output.items == "birth" else slice(None)
            found = linear.by_entry[chosen] * (linear.per_u * scale)
        found = np.moveaxis(found, 0, -1)
        if not solution.valid.all():  # λ is solved without the kernels, which may be what is invalid
            found = np.where(solution.valid[..., None], found, math.nan)
        by_rate = output.items == "entry" and not output.relative
        results[output.name] = found / solution.model.rates if by_rate else found
    return results


def _slopes(
    study: Study, given: Values, solution: Solution, gradients: dict[str, Gradient], name: str
) -> dict[str, Floats]:
    value = study.parameters.values(given)[name]
    built: dict[tuple[bytes, Shape], Model] = {}  # most steps serve every output

    def moved(step: Floats) -> Model:
        key = step.tobytes(), step.shape
        if key not in built:
            values = study.parameters.values({**given, name: value + step})
            built[key] = rescaled(study.recipe.build(values).model)[0]
        return built[key]

    slopes: dict[str, Floats] = {}
    for of, linear in gradients.items():
        slopes[of], corner = slope(lambda step, linear=linear: linear.change(moved(step)), value)  # type: ignore[misc]
        solution.flag(Status.kink, corner)
    return slopes
