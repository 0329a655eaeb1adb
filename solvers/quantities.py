"""The table of outputs: each one's formula, with its labels and units.

To add one, write a function here and mark it `@quantity`. Its name is the output's name, in `solvers.solve`,
study files, cubes and figures alike. It returns an array that broadcasts to the solution's shape.
The tests then ask for a row in docs/models.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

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

Formula = Callable[[Solution], Floats]


class Needs(Enum):
    """What a model must have for an output to have a meaning."""

    NOTHING = auto()
    CONSTANT_ENVIRONMENT = auto()
    GENERATIONS = auto()  # a constant environment too, and a mesh that is sound for R0
    RANDOM_YEARS = auto()


@dataclass(frozen=True)
class Quantity:
    formula: Formula
    symbol: str  # also accepted as its name
    long_name: str
    tex: str  # the symbol in figures
    distance: int  # the power of the distance unit
    time: float  # the power of the time unit
    per_generation: bool  # its unit is per generation
    per_stage: bool  # it has a last axis over the stages
    needs: Needs


QUANTITIES: dict[str, Quantity] = {}


def quantity(
    symbol: str,
    long_name: str,
    tex: str = "",
    *,
    distance: int = 0,
    time: float = 0,
    per_generation: bool = False,
    per_stage: bool = False,
    needs: Needs = Needs.NOTHING,
) -> Callable[[Formula], Formula]:
    """Enter a function in the table, under its own name. See `Quantity` for the arguments."""

    def enter(formula: Formula) -> Formula:
        units = distance, time, per_generation
        QUANTITIES[formula.__name__] = Quantity(formula, symbol, long_name, tex, *units, per_stage, needs)
        return formula

    return enter


@quantity("λ", "growth rate", r"$\lambda$")
def lambda_(solution: Solution) -> Floats:
    """λ = z(0) = ρ(F + T)."""
    return np.exp(solution.log_lambda)


@quantity("R0", "net reproductive number", "$R_0$", needs=Needs.GENERATIONS)
def R0(solution: Solution) -> Floats:
    """R0 = R_c(0) = ρ(F (I - T)⁻¹)."""
    return np.exp(solution.log_R0)


@quantity("c*", "spreading speed", "$c^*$", distance=1, time=-1)
def c_star(solution: Solution) -> Floats:
    """c* = inf ln z(s) / s over s > 0."""
    return solution.wave(per_generation=False).speed


@quantity("s*", "wave shape", "$s^*$", distance=-1)
def s_star(solution: Solution) -> Floats:
    """The s at which c* is reached. The front's leading edge falls off like e^{-s* x}."""
    return solution.wave(per_generation=False).shape


@quantity(
    "c*_G",
    "generational spreading speed",
    "$c^*_G$",
    distance=1,
    per_generation=True,
    needs=Needs.GENERATIONS,
)
def c_star_G(solution: Solution) -> Floats:
    """c*_G = inf ln R_c(s) / s over s > 0."""
    return solution.wave(per_generation=True).speed


@quantity("s*_G", "generational wave shape", "$s^*_G$", distance=-1, needs=Needs.GENERATIONS)
def s_star_G(solution: Solution) -> Floats:
    """The s at which c*_G is reached."""
    return solution.wave(per_generation=True).shape


@quantity("margin", "spread margin")
def spread_margin(solution: Solution) -> Floats:
    """inf ln z(s) over s ≥ 0. It has the sign of c*, and a value also where the population declines."""
    return solution.margin


@quantity("T_G", "generation time", "$T_G$", time=1, needs=Needs.GENERATIONS)
def T_G(solution: Solution) -> Floats:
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


@quantity("T_x", "generation time at a place ahead of the front", "$T_x$", time=1, needs=Needs.GENERATIONS)
def T_x(solution: Solution) -> Floats:
    """T_x = s*_G c*_G / (s* c*)."""
    step, generation = solution.wave(per_generation=False), solution.wave(per_generation=True)
    time = generation.shape * generation.speed / (step.shape * step.speed)
    return np.where(step.at_infinity | generation.at_infinity, np.nan, time)


@quantity("T_c", "generation time as a ratio of speeds", "$T_c$", time=1, needs=Needs.GENERATIONS)
def T_c(solution: Solution) -> Floats:
    """T_c = c*_G / c*."""
    return c_star_G(solution) / c_star(solution)


@quantity(
    "~c*_G",
    "moment approximation of c*_G",
    r"$\tilde c^*_G$",
    distance=1,
    per_generation=True,
    needs=Needs.GENERATIONS,
)
def c_star_G_approx(solution: Solution) -> Floats:
    """2σy + σγy³/3, with y = √(ln R0 / 2), for a kernel with the sd σ and the excess kurtosis γ."""
    return derived.moment_approximation(solution)


@quantity("SE(λ)", "standard error of the growth rate", r"SE($\lambda$)", needs=Needs.RANDOM_YEARS)
def lambda_error(solution: Solution) -> Floats:
    """λ SE(u(0))."""
    return uncertainty.lambda_error(solution)


@quantity(
    "SE(c*)",
    "standard error of the spreading speed",
    "SE($c^*$)",
    distance=1,
    time=-1,
    needs=Needs.RANDOM_YEARS,
)
def c_star_error(solution: Solution) -> Floats:
    """SE(u(s*)) / s*."""
    return uncertainty.speed_error(solution)


@quantity("SE(margin)", "standard error of the spread margin", needs=Needs.RANDOM_YEARS)
def spread_margin_error(solution: Solution) -> Floats:
    """SE(u) at the s where u is least."""
    return uncertainty.margin_error(solution)


@quantity(
    "sd_x", "scatter of the front's position", r"$\sigma_x$", distance=1, time=-0.5, needs=Needs.RANDOM_YEARS
)
def front_sd(solution: Solution) -> Floats:
    """σ / s*, with σ² the long-run variance of the wave's log growth per step."""
    return uncertainty.front_sd(solution)


@quantity(
    "w", "share of each stage at the leading edge", "$w$", per_stage=True, needs=Needs.CONSTANT_ENVIRONMENT
)
def stage_mix(solution: Solution) -> Floats:
    """The w with (H_F + H_T) w = z w at s*, scaled to add up to 1."""
    return derived.stage_mix(solution)


@quantity("ℓ∘r", "share of the wave founded by each stage", per_stage=True, needs=Needs.CONSTANT_ENVIRONMENT)
def founder_share(solution: Solution) -> Floats:
    """ℓ∘r, for the left and right eigenvectors of F + T with ℓr = 1."""
    return derived.founder_share(solution)


def flag_gaps(solution: Solution, values: Floats, per_item: bool) -> None:
    """Give the flag `undefined` to every NaN that no other flag explains."""
    if values.size and np.isnan(values.max()):
        missing = np.isnan(values.max(axis=-1) if per_item else values)
        solution.flag(Status.undefined, missing & (solution.status & np.int16(_EXPLAINS_NAN) == 0))
