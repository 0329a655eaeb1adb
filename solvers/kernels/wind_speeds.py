"""The law of q = wind speed / falling speed, as a few dozen values with weights.

A seed's mean distance is proportional to q, and nothing else about its kernel depends on either speed. What
the solver needs of a Wald kernel is smooth in ln q, so a quadrature rule stands in for a distribution or for
any number of records.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.distributions import Distribution
from solvers.kernels.memo import Memo, stack_padded

_ORDER = 10  # values in one panel of a Gauss rule
# In units of the width in ln q over which a Wald kernel changes. Speeds are then good to about 1e-10.
_PANEL = 3.5
_STEP = 0.8
_WIDEST_STEP, _FINEST_STEP = 0.3, 0.01  # in normal scores
_NEAREST_SCORE = -7.0  # 1e-12 of the seeds meet a weaker wind, or fall faster
_FEW = 200  # values, which are not worth condensing
_EXTREME = 1e30  # times the median; a speed that has rounded to 0 or ∞ is put there


class Rule(NamedTuple):
    values: Floats
    weights: Floats  # add up to 1


@dataclass(frozen=True)
class Records:
    """Measured speeds, all of them above 0. Equal records share their rule from block to block."""

    packed: bytes

    @property
    def speeds(self) -> Floats:
        return np.frombuffer(self.packed)


class Factor:
    """A varying factor of q: the wind speed (`power` 1) or the inverse of the falling speed (`power` -1)."""

    def __init__(self, source: Records | Distribution, power: int) -> None:
        self.source, self.power = source, power
        given = source.values if isinstance(source, Distribution) else {}
        self.parameters = {key: np.asarray(value, float) for key, value in given.items()}

    def _at_scores(self, scores: Floats, values: list[Floats]) -> Floats:
        """Its quantiles at rising normal scores, along a last axis."""
        assert isinstance(self.source, Distribution)
        columns = {key: value[..., None] for key, value in zip(self.parameters, values, strict=True)}
        law = Distribution(self.source.name, columns)
        if self.power > 0:
            return law.at_normal_score(scores)
        return 1 / law.at_normal_score(-scores[::-1])[..., ::-1]

    def median(self) -> Floats:
        if isinstance(self.source, Records):
            return np.asarray(_median_of(self.source) ** self.power)
        return self.source.quantile(np.array(0.5)) ** self.power

    def step(self, width: float) -> float:
        """Between normal scores, so that ln q moves by a share of `width` wherever seeds go far."""
        if isinstance(self.source, Records) or self.source.law.has_corner:
            return _FINEST_STEP
        slopes = np.diff(np.log(self._at_scores(np.arange(-1.0, 7), list(self.parameters.values()))))
        steepest = slopes[np.isfinite(slopes)].max(initial=_STEP * width / _WIDEST_STEP)
        return max(round_down(_STEP * width / steepest), _FINEST_STEP)

    def rules(self, values: Floats, width: float, step: float, farthest_score: float) -> list[Rule]:
        """One for each column of its parameters' `values`."""
        if isinstance(self.source, Records):
            return [_rule_of(self.source, self.power, width)] * values.shape[1]
        # The trapezoid rule in the normal score converges exponentially.
        scores = step * np.arange(math.floor(_NEAREST_SCORE / step), math.ceil(farthest_score / step) + 1)
        weights = np.exp(-scores * scores / 2)
        quantiles = self._at_scores(scores, list(values))
        median = quantiles[:, scores == 0]
        # A quantile beyond the reach of floats repeats the one before it.
        quantiles = np.fmax.accumulate(np.clip(quantiles, median / _EXTREME, median * _EXTREME), axis=1)
        return [Rule(row, weights / weights.sum()) for row in quantiles]


class Ratios:
    """The rule for q in each cell, from the parameters of its factors.

    Over the `width` in ln q, a Wald kernel changes markedly. Distributions are followed out to the normal
    score `farthest_score`.
    """

    def __init__(self, factors: list[Factor], width: float, farthest_score: float) -> None:
        self._factors, self._width, self._farthest_score = factors, width, farthest_score
        self._steps = [factor.step(width) for factor in factors]
        self._memo = Memo(self._rows)

    def look_up(self, values: list[Floats], cells: int) -> tuple[Floats, Floats, Ints]:
        """Tables of q and of the weights, which end in zeros, and each cell's row in them."""
        table, rows = self._memo.look_up(np.stack([np.zeros(cells), *values]))
        return table[:, ::2], table[:, 1::2], rows

    def _rows(self, keys: Floats) -> Floats:
        own_values = np.split(keys[1:], [len(self._factors[0].parameters)])
        by_factor = [
            factor.rules(values, self._width, step, self._farthest_score)
            for factor, values, step in zip(self._factors, own_values, self._steps, strict=False)
        ]
        rules = (
            functools.reduce(self._product, map(self._short, one)) for one in zip(*by_factor, strict=True)
        )
        return stack_padded([np.stack(rule, axis=1).reshape(1, -1) for rule in rules])

    def _short(self, rule: Rule) -> Rule:
        return rule if rule.values.size <= _FEW else condensed(rule, self._width)

    def _product(self, one: Rule, other: Rule) -> Rule:
        return self._short(Rule(*(np.outer(a, b).ravel() for a, b in zip(one, other, strict=True))))


def round_down(x: float) -> float:
    """To a power of 2^¼, so that a rule stays the same while a parameter changes a little."""
    return float(2 ** (math.floor(4 * math.log2(x)) / 4))


@functools.lru_cache(maxsize=8)
def _median_of(records: Records) -> float:
    return float(np.median(records.speeds))


@functools.lru_cache(maxsize=32)
def _rule_of(records: Records, power: int, width: float) -> Rule:
    speeds = records.speeds
    return condensed(Rule(speeds**power, np.full(speeds.size, 1 / speeds.size)), width)


def condensed(rule: Rule, width: float) -> Rule:
    """A Gauss rule in each of some panels, which gives the same mean of any function that is smooth in them.

    Panels also end as values become rarer, so that the strongest gusts, which set the tail, are kept exactly.
    """
    kept = rule.weights > 0
    q, which = np.unique(rule.values[kept], return_inverse=True)
    weights = np.bincount(which, rule.weights[kept]).astype(float)
    rarity = -np.log(np.cumsum(weights[::-1])[::-1])  # of a value at least as great
    # Far below the median seeds hardly move, so there the panels need not shrink with q.
    offset = q[min(int(np.searchsorted(rarity, math.log(2))), q.size - 1)] / 16
    y = np.log(q + offset)
    by_value = np.floor((y - y[0]) / (_PANEL * width))
    by_rarity = np.floor(4 * np.arcsinh(np.maximum(rarity, 0) / 12))  # a factor of 20 at first, then more
    panel = np.unique(by_value + by_rarity, return_inverse=True)[1]
    crowded = np.bincount(panel)[panel] > _ORDER
    if not crowded.any():
        return Rule(q, weights)
    gauss = _gauss_rules(y[crowded], weights[crowded], panel[crowded])
    values = np.append(q[~crowded], np.maximum(np.exp(gauss.values) - offset, q[0]))
    weights = np.append(weights[~crowded], gauss.weights)
    return Rule(values[weights > 0], weights[weights > 0])


def _gauss_rules(y: Floats, weights: Floats, panel: Ints) -> Rule:
    """For the rising points of each panel, by the Lanczos recurrence and the Golub-Welsch eigenproblem."""
    _, starts, panel = np.unique(panel, return_index=True, return_inverse=True)
    total, offsets = np.add.reduceat(weights, starts), y - y[starts][panel]
    # β_{k+1} p_{k+1} = (y - α_k) p_k - β_k p_{k-1}, for the orthonormal polynomials times √weight.
    jacobi = np.zeros((starts.size, _ORDER + 1, _ORDER + 1))
    older, current, beta = np.zeros(y.size), np.sqrt(weights / total[panel]), np.zeros(starts.size)
    for k in range(_ORDER):
        newer = offsets * current - beta[panel] * older
        alpha = np.add.reduceat(newer * current, starts)
        newer -= alpha[panel] * current
        beta = np.sqrt(np.add.reduceat(newer * newer, starts))
        jacobi[:, k, k], jacobi[:, k + 1, k] = alpha, beta
        older, current = current, newer / np.where(beta > 0, beta, 1.0)[panel]
    nodes, vectors = np.linalg.eigh(jacobi[:, :_ORDER, :_ORDER])
    return Rule((y[starts, None] + nodes).ravel(), (total[:, None] * vectors[:, 0] ** 2).ravel())
