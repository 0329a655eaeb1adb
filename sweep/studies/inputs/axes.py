"""Each entry of [grid] as an axis: its coordinate, and the values that it gives to parameters."""

import contextlib
import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import Floats, Ints
from sweep import limits
from sweep.errors import InputError, unknown
from sweep.files.draws import SAMPLE_DIMENSIONS
from sweep.studies.grammar import schema
from sweep.studies.grammar.parameters import Parameters, check_name
from sweep.studies.inputs import sampling
from sweep.studies.inputs.cases import Columns, columns_of
from sweep.studies.inputs.rounding import to_13_digits

# Columns that number a stack's matrices and a bootstrap's resamples.
MEMBER, RESAMPLE = "#member", "#resample"
KINDS = ("cases", "sample", "draws", "bootstrap", "stack")
NOISE = 1e-15  # the relative error that a few steps of arithmetic leave
_EXACT = "exact"  # the key of a list of stored coordinates, which is never rounded


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    kind: str  # "values" for an axis of one parameter, "array" for a dimension of arrays, else one of KINDS
    labels: NDArray[Any]
    columns: Columns  # what it gives to cells: parameters, and under names with a # positions in other inputs
    coordinates: Columns = field(default_factory=dict)  # what only describes its points
    seed: int | None = None

    def __len__(self) -> int:
        return self.labels.size

    @classmethod
    def of(cls, name: str, values: NDArray[Any]) -> "Axis":
        return cls(name, "values", values, {name: values})

    @property
    def numeric(self) -> bool:
        """Whether there are scenarios between its points."""
        return self.kind == "values" and self.labels.dtype.kind == "f"

    @property
    def parameters(self) -> Columns:
        return {name: column for name, column in self.columns.items() if not name.startswith("#")}

    @property
    def interpolable(self) -> bool:
        """Whether it is a dimension of arrays along which one can interpolate, such as latitude."""
        if self.kind != "array" or self.random or self.labels.dtype.kind not in "fiu":
            return False
        steps = np.diff(self.labels.astype(float))
        return bool(np.isfinite(steps).all() and ((steps > 0).all() or (steps < 0).all()))

    @property
    def continuous(self) -> bool:
        """Whether a crossing can lie between its points."""
        return self.numeric or self.interpolable

    @property
    def geometric(self) -> bool:
        """Whether its numbers are spaced more evenly on a logarithmic scale."""
        if len(self) < 4 or self.labels.min() <= 0:
            return False
        steps = np.abs(np.diff(self.labels))
        return bool(steps.max() > 8 * steps.min() and np.ptp(np.diff(np.log(self.labels))) < 1.2)

    @property
    def random(self) -> bool:
        """Whether its points are samples, which summaries and figures reduce."""
        if self.kind == "array":
            return self.name in SAMPLE_DIMENSIONS
        return self.kind in ("sample", "draws", "bootstrap")

    def take(self, index: Ints | slice) -> "Axis":
        columns, coordinates = (
            {name: values[index] for name, values in table.items()}
            for table in (self.columns, self.coordinates)
        )
        return replace(self, labels=self.labels[index], columns=columns, coordinates=coordinates)

    def find(self, labels: NDArray[Any]) -> NDArray[np.intp]:
        """The position of each label, or -1."""
        if (labels.dtype.kind == "U") != (self.labels.dtype.kind == "U"):
            return np.full(labels.shape, -1)
        order = np.argsort(self.labels)
        nearest = order[np.minimum(np.searchsorted(self.labels, labels, sorter=order), len(self) - 1)]
        return np.where(self.labels[nearest] == labels, nearest, -1)

    def position(self, label: object, place: str) -> int:
        """The position of a label as a user types it."""
        if self.kind == "array" and self.labels.dtype.kind != "U":
            with contextlib.suppress(ValueError, TypeError, OverflowError):  # such as a date, or a float32
                typed = np.array(label, float if self.labels.dtype.kind in "iu" else self.labels.dtype)
                if (equal := self.labels == typed.reshape(())).any():
                    return int(equal.argmax())
        texts = [
            f"{one:.15g}" if isinstance(one, float) else str(one) for one in (*self.labels.tolist(), label)
        ]
        if texts[-1] not in texts[:-1]:
            raise unknown(place, f"label of {self.name}", texts[-1], texts[:-1])
        return texts.index(texts[-1])


def kind_of(entry: object) -> str:
    return next((kind for kind in KINDS if isinstance(entry, dict) and kind in entry), "values")


def make_axis(
    key: str, entry: Any, parameters: Parameters, taken: Collection[str] = (), drawn: Columns | None = None
) -> Axis:
    """`taken` are the names of other coordinates, and `drawn` a sample's values if it was drawn before."""
    place, kind = f"grid.{key}", kind_of(entry)
    if kind == "values":
        name = parameters.name(key, "grid")
        return Axis.of(name, coordinate(name, entry, parameters, place))
    check_name(key, "grid")
    if key in parameters.described or key == "R0":
        raise InputError(f"{place}: an axis of this kind needs a name of its own, not a parameter's")
    if kind in ("cases", "stack"):
        schema.parse(schema.Cases if kind == "cases" else schema.Stack, entry, place)
        return _named_rows(key, kind, entry[kind], parameters, taken)
    if kind == "bootstrap":
        resamples = schema.parse(schema.Bootstrap, entry, place)
        numbers = np.arange(resamples.bootstrap, dtype=np.int32)
        return Axis(key, kind, numbers, {RESAMPLE: numbers}, seed=resamples.seed)
    if kind == "draws":
        draws = schema.parse(schema.Draws, entry, place).draws
        limits.check(place, draws.sizes[key], limits.AXIS_LENGTH, "draws")
        return Axis(key, kind, draws[key].values, {name: one.values for name, one in draws.items()})
    return _sample(key, schema.parse(schema.Sample, entry, place), parameters, drawn or {})


def time_axis(name: str, entry: list[Any], parameters: Parameters) -> Axis:
    """A list of values as the members of an environment, which keep their order and may repeat."""
    return Axis.of(name, np.array([parameters.typed(name, value, f"grid.{name}") for value in entry]))


def _sample(key: str, spec: schema.Sample, parameters: Parameters, drawn: Columns) -> Axis:
    place = f"grid.{key}"
    names = _distinct([parameters.name(name, f"{place}.parameters") for name in spec.parameters], place)
    if text := [name for name in names if name in parameters.labels]:
        raise InputError(f"{place}: '{text[0]}' is text and cannot be drawn; give it an axis of its own")
    if not (names or spec.factors):
        raise InputError(f"{place}.parameters: give at least one distribution")
    if spec.factors and (spec.sample != "saltelli" or spec.correlation is not None):
        raise InputError(f'{place}.factors: they go with sample = "saltelli" alone; make them axes of [grid]')
    factors = [make_axis(name, entry, parameters, spec.factors) for name, entry in spec.factors.items()]
    _distinct([*names, *(column for factor in factors for column in factor.columns)], place)

    length, stored = sampling.length_of(spec), [*names, *(factor.name for factor in factors)]
    if all(name in drawn and drawn[name].size == length for name in stored):
        values = [np.asarray(drawn[name], float) for name in names]
        positions = [one.find(np.array(drawn[one.name].tolist())) for one in factors]
    else:
        draws = sampling.draw(spec, key)
        values, shares = draws[: len(names)], draws[len(names) :]
        positions = [(share * len(one)).astype(np.intp) for one, share in zip(factors, shares, strict=True)]
    columns = dict(zip(names, values, strict=True))
    coordinates: Columns = {}
    for factor, position in zip(factors, positions, strict=True):
        if (position < 0).any():
            raise InputError(f"the labels of '{factor.name}' have changed; use the cube as it was made")
        columns |= factor.take(position).columns
        coordinates |= {} if factor.kind == "values" else {factor.name: factor.labels[position]}
    return Axis(key, "sample", np.arange(length, dtype=np.int32), columns, coordinates, spec.seed)


def _named_rows(
    key: str, kind: str, rows: list[dict[str, Any]], parameters: Parameters, taken: Collection[str]
) -> Axis:
    place = f"grid.{key}.{kind}"
    for number, row in enumerate(rows, 1):
        if not isinstance(row.get("name"), str | int | float):
            raise InputError(f'{place}[{number}]: a case needs name = "…"')
    labels = _labels([row["name"] for row in rows], place)
    columns, coordinates = columns_of(rows, key, kind, parameters, taken)
    members = {MEMBER: np.arange(labels.size)} if kind == "stack" else {}
    return Axis(key, kind, labels, members | columns, coordinates)


def coordinate(name: str, entry: Any, parameters: Parameters, place: str) -> NDArray[Any]:
    """The values of one parameter, from a list or a range."""
    exact = isinstance(entry, dict) and list(entry) == [_EXACT]
    entry = entry[_EXACT] if exact else entry
    if isinstance(entry, dict) and name not in parameters.labels:
        if strange := [key for key in entry if key not in schema.keys(schema.Range)]:
            raise unknown(place, "key", strange[0], [*schema.keys(schema.Range), *KINDS])
        values = _range(schema.parse(schema.Range, entry, place), place)
    elif isinstance(entry, list) and entry:
        limits.check(place, len(entry), limits.AXIS_LENGTH, "values")
        values = np.array(
            [
                v
                if type(v) is float and v == v and name not in parameters.labels
                else parameters.typed(name, v, place)
                for v in entry
            ]
        )
    else:
        ranges = "" if name in parameters.labels else " or { start = …, stop = …, step = … }"
        raise InputError(f"{place}: an axis must be a list of at least one value{ranges}")
    if name in parameters.labels:
        return _labels(values.tolist(), place)
    if isinstance(entry, list) and not exact:
        values = _as_typed(values)
    ordered = np.sort(values) + 0.0
    if (ordered[1:] == ordered[:-1]).any():
        raise InputError(
            f"{place}: the value {ordered[1:][ordered[1:] == ordered[:-1]][0]:g} occurs twice; keep one"
        )
    return ordered[::-1].copy() if (values[1:] < values[:-1]).all() else ordered  # CF wants it monotonic


def _as_typed(values: Floats) -> Floats:
    """A list without the noise of arithmetic, such as 0.30000000000000004 from numpy.arange."""
    if values.size > 10**5:  # nobody picks single values from so many
        return values
    typed = np.array([float(f"{value:.12g}") for value in values])
    return np.where(np.isclose(typed, values, rtol=NOISE, atol=0), typed, values)


def entry_for(values: NDArray[Any]) -> Any:
    """The entry of [grid] whose axis has these very values, to the last bit."""
    if values.dtype.kind == "f" and not np.array_equal(_as_typed(values), values):
        return {_EXACT: values.tolist()}
    return values.tolist()


def _range(spec: schema.Range, place: str) -> Floats:
    if (spec.step is None) == (spec.num is None) or (spec.log and spec.num is None):
        raise InputError(f"{place}: give either `step` or `num`; `log` goes with `num`")
    if spec.num == 1 and spec.start != spec.stop:
        raise InputError(f"{place}: one value cannot reach from `start` to `stop`; raise `num`")
    if spec.log:
        if not (min(spec.start, spec.stop) > 0 or max(spec.start, spec.stop) < 0):
            raise InputError(f"{place}: a logarithmic axis cannot reach 0; move `start` or `stop`")
        values = to_13_digits(np.geomspace(spec.start, spec.stop, spec.num or 1))
        values[0], values[-1] = spec.start, spec.stop
        return values
    start, stop = Fraction(repr(spec.start)), Fraction(repr(spec.stop))
    step = (stop - start) / max((spec.num or 1) - 1, 1) if spec.step is None else Fraction(repr(spec.step))
    if spec.step is not None and (step == 0 or (stop - start) / step < 0):
        raise InputError(f"{place}: `step` must lead from `start` towards `stop`; mend its sign or size")
    # The points before `stop`, which ends the axis even where the last step is shorter.
    count = spec.num - 1 if spec.num else math.ceil((stop - start) / step - Fraction(1, 10**9))
    limits.check(place, count + 1, limits.AXIS_LENGTH, "values")
    # One division of whole numbers gives the float that typing the decimal would.
    denominator = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * denominator), int(step * denominator)
    if max(abs(first) + abs(stride) * (count + 1), denominator) < 2**53:
        return np.append((first + stride * np.arange(count)) / denominator, spec.stop)
    return np.array([*((first + stride * k) / denominator for k in range(count)), spec.stop])


def _distinct(names: list[Any], place: str) -> list[Any]:
    seen: set[Any] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{place}: '{name}' occurs twice; keep one")
        seen.add(name)
    return names


def _labels(names: list[Any], place: str) -> NDArray[Any]:
    """Rising whole numbers, such as years, stay numbers; all other names are text."""
    if all(type(name) is int and abs(name) < 2**31 for name in names) and names == sorted(set(names)):
        return np.array(names, np.int32)
    texts = _distinct([str(name) for name in names], place)
    if not all(text.strip() and len(text) <= 500 for text in texts):
        raise InputError(f"{place}: every label needs between 1 and 500 characters")
    return np.array(texts)
