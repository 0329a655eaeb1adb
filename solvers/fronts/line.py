"""A front on a line. The population starts behind x = 0."""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats
from solvers.fronts import tracking
from solvers.fronts.dynamics import CannotSimulate, Crowding, Move, kernels_by_id
from solvers.fronts.settings import Settings
from solvers.fronts.stencils import Stencil, stencil
from solvers.fronts.years import Years, kernel_key
from solvers.model import Model

_SETTLED = 1e-6  # of the wake; nodes behind the last one that differs by more are left as they are
_NOBODY = 1e-200  # lower densities would become slow subnormal numbers


def _moves(years: Years, settings: Settings) -> tuple[dict[int, Move], int, int]:
    """How each member disperses, and the nodes that a step may reach and its multiplications per node."""
    made: dict[tuple[int, bytes], Stencil] = {}
    moves: dict[int, Move] = {}
    reach = taps = 0
    for number, member in years.members.items():
        own = {}
        for kernel_id, kernel in kernels_by_id(member).items():
            if (key := kernel_key(kernel_id, kernel)) not in made:
                made[key] = stencil(
                    kernel, settings.spacing, settings.ahead, member.sign, settings.s, settings.stride
                )
            own[kernel_id] = made[key]
            reach = max(reach, -made[key].first, made[key].last)
        moves[number] = lambda kernel_id, values, own=own: own[kernel_id].spread(values)  # type: ignore[misc]
        weights = [member.rates, *(one.weights for one in own.values())]
        taps = max(taps, sum(int(np.count_nonzero(array)) for array in weights))
    return moves, years.per_step * reach + 1, years.per_step * taps


def simulate_line(
    model: Model,
    crowding: Crowding,
    settings: Settings,
    edge: Floats | None = None,
    split: Callable[[Floats], Floats] | None = None,
) -> tracking.Run:
    """Start from a step or, given the stage mix of its `edge`, from a wave that falls off as e^{-sx}.

    `split` maps positions to the share of each stage and fraction there.
    """
    dx, steps = settings.spacing, settings.steps
    years = Years(model, crowding, settings.tracked, steps)
    wake, steady = years.wake()
    accelerating = settings.speed == math.inf
    travel = 0.0 if accelerating else settings.speed * steps
    room = 1.1 if split else 1.3  # the front need not be where theory puts it
    margin = settings.ahead + 5 * settings.scatter * math.sqrt(steps)
    left, right = margin + room * max(-travel, 0), margin + room * max(travel, 0)
    if (left + right) / dx * wake.size > tracking.MOST_VALUES / 10:
        raise CannotSimulate(
            "the domain would have too many nodes; set a wider `spacing`, fewer `steps` or less `ahead`"
        )
    x = np.arange(-math.ceil(left / dx), math.ceil(right / dx) + 1) * dx
    moves, reach, taps = _moves(years, settings)
    if taps * steps * 2 * settings.ahead / dx > tracking.MOST_WORK:
        raise CannotSimulate("this would take too long; set a wider `spacing` or fewer `steps`")

    # A stage that loses in the wake may still lead.
    start = np.where(wake > 1e-9 * wake.max(), wake, 1e-3 * wake.mean())
    if edge is None:
        state = start[..., None] * (x <= 0)
    else:
        state = np.minimum(start[..., None], edge[:, None] * start.sum() * np.exp(-settings.s * x)) * (
            x < settings.ahead
        )
    state = state[:, :, None] * (split(x) if split else 1.0)
    # The state far behind the front. As it rises and falls with the years, so does the level of the front.
    behind = (wake if years.is_constant else start)[..., None, None]

    times = tracking.frame_times(steps)
    stride = max(math.ceil(x.size / 3000), math.ceil(times.size * state.size / tracking.MOST_RECORDED))
    frames, fronts = [], np.full(steps + 1, math.nan)
    low, high, front = 0, x.size, math.nan
    for t in range(steps + 1):
        if t:
            state[..., low:high] = years.step(t - 1, state[..., low:high], moves)
            if not years.is_constant:
                behind = years.step(t - 1, behind)
                state[..., :low] = behind
        level = tracking.LEVEL * min(years.breeding(behind)[0], settings.density / crowding.weights.max())
        window = state[..., low:high]
        window[window < _NOBODY * level] = 0
        if t in times:
            frames.append(state[..., ::stride].copy())
        found = low + tracking.front_index(years.breeding(window), level)
        if accelerating and not found < x.size / 1.2:
            break
        front = front if math.isnan(found) else found
        fronts[t] = x[0] + found * dx
        if not accelerating and not math.isnan(front):
            high, previous = min(int(front + settings.ahead / dx) + 2, x.size), high
            state[..., high:previous] = 0
            if (steady or not years.is_constant) and not split:
                unsettled = (
                    np.abs(state[..., low:high] - behind).max(axis=(0, 1, 2)) > _SETTLED * behind.max()
                )
                low = max(low + int(np.argmax(unsettled)) - reach, 0)

    at_front = state[..., 0 if math.isnan(front) else int(front)].sum(axis=(0, 1))
    return tracking.Run(
        fronts[None],
        times[: len(frames)],
        x[::stride],
        np.array(frames)[None],
        wake,
        at_front / at_front.sum(),
    )
