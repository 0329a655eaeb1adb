"""A front on a line. The population starts behind x = 0."""

import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats
from solvers.fronts import tracking
from solvers.fronts.dynamics import CannotSimulate, Crowding, Dynamics, kernels_by_id
from solvers.fronts.settings import Settings
from solvers.fronts.stencils import stencil
from solvers.model import Model

_SETTLED = 1e-6  # of the wake; nodes behind the last one that differs by more are left as they are
_NOBODY = 1e-200  # lower densities would become slow subnormal numbers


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
    dynamics, dx, steps = Dynamics(model, crowding, settings.tracked), settings.spacing, settings.steps
    wake, steady = dynamics.wake()
    accelerating = settings.speed == math.inf
    travel = 0.0 if accelerating else settings.speed * steps
    room = 1.1 if split else 1.3  # the front need not be where theory puts it
    left, right = settings.ahead + room * max(-travel, 0), settings.ahead + room * max(travel, 0)
    if (left + right) / dx * wake.size > tracking.MOST_VALUES / 10:
        raise CannotSimulate(
            "the domain would have too many nodes; set a wider `spacing`, fewer `steps` or less `ahead`"
        )
    x = np.arange(-math.ceil(left / dx), math.ceil(right / dx) + 1) * dx
    stencils = {
        kernel_id: stencil(kernel, dx, settings.ahead, model.sign, settings.s, settings.stride)
        for kernel_id, kernel in kernels_by_id(model).items()
    }
    reach = max(max(-one.first, one.last) for one in stencils.values()) + 1
    taps = sum(np.count_nonzero(one.weights) for one in stencils.values()) + np.count_nonzero(model.rates)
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
    in_wake = float(dynamics.breeding(wake[..., None, None])[0])
    level = tracking.LEVEL * min(in_wake, settings.density / crowding.weights.max())

    times = tracking.frame_times(steps)
    stride = max(math.ceil(x.size / 3000), math.ceil(times.size * state.size / tracking.MOST_RECORDED))
    frames, fronts = [], np.full(steps + 1, math.nan)
    low, high, front = 0, x.size, math.nan
    for t in range(steps + 1):
        if t:
            window = dynamics.step(
                state[..., low:high], lambda kernel_id, values: stencils[kernel_id].spread(values)
            )
            window[window < _NOBODY * level] = 0
            state[..., low:high] = window
        if t in times:
            frames.append(state[..., ::stride].copy())
        found = low + tracking.front_index(dynamics.breeding(state[..., low:high]), level)
        if accelerating and not found < x.size / 1.2:
            break
        front = front if math.isnan(found) else found
        fronts[t] = x[0] + found * dx
        if not accelerating and not math.isnan(front):
            high, previous = min(int(front + settings.ahead / dx) + 2, x.size), high
            state[..., high:previous] = 0
            if steady and not split:
                unsettled = (
                    np.abs(state[:, :, 0, low:high] - wake[..., None]).max(axis=(0, 1))
                    > _SETTLED * wake.max()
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
