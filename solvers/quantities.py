"""How each named quantity is read from a solution."""

from collections.abc import Callable

import numpy as np

from solvers import derived, uncertainty
from solvers.arrays import Floats
from solvers.gradients import gradient
from solvers.solution import Solution
from solvers.status import Status

DEFAULT = ("lambda_", "R0", "c_star", "s_star", "c_star_G", "s_star_G", "spread_margin")
# Of ln λ. Here the ratio T_G has lost as many digits to rounding as its limit is off.
_STATIONARY = 1e-8
_EXPLAINS_NAN = (
    Status.declining
    | Status.immortal
    | Status.accelerating
    | Status.invalid
    | Status.not_converged
    | Status.kink
)


def _generation_time(solution: Solution) -> Floats:
    """T_G = ln R0 / ln λ. At λ = 1 its limit is 1 / (the elasticity of λ to all births together)."""
    time = solution.log_R0 / solution.log_lambda
    stationary = np.abs(solution.log_lambda) < _STATIONARY
    if stationary.any():
        linear = gradient(solution, "lambda_")
        limit = linear.value / linear.per_u / linear.by_entry[solution.model.entries.birth].sum(axis=0)
        # λ may instead be that of a stage that never dies, while R0 is not 1.
        same_class = np.abs(solution.log_R0) < 2 * _STATIONARY * limit
        time = np.where(stationary, np.where(same_class, limit, np.nan), time)
    defined = (time > 0) & (time < np.inf)
    solution.flag(Status.undefined, ~defined & solution.valid & ~solution.immortal)
    return np.where(defined, time, np.nan)


def _local_generation_time(solution: Solution) -> Floats:
    step, generation = solution.wave(False), solution.wave(True)
    time = generation.shape * generation.speed / (step.shape * step.speed)
    return np.where(step.at_infinity | generation.at_infinity, np.nan, time)


QUANTITIES: dict[str, Callable[[Solution], Floats]] = {
    "lambda_": lambda solution: np.exp(solution.log_lambda),
    "R0": lambda solution: np.exp(solution.log_R0),
    "c_star": lambda solution: solution.wave(False).speed,
    "s_star": lambda solution: solution.wave(False).shape,
    "c_star_G": lambda solution: solution.wave(True).speed,
    "s_star_G": lambda solution: solution.wave(True).shape,
    "spread_margin": lambda solution: solution.margin,
    "T_G": _generation_time,
    "T_x": _local_generation_time,
    "T_c": lambda solution: solution.wave(True).speed / solution.wave(False).speed,
    "c_star_G_approx": derived.moment_approximation,
    "lambda_error": uncertainty.lambda_error,
    "c_star_error": uncertainty.speed_error,
    "spread_margin_error": uncertainty.margin_error,
    "front_sd": uncertainty.front_sd,
    "stage_mix": derived.stage_mix,
    "founder_share": derived.founder_share,
}
PER_STAGE = ("stage_mix", "founder_share")


def flag_gaps(solution: Solution, values: Floats, per_item: bool) -> None:
    """Give the flag `undefined` to every NaN that no other flag explains."""
    if values.size and np.isnan(values.max()):
        missing = np.isnan(values.max(axis=-1) if per_item else values)
        solution.flag(Status.undefined, missing & (solution.status & np.int16(_EXPLAINS_NAN) == 0))
