"""Choose a simulation's duration, resolution and extent from the scales of the predicted wave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from solvers.arrays import Floats, Mask
from solvers.environments import RandomYears
from solvers.fronts import tracking, years
from solvers.fronts.dynamics import CannotSimulate
from solvers.fronts.stencils import reach
from solvers.growth.batch import batches
from solvers.growth.rates import GROWING
from solvers.kernels.kernel import Single
from solvers.model import Model, varying
from solvers.search.reducible import is_crossing
from solvers.solution import Solution
from solvers.uncertainty import front_sd, speed_error

AGREEMENT = 0.03  # between the simulated and the predicted speed, as a share of `speed_scale`
DISAGREES = f"the front's speed differs from the predicted one by more than {AGREEMENT:.0%}"
_OVERSHOOT = 0.003  # by which landing on nodes may lengthen the farthest move, where that sets the speed
_DEEPEST = 400  # s × distance ahead of the front; densities farther out underflow
_LONGEST_LEAD = 150  # s × distance; the chance of a longer move is too small for a stencil to keep
_FEWEST_STEPS = 30
_ROUNDS = 20  # of a cycle, at least
_NO_SCATTER = 1e-3  # of `speed_scale`; the members are as good as equal
_AIM = 0.02  # the standard error of a speed in random years, as a share of `speed_scale`
_RANDOM_STEPS = (600, 4000)  # at least and at most, for that aim


@dataclass(frozen=True)
class Settings:
    steps: int
    spacing: float
    ahead: float  # how far beyond the front individuals are followed
    s: float  # the wave's shape; a stand-in for an infinite one, and 0 for a front that accelerates
    speed: float
    speed_scale: float = math.inf  # what errors of the speed are relative to; it stays above 0 at a stall
    stride: float = 0.0  # the longest move that the front may need in order to keep its speed
    density: float = math.inf  # about what the leading class reaches on its own, at a `strength` of 1
    remarks: tuple[str, ...] = ()
    tracked: Mask | None = None  # see `tracked_stages`
    period: int = 1  # of a cycle
    scatter: float = 0.0  # in random years, the sd of the front's position over √steps
    speed_error: float = 0.0  # and the standard error of the predicted `speed`

    def speed_of(self, fronts: Floats) -> float:
        """From the front's position at each step."""
        if self.scatter:
            return tracking.mean_speed(fronts)
        return tracking.fitted_speed(fronts[:: self.period]) / self.period

    @property
    def error(self) -> float:
        """The standard error of `speed_of`."""
        return self.scatter / math.sqrt(self.steps - tracking.first_counted(self.steps + 1))

    def is_settled(self, fronts: Floats) -> bool:
        """A front in random years never settles, and has its `error` instead."""
        return self.scatter > 0 or tracking.is_settled(fronts[:: self.period], self.period * self.speed_scale)

    def disagree(self, simulated: Floats | float, predicted: Floats | float) -> bool:
        by_chance = 3 * math.hypot(self.error, self.speed_error)
        return bool(np.any(np.abs(simulated - predicted) > AGREEMENT * self.speed_scale + by_chance))


def choose(
    solution: Solution, steps: int | None = None, spacing: float | None = None, ahead: float | None = None
) -> Settings:
    """For one cell. What the user gives is kept, with a remark if it is too coarse."""
    if not solution.growing:
        raise CannotSimulate("the population declines, so there is no front; raise its fecundity or survival")
    kernels = years.distinct_kernels(solution.model).values()
    singles = [one for kernel in kernels for share, one in kernel.pieces() if share > 0 and one.size() > 0]
    if not singles:
        raise CannotSimulate("nothing moves, so there is no front; add a dispersal rule")
    speed = float(solution.wave(False).speed)
    if math.isnan(speed):
        raise CannotSimulate("the solver found no speed to size the simulation by")
    own = _for_fat_tail(solution, singles) if speed == math.inf else _for_wave(solution, singles, steps)

    remarks = list(own.remarks)
    if steps is not None and steps < own.steps / 3:
        aim = "for the years' luck to even out" if own.scatter else "for the front to settle"
        remarks.append(f"{steps} steps are too few {aim}; {own.steps} would do")
    if spacing is not None and spacing > 2 * own.spacing:
        remarks.append(
            f"a spacing of {spacing:g} is too coarse for the kernels or the wave; {own.spacing:.3g} would do"
        )
    if ahead is not None and ahead < own.ahead / 2:
        remarks.append(
            f"a domain that ends {ahead:g} ahead of the front is too small and slows it;"
            f" {own.ahead:.3g} would do"
        )
    return replace(
        own,
        steps=steps or own.steps,
        spacing=spacing or own.spacing,
        ahead=ahead or own.ahead,
        remarks=tuple(remarks),
        tracked=tracked_stages(solution),
    )


def tracked_stages(solution: Solution) -> Mask:
    """The stages of the classes that grow without matings. Others may linger where the front has left."""
    model = solution.model
    tracked = np.zeros(model.entries.stages, bool)
    (batch,) = batches(model, np.ones(model.shape, bool))
    for one in batch.classes:
        if solution.per_step.of(one, batch) > GROWING and not (model.mating and one.has_matings):
            tracked |= np.isin(np.arange(tracked.size), model.entries.target[one.members])
    return tracked


def _generation_time(solution: Solution) -> float:
    """In a varying environment, that of the mean matrix."""
    if solution.model.environment:
        solution = Solution(Model(solution.model.entries, solution.model.rates))
    time = float(solution.log_R0 / solution.log_lambda)
    return time if 0 < time < math.inf else solution.model.entries.stages


def _fastest_class(solution: Solution) -> Solution:
    """The class of a reducible life cycle that spreads fastest on its own, and sets the front's scales."""
    model, entries = solution.model, solution.model.entries
    links = np.zeros((entries.stages, entries.stages), bool)
    links[entries.target[model.rates > 0], entries.source[model.rates > 0]] = True
    count, class_of = connected_components(links, connection="strong")
    if count == 1 or model.mating:
        return solution
    within = (class_of[entries.target] == class_of[entries.source]) & (model.rates > 0)
    alone = [
        Solution(with_only(model, within & (class_of[entries.source] == one)))
        for one in np.unique(class_of[entries.source[within]])
    ]
    growing = [one for one in alone if one.growing]
    return max(growing, key=lambda one: float(one.wave(False).speed), default=solution)


def with_only(model: Model, entries: Mask) -> Model:
    """The model with its other entries set to 0."""
    if model.environment:
        return varying(with_only(model.environment.members, entries), model.environment.order)
    return replace(model, rates=model.rates * entries)


def _for_fat_tail(solution: Solution, singles: Sequence[Single]) -> Settings:
    size = max(float(single.size()) for single in singles)
    steps = max(round(30 * _generation_time(solution)), 30)
    remark = "a fat tail accelerates the front: it has no speed, and the run ends where it leaves the domain"
    return Settings(steps, size / 4, 1500 * size, s=0.0, speed=math.inf, remarks=(remark,))


def _for_wave(solution: Solution, singles: Sequence[Single], given_steps: int | None) -> Settings:
    wave, leader = solution.wave(False), _fastest_class(solution)
    growth, generation = float(leader.log_lambda), _generation_time(leader)
    speed, s = float(wave.speed), float(wave.shape)
    sizes = [float(single.size()) for single in singles]
    reaches = [reach(single, solution.model.sign) for single in singles]
    # Long moves against the measured direction say nothing about the shape of the front.
    forward_sizes = [min(size, abs(far) or size) for size, far in zip(sizes, reaches, strict=True)]
    at_top_speed = s == math.inf  # the farthest moves set the speed, and the front has a sharp edge
    if at_top_speed:
        s = 8 / max(forward_sizes)

    # Landing on nodes adds a twelfth of the spacing squared to a kernel's variance. Kernels far shorter than
    # both the longest and the length that growth gives the wave, √(ln λ) / s, need not be resolved.
    negligible = min(0.1 * max(forward_sizes), math.sqrt(growth) / s)
    for_kernels = max(min(forward_sizes), negligible) / 6
    for_wave = max(0.15 / s, _OVERSHOOT * min(forward_sizes))  # any steeper wave is as good as a sharp edge
    spacing = min(for_kernels, for_wave)
    spacing = _onto_nodes(spacing, reaches, speed, at_top_speed)

    # The leading edge diffuses at the rate u'', and takes 1 / (s² u'') steps to settle.
    u = [float(leader.growth_at(np.asarray(s * share), False)) for share in (0.98, 0.99, 1 - 1e-9)]
    curvature = np.nan_to_num((u[0] - 2 * u[1] + u[2]) / 0.01**2)  # s² u''
    curvature = min(max(curvature, growth / 4), 50)
    steps = math.ceil(max(300 / curvature, 60 * generation, 200))
    if solution.model.mating:
        steps *= 3  # the sex that runs ahead must settle first
    speed_scale = (abs(speed) or spacing) if at_top_speed else max(abs(speed), growth / s)
    period, scatter, error = years.period(solution.model), 0.0, 0.0
    steps = max(steps, _ROUNDS * period)
    if solution.model.environment and isinstance(solution.model.environment.order, RandomYears):
        # Where two classes set the speed together, the faster one's scatter stands in for the front's.
        scatters = (float(front_sd(one)) for one in (solution, leader))
        scatter, error = (
            next((one for one in scatters if math.isfinite(one)), 0.0),
            float(speed_error(solution)),
        )
        scatter *= scatter > _NO_SCATTER * speed_scale
        steps = max(steps, int(np.clip((scatter / (_AIM * speed_scale)) ** 2 / 0.75, *_RANDOM_STEPS)))
    diffused = 4 * math.sqrt(curvature * (given_steps or steps))
    ahead = min(max(diffused, 80), _DEEPEST) / s + 4 * max(sizes)
    stride = 2 * max(speed, 0) * generation
    is_fed = any(map(is_crossing, wave.candidates)) or bool(wave.at_edge)
    if not at_top_speed and (is_fed or not solution.model.mating) and (lead := _lead_per_step(solution)):
        steps = min(steps, max(math.floor(_LONGEST_LEAD / lead), _FEWEST_STEPS))
        ahead = stride = max(ahead, 1.2 * _LONGEST_LEAD / s)

    # A class that grows slowly is scarce, and may yet run ahead of a common one.
    density = math.inf if leader is solution else growth
    own = Settings(steps, spacing, ahead, s, speed, speed_scale, stride, density)
    return replace(own, period=period, scatter=scatter, speed_error=error)


def _lead_per_step(solution: Solution) -> float:
    """u - s u' just below s*, which is 0 at a smooth minimum of u/s.

    It is above 0 where a tail from another class, or one long jump, sets the speed. The founders of the
    front at step t have then been up to t times this, over s, ahead of it.
    """
    wave = solution.wave(False)
    s, step = float(wave.shape), 1e-6
    behind, at = (float(solution.growth_at(np.asarray(s * (1 - k * step)), False)) for k in (2, 1))
    lead = at - (at - behind) / step
    return lead if lead > 1e-3 * max(abs(at), float(solution.log_lambda)) else 0.0


def _onto_nodes(spacing: float, reaches: Sequence[float], speed: float, at_top_speed: bool) -> float:
    """A spacing at most as wide, at which the farthest move of bounded kernels lands on a node.

    A move that ends between two nodes is shared between them, so some individuals overshoot. At the top
    speed those few would lead the front, so there every kernel's farthest move must nearly land on a node.
    """
    bounded = np.array([far for far in reaches if 0 < abs(far) < math.inf])
    longest = float(np.abs(bounded).max(initial=0))
    if not longest or (longest < spacing and not at_top_speed):
        return spacing
    nodes = math.ceil(longest / spacing)
    allowed = _OVERSHOOT * np.maximum(np.abs(bounded), abs(speed) or longest)
    while at_top_speed:
        landing = np.ceil(bounded * nodes / longest - 1e-9) * longest / nodes
        if (landing - bounded <= allowed).all():
            break
        nodes += 1
    return longest / nodes
