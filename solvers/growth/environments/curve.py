"""The curves of a cycle and of random years."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from solvers.arrays import Floats, Ints, Mask, flatten
from solvers.caching import cached_property
from solvers.environments import Cycle, Order, RandomYears
from solvers.growth.class_curve import Subject
from solvers.growth.classes import class_labels, reachability
from solvers.growth.curve import Curve, Elasticities
from solvers.growth.environments import adjoint, cohorts, cycles, lyapunov
from solvers.growth.environments.arithmetic import EXTINCT
from solvers.growth.environments.columns import Matrices
from solvers.growth.environments.histories import histories
from solvers.growth.environments.matrices import Members

_DIFFERENCE = 3e-5  # the relative change of ln m between the points that give u' and u''


def product_curve(subject: Subject, order: Order) -> Curve:
    if isinstance(order, Cycle):
        return CycleCurve(subject, order)
    assert isinstance(order, RandomYears)
    return RandomCurve(subject, order)


class _ProductCurve(Curve):
    def __init__(self, subject: Subject) -> None:
        self.positions, self._model = subject.batch.positions, subject.batch.model
        self._members = Members(subject.batch, subject.stage_class)
        self._founders = np.ones((len(self), self._members.stages), bool)
        if subject.origin is not None:
            self.origin = subject.origin

    @abstractmethod
    def _growth(self, matrices: Matrices, cells: Ints) -> Floats:
        """u for each column."""

    @abstractmethod
    def _by_value(self, matrices: Matrices, cell: int) -> Floats:
        """∂u/∂(each value) for a single column."""

    @property
    def limit(self) -> Floats:
        """That of the narrowest member that can occur, whether or not a drawn sequence holds it."""
        return self._members.limit

    @property
    def distance(self) -> Floats:
        return self._members.distance

    @cached_property
    def origin(self) -> Floats:
        cells = np.arange(len(self))
        return self._solve(self._members.moments(np.zeros(cells.size), cells)[0], cells)

    def at(self, s: Floats, cells: Ints, guess: Floats) -> Floats:
        """The derivatives are central differences along ln m's own parabola, which has no end to run into."""
        log_m, slope, curvature = self._members.moments(s, cells)
        steepness = (np.abs(slope) + np.sqrt(np.abs(curvature))).max(axis=(1, 2))
        step = _DIFFERENCE * (1 + np.abs(log_m).max(axis=(1, 2))) / np.where(steepness > 0, steepness, 1.0)
        h = step[:, None, None]
        points = np.stack(
            [log_m, *(log_m + (side * slope + curvature * h / 2) * h for side in (-1, 1))], axis=1
        )
        u, before, after = (
            self._solve(points.reshape(-1, *log_m.shape[1:]), np.repeat(cells, 3)).reshape(-1, 3).T
        )
        return np.stack([u, (after - before) / (2 * step), (after - 2 * u + before) / step**2])

    def _matrices(self, log_m: Floats, cells: Ints, logs: bool) -> Matrices:
        return self._members.matrices(log_m, cells, logs, self._founders[cells])

    def _solve(self, log_m: Floats, cells: Ints) -> Floats:
        u = self._by_columns(log_m, cells, self._growth)
        return np.where(u < EXTINCT, -math.inf, u)

    def _by_columns(self, log_m: Floats, cells: Ints, method: Callable[[Matrices, Ints], Floats]) -> Floats:
        """A method's result for each column of ln m; +∞ or NaN where one of its kernels is."""
        out = log_m.max(axis=(1, 2))
        usable = out < math.inf
        needs_logs = self._members.needs_logs(log_m, cells)
        for logs in (False, True):
            columns = np.flatnonzero(usable & (needs_logs == logs))
            size = self._members.columns_at_once(logs)
            for part in (columns[start : start + size] for start in range(0, columns.size, size)):
                out[part] = method(self._matrices(log_m[part], cells[part], logs), cells[part])
        return out

    def elasticities(self, s: Floats, u: Floats) -> Elasticities:
        """By member, in place of sex. NaN where only logarithms would do."""
        cells = np.arange(len(self))
        log_m = self._members.moments(s, cells)[0]
        entries = np.zeros((self._members.count, len(self._model.entries), cells.size))
        usable = ~self._members.needs_logs(log_m, cells) & (self.origin > -math.inf)
        entries[:, :, ~usable] = math.nan
        for cell in np.flatnonzero(usable).tolist():
            by_value = self._by_value(self._matrices(log_m[[cell]], cells[[cell]], False), cell)
            entries[:, self._members.entries, cell] = self._members.elasticities(by_value, log_m[cell], cell)
        return Elasticities.without_mating(entries)

    def effect_of_limit(self, s: Floats, u: Floats) -> Floats:
        """Rates do not move the limit, and the effect of a parameter is found by solving again."""
        return np.zeros(len(self))


class CycleCurve(_ProductCurve):
    def __init__(self, subject: Subject, cycle: Cycle) -> None:
        super().__init__(subject)
        self._sequence = cycle.sequence
        self._time = 1 if cycle.is_one_step else cycle.sequence.size

    def _growth(self, matrices: Matrices, cells: Ints) -> Floats:
        return cycles.log_radius(matrices, self._sequence) / self._time

    def _by_value(self, matrices: Matrices, cell: int) -> Floats:
        return adjoint.round_a_cycle(matrices.layout, matrices.values[0], self._sequence) / self._time

    def is_bound_only(self) -> Mask:
        """Cohorts that never meet, like a biennial's of odd and even years, would each have their own s."""
        patterns, of_cell = self._members.patterns()
        separate = []
        for pattern in patterns.astype(np.float32):
            product = np.eye(self._members.stages, dtype=np.float32)
            for member in self._sequence:
                product = np.minimum(pattern[member] @ product, 1)
            target, source = np.nonzero(product)
            label = class_labels(reachability(len(product), target, source))
            separate.append(np.unique(label[target][label[target] == label[source]]).size > 1)
        return np.array(separate)[of_cell]


class RandomCurve(_ProductCurve):
    def __init__(self, subject: Subject, years: RandomYears) -> None:
        super().__init__(subject)
        shape, count = years.chances.shape[-2:], self._members.count
        numbers = np.arange(years.chances.size // math.prod(shape)).reshape(years.chances.shape[:-2])
        used, first, self._sets = np.unique(
            flatten(numbers, self._model.shape)[self.positions], return_index=True, return_inverse=True
        )
        chances, shares = years.chances.reshape(-1, *shape)[used], self._members.shares[first]
        length = lyapunov.sequence_length(years.steps, count, years.is_chain)
        self._histories = lyapunov.Histories(chances, shares, histories(chances, shares, years.seed, length))
        phases, self._in_step = self._members.phases(), np.zeros(len(self), bool)
        for cell in np.flatnonzero(phases.any(axis=1)):
            self._in_step[cell] = cohorts.keep_in_step(phases[cell], chances[self._sets[cell]] > 0)
        self._founders = (phases == 0) | self._in_step[:, None]

    def is_bound_only(self) -> Mask:
        return self._in_step

    def _growth(self, matrices: Matrices, cells: Ints) -> Floats:
        return lyapunov.estimate(matrices, self._histories, self._sets[cells]).u

    def _by_value(self, matrices: Matrices, cell: int) -> Floats:
        own = self._sets[cell]
        sequence, shares = self._histories.sequences[own], self._histories.shares[own]
        return adjoint.along_random_years(
            matrices.layout, matrices.values[0], sequence, matrices.founders[0], matrices.start[0], shares
        )

    def standard_error(self, s: Floats, cells: Ints) -> Floats:
        def error(matrices: Matrices, some: Ints) -> Floats:
            return lyapunov.estimate(matrices, self._histories, self._sets[some]).error

        return self._by_columns(self._members.moments(s, cells)[0], cells, error)

    def variance(self, s: Floats, cells: Ints) -> Floats:
        def variance(matrices: Matrices, some: Ints) -> Floats:
            return lyapunov.estimate(matrices, self._histories, self._sets[some], with_variance=True).variance

        return self._by_columns(self._members.moments(s, cells)[0], cells, variance)
