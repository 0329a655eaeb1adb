"""The members of one cell's environment, in the order in which a simulated front meets them.

A constant environment has a single member.
"""

from dataclasses import replace

import numpy as np

from solvers.arrays import Floats, Ints, Mask
from solvers.environments import Cycle, RandomYears
from solvers.fronts.dynamics import UNCHECKED, CannotSimulate, Crowding, Dynamics, Move, kernels_by_id
from solvers.growth.environments.histories import histories
from solvers.kernels.kernel import Kernel
from solvers.model import Model, varying

_WARM_UP = 200  # steps at least, in which the population behind the front forgets how it started


def without_axes(model: Model) -> Model:
    """A model of one cell, without its axes of length 1."""
    if model.environment is None:
        rules = [replace(rule, kernel=rule.kernel.map(np.squeeze)) for rule in model.dispersal]
        mating = model.mating and replace(
            model.mating, **{name: np.squeeze(value) for name, value in vars(model.mating).items()}
        )
        return replace(model, rates=model.rates.reshape(-1), dispersal=rules, mating=mating)
    members, order = model.environment.members, model.environment.order

    def by_member(array: Floats, *items: int) -> Floats:
        return np.broadcast_to(array, (*model.shape, order.members, *items)).reshape(order.members, *items)

    rules = [
        replace(rule, kernel=rule.kernel.map(lambda array, items=items: by_member(array, *items)))  # type: ignore[misc]
        for rule in members.dispersal
        for items in [(members.entries.stages,) * rule.by_parent]
    ]
    if isinstance(order, RandomYears):
        order = replace(order, chances=order.chances.reshape(order.chances.shape[-2:]))
    return varying(
        replace(members, rates=by_member(members.rates, len(members.entries)), dispersal=rules), order
    )


def members_of(model: Model) -> dict[int, Model]:
    """Those that can occur, each as a constant environment."""
    environment = without_axes(model).environment if model.environment else None
    if environment is None:
        return {0: model}
    members = environment.members

    def member(k: int) -> Model:
        rules = [replace(one, kernel=one.kernel.map(lambda a: a[k, ...])) for one in members.dispersal]
        return replace(members, rates=members.rates[k], dispersal=rules)

    return {k: member(k) for k in np.flatnonzero(environment.order.shares).tolist()}


def kernel_key(kernel_id: int, kernel: Kernel) -> tuple[int, bytes]:
    """Equal for the same kernel in different members."""
    return kernel_id, b"".join(array.tobytes() for array in kernel.arrays())


def distinct_kernels(model: Model) -> dict[tuple[int, bytes], Kernel]:
    """All that move a nonzero entry in some member, by their `kernel_key`."""
    pairs = (pair for member in members_of(model).values() for pair in kernels_by_id(member).items())
    return {kernel_key(*pair): pair[1] for pair in pairs}


def period(model: Model) -> int:
    """The steps after which the environment repeats; 1 if it never changes, or never repeats."""
    order = model.environment.order if model.environment else None
    if not isinstance(order, Cycle) or order.is_one_step:
        return 1
    return order.sequence.size


def _sequence(model: Model, steps: int) -> Ints:
    """The members by step. Seasons are several to a step."""
    order = model.environment.order if model.environment else Cycle(1, np.zeros(1, np.intp))
    if isinstance(order, RandomYears):
        # Another seed than the prediction's, so that the two have independent errors.
        return histories(order.chances[None], order.shares[None], order.seed + 1, steps).T
    assert isinstance(order, Cycle)
    return np.tile(order.sequence, (steps, 1)) if order.is_one_step else np.resize(order.sequence, (steps, 1))


class Years:
    """`Dynamics` through time."""

    def __init__(self, model: Model, crowding: Crowding, tracked: Mask | None, steps: int) -> None:
        self.is_constant, self._crowding = model.environment is None, crowding
        self._sequence = _sequence(model, max(steps, _WARM_UP))
        members = members_of(model)
        self.members = {k: members[k] for k in np.unique(self._sequence).tolist()}
        self._dynamics = {k: Dynamics(member, crowding, tracked) for k, member in self.members.items()}
        self._first = next(iter(self._dynamics.values()))
        self.breeding = self._first.breeding
        self.per_step = self._sequence.shape[1]

    def step(self, time: int, state: Floats, moves: dict[int, Move] | None = None) -> Floats:
        """From `time` to the next. `moves` are by member; without them, the state is the same everywhere."""
        for member in self._sequence[time].tolist():
            state = self._dynamics[member].step(state, moves[member] if moves else lambda _, values: values)
        return state

    def wake(self) -> tuple[Floats, bool]:
        """See `Dynamics.wake`. In a varying environment it is a mean over time."""
        if self.is_constant:
            return self._first.wake()
        weights, steps = self._crowding.weights, len(self._sequence)
        state = np.full((*self._first.shape, 1, 1), 1 / weights.sum())
        total = np.zeros_like(state)
        for time in range(steps):
            state = self.step(time, state)
            total += state * (time >= steps // 2)
            if not state.sum() * weights.max() < 1e30:
                raise CannotSimulate(UNCHECKED)
            if not state.sum() * weights.max() > 1e-60:
                raise CannotSimulate(
                    "the population all but dies out in these years; change `seed` or `density`"
                )
        return total[..., 0, 0] / (steps - steps // 2), False
