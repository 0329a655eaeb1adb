"""Quantities that follow from a solved model: the moment approximation and the make-up of the wave."""

import math
from collections.abc import Iterator

import numpy as np

from solvers.arrays import Floats, Ints, Mask, flatten
from solvers.gradients import gradient
from solvers.growth.batch import Batch, batches
from solvers.growth.classes import reachability
from solvers.kernels.kernel import Kernel, Single
from solvers.solution import Solution
from solvers.status import Status

_FIRST_STEP, _MOST_HALVINGS = 0.1, 40  # s × sd, and down to 1e-13 of it
_SLIGHT_RISE = 1e-3  # Richardson's rule is then off by its cube, and rounding by 1e-16 over it
_SYMMETRIC = 1e-10  # of the sd: the precision of a kernel's mean
_VALUES_AT_ONCE = 2e6  # in full matrices; it bounds their memory
_ROUNDING = 1e-14  # keeps I - H_T/z regular where a stage never dies
_SHIFT = 1e-9  # from the eigenvalue; each inverse iteration shrinks other eigenvectors by this over their gap
_NEGATIVE = -1e-12  # a share below this is no rounding


def _sole_rule(batch: Batch, moving: Mask) -> int | None:
    """The rule whose one kernel is on all nonzero entries among `moving` and on no other, if there is one."""
    model = batch.model
    used = np.unique(model.kernel_ids[:, batch.present & moving])
    if used.size != 1 or used[0] == 0 or model.kernel_ids[:, batch.present & ~moving].any():
        return None
    rule = model.rule_of(used[0])
    return None if model.dispersal[rule].by_parent else rule


def moment_approximation(solution: Solution) -> Floats:
    """c*_G ≈ 2σy + σγy³/3 with y = √(ln R0 / 2), where one symmetric kernel is on fecundity alone."""
    out = np.full(solution.status.size, math.nan)
    log_R0 = flatten(solution.log_R0, solution.shape)
    wanted = np.broadcast_to(solution.growing & ~solution.immortal, solution.shape)
    for batch in batches(solution.model, wanted, exact=True):
        rule = _sole_rule(batch, solution.model.entries.birth)
        if rule is None:
            continue
        kernel = batch.kernels[rule]
        variance = kernel.log_moments(np.zeros(len(batch)))[2]
        step = _short_step(kernel, variance)
        # The fourth cumulant is the second derivative of (ln m)'', by Richardson's rule over three steps.
        wide, middle, narrow = (
            2 * (kernel.log_moments(h)[2] - variance) / h**2 for h in (step, step / 2, step / 4)
        )
        fourth = (64 * narrow - 20 * middle + wide) / 45
        ahead, behind = kernel.log_moments(step), kernel.log_moments(-step)
        symmetric = np.abs(ahead[1] + behind[1]) <= _SYMMETRIC * np.sqrt(variance)
        y, sd = np.sqrt(log_R0[batch.positions] / 2), np.sqrt(variance)
        out[batch.positions] = np.where(
            symmetric & (variance > 0), 2 * sd * y + fourth * y**3 / (3 * sd**3), math.nan
        )
    return out.reshape(solution.shape)


def _short_step(kernel: Kernel, variance: Floats) -> Floats:
    """An s within the kernel's range at which (ln m)'' has hardly risen."""
    step = np.where(variance > 0, _FIRST_STEP / np.sqrt(variance), 1.0)
    for _ in range(_MOST_HALVINGS):
        level = np.abs(kernel.log_moments(step)[2] - variance) <= _SLIGHT_RISE * variance
        too_long = ~level | (step > kernel.limit(1))
        if not too_long.any():
            break
        step[too_long] /= 2
    return step


def _matrices(batch: Batch, s: Floats, u: Floats, sex: int) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Cells of a batch with their H_F(s)/z and H_T(s)/z, a few at a time."""
    model, entries = batch.model, batch.model.entries
    present, stages = np.flatnonzero(batch.present), entries.stages
    for part in np.array_split(np.arange(len(batch)), math.ceil(len(batch) * stages**2 / _VALUES_AT_ONCE)):
        if not part.size:
            continue
        moments = [batch.kernel_moments(rule, s[part], part)[:, 0] for rule in range(len(model.dispersal))]
        log_m = np.vstack([np.zeros(part.size), *moments])[model.kernel_ids[sex, present]].T
        both = np.zeros((part.size, 2, stages, stages))
        values = np.exp(model.table.log_rates[batch.rows[part]][:, present] + log_m - u[part, None])
        place = entries.sexual[present].astype(int), entries.target[present], entries.source[present]
        np.add.at(both, (np.arange(part.size)[:, None], *place), values)
        yield batch.positions[part], both[:, 1], both[:, 0]


def stage_mix(solution: Solution) -> Floats:
    """The share of each stage at the wave's leading edge. For two sexes, that of females."""
    model, wave = solution.model, solution.wave(False)
    stages = model.entries.stages
    out = np.full((solution.status.size, stages), math.nan)
    s, speed = wave.s.reshape(-1), wave.speed.reshape(-1)
    for batch in batches(model, np.isfinite(wave.shape), exact=True):
        for cells, births, moves in _matrices(batch, s[batch.positions], (s * speed)[batch.positions], 0):
            finite = np.isfinite(births + moves).all(axis=(1, 2))
            cells, births, moves = cells[finite], births[finite], moves[finite]
            if model.mating:  # newborns, followed through their lives
                mix = np.linalg.solve(
                    np.eye(stages) * (1 + _ROUNDING) - moves, births.sum(axis=2, keepdims=True)
                )
            else:  # inverse iteration, with the eigenvalue known
                inverse = np.linalg.inv(np.eye(stages) * (1 + _SHIFT) - births - moves)
                mix = inverse @ (inverse @ inverse.sum(axis=2, keepdims=True))
            # A negative share means that the sum over lives diverges: females run ahead alone.
            settled = (mix >= _NEGATIVE * np.abs(mix).max(axis=1, keepdims=True)).all(axis=(1, 2))
            mix = np.maximum(mix[settled, :, 0], 0)
            out[cells[settled]] = mix / mix.sum(axis=1, keepdims=True)
    return out.reshape(*solution.shape, stages)


def founder_share(solution: Solution) -> Floats:
    """ℓ∘r: the share of the wave that descends from each stage of its leading edge.

    Cells outside the theorem (one sex, a primitive life cycle, one Gaussian kernel) get the flag `unproven`.
    """
    model, entries = solution.model, solution.model.entries
    found = gradient(solution, "lambda_")
    shares = np.zeros((entries.stages, *found.shape))
    np.add.at(shares, entries.target, found.by_entry)
    shares = np.where(
        (np.isfinite(found.per_u) & solution.growing)[..., None], np.moveaxis(shares, 0, -1), math.nan
    )
    growing = np.broadcast_to(solution.growing, solution.shape)
    unproven = np.zeros(solution.status.size, bool)
    for batch in batches(model, growing, exact=True):
        rule = _sole_rule(batch, np.ones(len(entries), bool))
        kernel = None if rule is None or model.mating else batch.kernels[rule]
        gaussian = isinstance(kernel, Single) and kernel.family.name == "gaussian" and kernel.truncate is None
        primitive = _is_primitive(
            entries.stages, entries.target[batch.present], entries.source[batch.present]
        )
        unproven[batch.positions] = not (gaussian and primitive)
    solution.flag(Status.unproven, unproven.reshape(solution.shape))
    return np.broadcast_to(shares, (*solution.shape, entries.stages)).copy()


def _is_primitive(stages: int, target: Ints, source: Ints) -> bool:
    if not reachability(stages, target, source).all():
        return False
    depth = np.where(np.arange(stages) == 0, 0, -1)
    for level in range(stages):
        depth[target[(depth[source] == level) & (depth[target] < 0)]] = level + 1
    return bool(np.gcd.reduce(depth[source] + 1 - depth[target]) == 1)  # the period
