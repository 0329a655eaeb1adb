"""How each named quantity is read from a solution."""

from collections.abc import Callable

import numpy as np

from solvers import derived
from solvers.arrays import Floats
from solvers.solution import GROWING, Solution
from solvers.status import Status

DEFAULT = ("lambda_", "R0", "c_star", "s_star", "c_star_G", "s_star_G", "spread_margin")
_EXPLAINS_NAN = (
    Status.declining
    | Status.immortal
    | Status.accelerating
    | Status.invalid
    | Status.not_converged
    | Status.kink
)


def _generation_time(solution: Solution) -> Floats:
    defined = (np.abs(solution.log_lambda) > GROWING) & np.isfinite(solution.log_R0)
    time = solution.log_R0 / solution.log_lambda
    return np.where(defined & (time > 0), time, np.nan)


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
    "stage_mix": derived.stage_mix,
    "founder_share": derived.founder_share,
}
PER_STAGE = ("stage_mix", "founder_share")


def flag_gaps(solution: Solution, values: Floats, per_item: bool) -> None:
    """Give the flag `undefined` to every NaN that no other flag explains."""
    if values.size and np.isnan(values.max()):
        missing = np.isnan(values.max(axis=-1) if per_item else values)
        solution.flag(Status.undefined, missing & (solution.status & np.int16(_EXPLAINS_NAN) == 0))
