"""A population that spreads from one node of a square lattice. By symmetry, one quadrant holds it all."""

import math
from dataclasses import replace

import numpy as np

from solvers.arrays import Floats
from solvers.fronts import tracking
from solvers.fronts.dynamics import CannotSimulate, Crowding, Dynamics, kernels_by_id
from solvers.fronts.settings import Settings
from solvers.kernels import build
from solvers.model import Model

RAYS = {"axis": 0.0, "diagonal": 45.0}


def on_lattice(model: Model, angle: float) -> Model:
    """The model of one cell with every jump made a move to one of four neighbours, seen at an angle."""
    rules, distances = [], set()
    for rule in model.dispersal:
        pieces = list(rule.kernel.pieces())
        if rule.kernel.has_sequence():
            raise CannotSimulate('the lattice takes one move at a time, and no sequence; use space = "line"')
        if rule.by_parent or any(single.family.name not in ("lattice", "jump") for _, single in pieces):
            raise CannotSimulate('the lattice takes only the kernels lattice and jump; use space = "line"')
        distances |= {float(single.values[0]) for _, single in pieces}
        stay = max(1 - sum(float(share) for share, _ in pieces), 0)
        rules.append(
            replace(rule, kernel=build.kernel("lattice", distance=max(distances), angle=angle, stay=stay))
        )
    if len(distances) > 1:
        raise CannotSimulate("all kernels on a lattice need the same `distance`")
    return replace(model, dispersal=rules)


def _to_neighbours(values: Floats) -> Floats:
    total = np.zeros_like(values)
    for along, into in ((values, total), (np.swapaxes(values, -1, -2), np.swapaxes(total, -1, -2))):
        into[..., 1:] += along[..., :-1]
        into[..., :-1] += along[..., 1:]
        into[..., 0] += along[..., 1]  # from the mirror image
    return total / 4


def simulate_lattice(model: Model, crowding: Crowding, settings: Settings) -> tracking.Run:
    """`model` comes from `on_lattice`, and `settings` from its axis, along which it is fastest."""
    dynamics, steps = Dynamics(model, crowding), settings.steps
    wake, _ = dynamics.wake()
    kernels = kernels_by_id(model)
    moving = {kernel_id: float(next(kernel.pieces())[0]) for kernel_id, kernel in kernels.items()}
    distance = float(next(next(iter(kernels.values())).pieces())[1].values[0])
    margin = math.ceil(settings.ahead / distance) + 2
    nodes = min(math.ceil(1.1 * settings.speed * steps / distance) + margin, steps + 2)
    if (
        wake.size * nodes**2 > tracking.MOST_VALUES
        or 10 * steps * model.rates.size * nodes**2 > tracking.MOST_WORK
    ):
        raise CannotSimulate("the lattice would be too large; set fewer `steps`")

    def move(kernel_id: int, values: Floats) -> Floats:
        return (1 - moving[kernel_id]) * values + moving[kernel_id] * _to_neighbours(values)

    state: Floats = np.zeros((*wake.shape, 1, min(margin, nodes), min(margin, nodes)))
    state[..., 0, 0, 0] = wake
    level = tracking.LEVEL * float(dynamics.breeding(wake[..., None, None])[0])
    times = tracking.frame_times(steps)
    frames, fronts = np.zeros((2, times.size, *wake.shape, 1, nodes)), np.zeros((2, steps + 1))
    for t in range(steps + 1):
        state = dynamics.step(state, move) if t else state
        size = state.shape[-1]
        for ray, profile in enumerate((state[..., 0, :], np.diagonal(state, axis1=-2, axis2=-1))):
            fronts[ray, t] = (
                tracking.front_index(dynamics.breeding(profile), level) * distance * math.sqrt(1 + ray)
            )
            frames[ray, times == t, ..., :size] = profile
        if size < nodes and fronts[0, t] / distance + margin > size:
            state = np.pad(state, [(0, 0)] * 3 + [(0, min(4, nodes - size))] * 2)
    plane = np.pad(state.sum(axis=(0, 1, 2)), (0, nodes - state.shape[-1]))
    return tracking.Run(fronts, times, np.arange(nodes) * distance, frames, wake, np.ones(1), plane)
