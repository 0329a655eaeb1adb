"""[model.environments]: one axis of a study as time, and the order in which its members come."""

import copy
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from solvers.arrays import Ints
from solvers.environments import DEFAULT_STEPS, Cycle, Order, RandomYears
from sweep import limits
from sweep.errors import InputError, listing
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.parameters import Parameters, Values
from sweep.studies.inputs.axes import Axis

PLACE = "model.environments"
_KEYS_OF_RANDOM = ("probabilities", "switching", "steps", "seed")


class Environments:
    """`axis` holds the members. `parameters` must know which of them change along it."""

    def __init__(self, spec: schema.Environments, axis: Axis, parameters: Parameters) -> None:
        self.axis, self.parameters = axis, parameters
        self.is_random, self.is_seasonal = spec.order == "random", spec.order == "seasons"
        limits.check(f"{PLACE}.over", len(axis), limits.MEMBERS, "members")
        for key in ("sequence",) if self.is_random else _KEYS_OF_RANDOM:
            if getattr(spec, key) is not None:
                raise InputError(f'{PLACE}.{key}: it has no meaning with order = "{spec.order}"; remove it')
        self.steps, self.seed = spec.steps or DEFAULT_STEPS, spec.seed or 0
        self._sequence = self._positions(spec.sequence)
        # P[l | k] by k and l, as numbers and the formulas that replace some. Independent years have one k.
        self._numbers = np.full((1, len(axis)), 1 / len(axis))
        self._formulas: dict[Expression, list[tuple[int, int]]] = defaultdict(list)
        self._read_chances(spec)
        self.expressions = list(self._formulas)
        names = {name for formula in self.expressions for name in formula.names}
        self.chance_setting = parameters.roots(names)
        if changing := parameters.changing & names:
            raise InputError(
                f"{PLACE}: the chances depend on {listing(sorted(changing))}, which changes along"
                f" {axis.name}; use parameters that stay the same"
            )
        if self.is_random and not names:
            self._refuse_faulty_chances()

    def __str__(self) -> str:
        members = f"{len(self.axis):,} members of {self.axis.name}"
        if self.is_random:
            law = "as a Markov chain" if len(self._numbers) > 1 else "in random order"
            return f"{members} {law}, for {self.steps:,} steps with the seed {self.seed}"
        labels = self.axis.labels[self._sequence].tolist()
        order = listing(f"{label:g}" if isinstance(label, float) else label for label in labels)
        return f"{members} {'as the seasons' if self.is_seasonal else 'in the cycle'} {order}"

    def _positions(self, labels: list[float | str] | None) -> Ints:
        if labels is None:
            return np.arange(len(self.axis))
        found = {label: self.axis.position(label, f"{PLACE}.sequence") for label in dict.fromkeys(labels)}
        return np.array([found[label] for label in labels])

    def _read_chances(self, spec: schema.Environments) -> None:
        if spec.probabilities is not None and spec.switching is not None:
            raise InputError(f"{PLACE}: give either `probabilities` or `switching`, not both")
        key, written = (
            ("switching", spec.switching) if spec.switching else ("probabilities", spec.probabilities)
        )
        if written is None:
            return
        if len(written) != len(self.axis):
            raise InputError(
                f"{PLACE}.{key}: it is for {len(written)} members, but {self.axis.name} has"
                f" {len(self.axis)} ({listing(self.axis.labels)}); make them agree"
            )
        by_source: list[Sequence[schema.Source]] = [spec.probabilities or []]
        if spec.switching:
            by_source = list(zip(*spec.switching, strict=True))
        self._numbers, parsed = np.zeros((len(by_source), len(written))), {}
        for source, chances in enumerate(by_source):
            for target, chance in enumerate(chances):
                if schema.is_real(chance):
                    self._numbers[source, target] = chance
                    continue
                if chance not in parsed:
                    place = (
                        f", row {target + 1}, column {source + 1}" if spec.switching else f"[{target + 1}]"
                    )
                    parsed[chance] = self.parameters.expression(chance, f"{PLACE}.{key}{place}")
                self._formulas[parsed[chance]].append((source, target))

    @np.errstate(all="ignore")
    def _refuse_faulty_chances(self) -> None:
        """Chances that depend on parameters make only their own cells invalid."""
        years = self.order({})
        assert isinstance(years, RandomYears)
        for reason, broken in years.problems():
            if broken.any():
                sums = listing(f"{total:.10g}" for total in years.chances.sum(axis=-1))
                detail = f', not {sums}; a share such as "1/3" may be an expression' * ("add up" in reason)
                layout = "; its columns are 'from' and its rows 'to'" * years.is_chain
                raise InputError(f"{PLACE}: {reason}{detail}{layout or '; mend them' * (not detail)}")

    def order(self, values: Values) -> Order:
        count = len(self.axis)
        if not self.is_random:
            return Cycle(count, self._sequence, is_one_step=self.is_seasonal)
        results = [formula(values) for formula in self._formulas]
        chances = np.tile(self._numbers, (*np.broadcast_shapes(*(one.shape for one in results)), 1, 1))
        for result, places in zip(results, self._formulas.values(), strict=True):
            chances[(..., *np.transpose(places))] = result[..., None]
        return RandomYears(count, chances, self.steps, self.seed)

    def members(self, values: Values) -> Values:
        """The values of some cells with a further last axis, along which the members differ."""
        return self.parameters.values_in_time(values, self.axis.columns)

    @property
    def length(self) -> int:
        """The steps in one product of the members' matrices."""
        return self.steps if self.is_random else self._sequence.size

    def with_parameters(self, parameters: Parameters) -> "Environments":
        other = copy.copy(self)
        other.parameters = parameters
        return other

    def sketch(self, most_members: int, most_steps: int) -> "Environments":
        """A cheaper likeness. Of too many members, it takes evenly spaced ones, each equally often."""
        other = copy.copy(self)
        other.steps = min(self.steps, most_steps)
        if len(self.axis) > most_members:
            pool = np.arange(len(self.axis)) if self.is_random else self._sequence
            chosen = pool[np.linspace(0, pool.size - 1, min(most_members, pool.size)).round().astype(int)]
            other.axis, other._sequence = self.axis.take(chosen), np.arange(chosen.size)
            other._numbers, other._formulas = np.full((1, chosen.size), 1 / chosen.size), {}
        return other


def each_member(environments: Environments | None, values: Values) -> list[Values]:
    """The values of one cell in each member of its environment. A constant one has a single member."""
    if environments is None:
        return [values]
    count = len(environments.axis)
    members = {name: np.broadcast_to(one, count) for name, one in environments.members(values).items()}
    return [{name: np.asarray(one[k]) for name, one in members.items()} for k in range(count)]
