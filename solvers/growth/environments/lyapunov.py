"""u = lim (1/T) ln ‖H_{k_T} ⋯ H_{k_1} x‖ for years in random order, with its standard error.

Averaging log growth along a sequence is noisy, mostly because of which year happens to come next. So each
step records what growth is expected to be, over all the years l that could follow:

    g_t = Σ_l P[l | k_t] ln(V_l H_l x_t / V_{k_t} x_t)

Any positive row vectors V give the same mean. With the reproductive values V_k ∝ Σ_l P[l | k] V_l H_l, g
depends very little on the population's structure x. Then u = Σ_k π_k × (the mean of g_t where k_t = k), with
π the share of each kind of year.

With many independent members, a step takes only a few of them, in rotation. Write y_l = V H_l x / V H̄ x,
with H̄ the mean matrix. Its mean is 1, so g = ln(V H̄ x / V x) + Σ_l P[l] (ln y_l - y_l + 1), whose terms are
small.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.arrays import Floats, Ints
from solvers.compiler import compiled, internal
from solvers.elementary import exp
from solvers.growth.environments.arithmetic import (
    EXTINCT,
    LOG_ZERO,
    Layout,
    LayoutFields,
    add_multiple,
    clear,
    divide,
    dot,
    logarithm,
    multiply,
    multiply_from_left,
    row,
    set_row,
)
from solvers.growth.environments.columns import Matrices, by_column, in_groups
from solvers.vectors import WIDTH, Vector, count, minimum, vector, where

BATCHES = 32  # stretches of the sequence, whose scatter gives the standard error
_BURN_IN = 4  # batches before those, in which the population forgets how it started
_MOST_AT_ONCE = 16  # independent members that a step takes all of
_IN_ROTATION = 8  # members that a step takes if there are more


@dataclass(frozen=True)
class Histories:
    """The law of the years and one sequence of them, for each of several distinct sets of chances."""

    chances: Floats  # P[l | k] by set, k and l; independent years have a single k
    shares: Floats  # π by set and member
    sequences: Ints  # by set and step

    @property
    def is_chain(self) -> bool:
        return self.chances.shape[1] > 1


def turns(members: int, is_chain: bool) -> int:
    """The steps in which all members are taken once."""
    return 1 if is_chain or members <= _MOST_AT_ONCE else math.ceil(members / _IN_ROTATION)


def sequence_length(steps: int, members: int, is_chain: bool) -> int:
    """At least `steps` recorded ones, in batches of whole rotations, and the burn-in."""
    rotation = turns(members, is_chain)
    return (BATCHES + _BURN_IN) * rotation * math.ceil(steps / BATCHES / rotation)


@dataclass(frozen=True)
class Estimate:
    u: Floats
    error: Floats  # its standard error
    variance: Floats  # of log growth per step, in the long run; only rough unless it is asked for


def estimate(matrices: Matrices, drawn: Histories, sets: Ints, with_variance: bool = False) -> Estimate:
    """`sets` gives each column's place in `drawn`."""
    columns, members = matrices.values.shape[:2]
    chances, shares = drawn.chances[sets], drawn.shares[sets]
    rotation = turns(members, drawn.is_chain)
    if rotation > 1:
        shares = np.ones((columns, 1))
    values = _reproductive_values(matrices, chances)

    def run(offsets: Floats) -> tuple[Estimate, Floats]:
        return _summarise(_record(matrices, drawn, sets, values, offsets, rotation), shares)

    found, means = run(np.zeros((columns, members)))
    if with_variance and drawn.is_chain:
        # Scaling V_k by e^{a_k}, where a_k - Σ_l P[l | k] a_l = mean_k - u, puts what a year says of those to
        # come into that year's growth. What is left of each step is then unrelated to the others.
        system = np.eye(members) - chances + shares[:, None, :]
        excess = np.nan_to_num(means - found.u[:, None], posinf=0, neginf=0)
        found, _ = run(np.linalg.solve(system, excess[..., None])[..., 0])
    return Estimate(found.u + matrices.log_scale, found.error, found.variance)


def _summarise(records: "_Records", shares: Floats) -> tuple[Estimate, Floats]:
    """The estimate, and the mean of g after each member."""
    sums, visits, surprises, trials = records
    total_visits = visits.sum(axis=1)
    seen, divisor = total_visits > 0, np.maximum(total_visits, 1)
    means = np.where(seen, sums.sum(axis=1) / divisor, trials)
    u = (shares * means).sum(axis=1)
    deviations = sums - means[:, None] * visits
    by_batch = (deviations * (shares / divisor)[:, None]).sum(axis=2)
    unseen = (shares * np.abs(means - u[:, None]) * ~seen).sum(axis=1)
    error = np.hypot(np.sqrt((by_batch**2).sum(axis=1) * BATCHES / (BATCHES - 1)), unseen)

    # Growth is g plus a surprise. Surprises are uncorrelated, so their part of the variance needs no batches.
    length, surprise = visits[:, 0].sum(axis=1), surprises[:, :, 0]
    from_g = (surprise + deviations.sum(axis=2)).var(axis=1, ddof=1) - surprise.var(axis=1, ddof=1)
    variance = np.maximum((surprises[:, :, 1].mean(axis=1) + from_g) / length, 0)
    alive = ~(np.minimum(u, surprise.min(axis=1)) < EXTINCT)
    u, error, variance = np.where(alive, [u, error, variance], [[-math.inf], [0.0], [0.0]])
    return Estimate(u, error, variance), means


def _reproductive_values(matrices: Matrices, chances: Floats) -> Floats:
    """V by group, k, stage and column. Independent years share the left eigenvector of the mean matrix."""
    logs, values = matrices.layout.logs, matrices.values
    if chances.shape[1] == 1:
        weights = chances[:, 0, :, None]
        mean = special.logsumexp(values, 1, weights) if logs else (values * weights).sum(axis=1)
        values, chances = np.maximum(mean, LOG_ZERO)[:, None], np.ones((len(values), 1, 1))
    start, stages = in_groups(matrices.start), matrices.start.shape[1]
    out = np.repeat(start[:, None], values.shape[1], axis=1)
    weights = in_groups(np.maximum(np.log(chances), LOG_ZERO) if logs else chances)
    # A fixed number keeps u smooth in every parameter. Values that have not settled only make it noisier.
    iterations = min(40 + 4 * stages, 400)
    grouped = replace(matrices, values=values).grouped(from_left=True)
    work = np.empty((values.shape[1] + 1, stages, WIDTH))
    _iterate(matrices.layout.fields(), grouped, weights, start, iterations, work, out)
    return out


@compiled
def _iterate(
    fields: LayoutFields,
    values: Floats,
    chances: Floats,
    start: Floats,
    iterations: int,
    work: Floats,
    out: Floats,
) -> None:
    """Each new V is averaged with the old one, so that it settles for a periodic life cycle too."""
    layout, members, new = Layout(*fields), values.shape[1], work[-1]
    logs = layout.logs
    for group in range(len(values)):
        for _ in range(iterations):
            for member in range(members):
                multiply_from_left(layout, out[group, member], values[group, member], work[member])
            for member in range(members):
                clear(new, logs)
                for following in range(members):
                    add_multiple(new, row(chances[group, member], following), work[following], logs)
                divide(new, dot(new, start[group], logs), logs)
                old = out[group, member]
                add_multiple(old, vector(0.0 if logs else 1.0), new, logs)
                divide(old, dot(old, start[group], logs), logs)


class _Group(NamedTuple):
    """What one group of columns needs at each step."""

    layout: Layout
    matrices: Floats  # H_l
    chances: Floats  # P[l | k]
    values: Floats  # V_k
    outlooks: Floats  # V_l H_l, and last V H̄
    rotation: int


class _Records(NamedTuple):
    sums: Floats  # of g, by batch and k_t; with a rotation, all members count as one
    visits: Floats  # the number of those steps
    surprises: Floats  # by batch: the sum of log growth less its expectation, and of the squares of that
    trials: Floats  # g if the last year had been k, which stands in for a member too rare to be drawn


def _record(
    matrices: Matrices, drawn: Histories, sets: Ints, values: Floats, offsets: Floats, rotation: int
) -> _Records:
    """Run the sequences. The records come back with the columns as their first axis."""
    (columns, members), stages = matrices.values.shape[:2], matrices.start.shape[1]
    chances, logs = drawn.chances[sets], matrices.layout.logs
    kinds, groups = members if rotation == 1 else 1, len(values)
    sums, visits = np.zeros((2, groups, BATCHES + _BURN_IN, kinds, WIDTH))
    surprises, trials = np.zeros((groups, BATCHES + _BURN_IN, 2, WIDTH)), np.zeros((groups, kinds, WIDTH))
    expected_offsets = (chances * offsets[:, None]).sum(axis=2)
    mean_weights = np.maximum(np.log(chances[:, 0]), LOG_ZERO) if logs else chances[:, 0]
    inputs = [in_groups(one) for one in (chances, mean_weights, offsets, expected_offsets, matrices.founders)]
    forwards = matrices.grouped()
    backwards = matrices.grouped(from_left=True) if matrices.layout.full else forwards
    outlooks, (state, spare) = np.empty((members + 1, stages, WIDTH)), np.empty((2, stages, WIDTH))
    years = np.empty(WIDTH)
    for group, own in enumerate(zip(forwards, *inputs, in_groups(sets), strict=True)):
        own_matrices, own_chances, weights, own_offsets, own_expected, start, own_sets = own
        fields = own_matrices, own_chances, values[group], outlooks, rotation
        records = sums[group], visits[group], surprises[group], trials[group]
        state[:] = start
        _look_ahead(matrices.layout.fields(), backwards[group], *fields[1:4], weights)
        # One sequence serves the whole group unless its cells differ in their chances.
        own_sets = own_sets[:1] if (own_sets == own_sets[0]).all() else own_sets
        work = state, spare, years
        _run(
            matrices.layout.fields(),
            fields,
            drawn.sequences,
            own_sets,
            own_offsets,
            own_expected,
            work,
            records,
        )
    recorded = [by_column(array[:, _BURN_IN:], columns) for array in (sums, visits, surprises)]
    return _Records(recorded[0], recorded[1], recorded[2], by_column(trials, columns))


@compiled
def _look_ahead(
    fields: LayoutFields, matrices: Floats, chances: Floats, values: Floats, outlooks: Floats, weights: Floats
) -> None:
    layout = Layout(*fields)
    clear(outlooks[-1], layout.logs)
    for member in range(len(matrices)):
        own = values[member if len(chances) > 1 else 0]
        multiply_from_left(layout, own, matrices[member], outlooks[member])
        add_multiple(outlooks[-1], row(weights, member), outlooks[member], layout.logs)


@compiled
def _run(
    layout: LayoutFields,
    fields: tuple[Floats, Floats, Floats, Floats, int],
    sequences: Ints,
    sets: Ints,
    offsets: Floats,
    expected_offsets: Floats,
    work: tuple[Floats, Floats, Floats],
    outputs: tuple[Floats, Floats, Floats, Floats],
) -> None:
    group, records = _Group(Layout(*layout), *fields), _Records(*outputs)
    state, spare, years = work
    length, expected = sequences.shape[1] // len(records.sums), vector(0.0)
    for step in range(sequences.shape[1]):
        batch, first = step // length, sequences[sets[0], step]
        if sets.size > 1:
            for column in range(WIDTH):
                years[column] = sequences[sets[column], step]
        waiting = row(years, 0) if sets.size > 1 else vector(first)
        # Each member that some column has this year is applied to all, and kept where it is due.
        for column in range(sets.size):
            member = sequences[sets[column], step]
            due = waiting == member
            if not count(due):
                continue
            waiting = where(due, -1.0, waiting)
            growth, g = _one_step(group, member, step, state, spare)
            for stage in range(len(state)):
                set_row(state, stage, where(due, row(spare, stage), row(state, stage)))
            kind, last = member if group.rotation == 1 else 0, member if len(group.chances) > 1 else 0
            surprise = where(due, growth + row(offsets, member) - expected, 0.0)
            expected = where(due, g + row(expected_offsets, last), expected)
            _add(records.sums[batch], kind, where(due, g, 0.0))
            _add(records.visits[batch], kind, where(due, 1.0, 0.0))
            _add(records.surprises[batch], 0, surprise)
            _add(records.surprises[batch], 1, surprise * surprise)
            if not count(waiting >= 0):
                break
    for member in range(len(records.trials)):
        set_row(records.trials, member, _one_step(group, member, 0, state, spare)[1])


@internal
def _add(array: Floats, number: int, value: Vector) -> None:
    set_row(array, number, row(array, number) + value)


@internal
def _one_step(group: _Group, member: int, step: int, x: Floats, new: Floats) -> tuple[Vector, Vector]:
    """Fill `new` with H_k x, scaled so that V_k new = 1. Returns the log of that scale, and g."""
    logs, last, members = group.layout.logs, member if len(group.chances) > 1 else 0, len(group.matrices)
    multiply(group.layout, group.matrices[member], x, new)
    growth = dot(group.values[last], new, logs)
    divide(new, growth, logs)
    chances, g = group.chances[last], vector(0.0)
    if group.rotation == 1:
        for following in range(members):
            g = g + row(chances, following) * logarithm(dot(group.outlooks[following], new, logs), logs)
    else:
        g = log_mean = logarithm(dot(group.outlooks[-1], new, logs), logs)
        for following in range(step % group.rotation, members, group.rotation):
            log_y = logarithm(dot(group.outlooks[following], new, logs), logs) - log_mean
            g = g + group.rotation * row(chances, following) * (log_y - exp(minimum(log_y, 700.0)) + 1)
    return logarithm(growth, logs), g
