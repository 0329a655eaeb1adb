"""[[model.dispersal]] rules, turned into kernels on entries."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats
from solvers.kernels import build, wind
from solvers.kernels.kernel import Kernel
from solvers.model import Rule
from sweep.errors import InputError, listing, unknown
from sweep.studies.grammar import schema
from sweep.studies.grammar.expressions import Expression
from sweep.studies.grammar.parameters import Choice, Parameters, Values
from sweep.studies.inputs import sampling
from sweep.studies.inputs.axes import RESAMPLE
from sweep.studies.life_cycles.life_cycle import LifeCycle, with_items
from sweep.studies.life_cycles.size_formulas import SIZE, SizeFormulas

MIXTURE = "mixture"


class _Data(schema.Section):
    """The keys of a kernel that are not numbers to be swept."""

    kernel: schema.Choice
    geometry: schema.Choice | None = None
    distances: list[schema.Finite] | None = None
    weights: list[schema.Finite] | None = None
    distribution: str | None = None
    arguments: dict[str, schema.Finite] | None = None
    parts: list[dict[str, Any]] | None = None


class _Records(schema.Section):
    wind_speed: list[schema.Finite] | None = None
    falling_speed: list[schema.Finite] | None = None


@dataclass(frozen=True)
class Context:
    """What a kernel needs to know of its study."""

    parameters: Parameters
    labels: Mapping[str, Iterable[str]]
    seed: int | None
    size_formulas: SizeFormulas | None = None  # of an integral model

    def number(self, given: object, place: str) -> Expression:
        source = schema.parse(schema.Parameter, {"value": given}, place).value
        if self.size_formulas is None:
            return self.parameters.expression(source, place)
        return self.size_formulas.expression(source, place, [SIZE])

    def options(self, choice: Choice) -> list[str]:
        """Every name that a choice takes anywhere on the grid."""
        return list(dict.fromkeys([choice.default, *self.labels.get(choice.parameter or "", ())]))


class _VaryingSpeed:
    """Records of a wind kernel's speed, or its distribution, whose keys may be swept like any other."""

    def __init__(self, key: str, given: list[float] | dict[str, Any], place: str, context: Context) -> None:
        self.numbers: dict[str, Expression] = {}
        self._fixed: dict[str, ArrayLike]
        if isinstance(given, list):
            self._fixed = {"records": np.array(getattr(schema.parse(_Records, {key: given}, place), key))}
            return
        self._fixed = {"distribution": given.get("distribution", "")}
        for name, value in given.items():
            if name != "distribution":
                self.numbers[name] = context.number(value, f"{place}.{key}.{name}")

    def __call__(self, values: Values) -> dict[str, ArrayLike]:
        return self._fixed | {name: formula(values) for name, formula in self.numbers.items()}


class _Kernel:
    def __init__(
        self, table: Mapping[str, Any], place: str, context: Context, outer_keys: Iterable[str]
    ) -> None:
        self._place, self._seed = place, context.seed
        self._data = data = schema.parse(
            _Data, {k: v for k, v in table.items() if k in _Data.model_fields}, place
        )
        self.name = context.parameters.choice(data.kernel, f"{place}.kernel")
        self._geometry = (
            None if data.geometry is None else context.parameters.choice(data.geometry, f"{place}.geometry")
        )
        allowed = dict.fromkeys(["kernel", *outer_keys])
        # A swept kernel takes, in each cell, those keys that it knows.
        for name in context.options(self.name):
            if name not in (*build.NAMES, MIXTURE):
                raise unknown(self.name.place, "kernel", name, [*build.NAMES, MIXTURE])
            allowed |= dict.fromkeys(("parts", "stay") if name == MIXTURE else build.keys(name))
        if strange := [key for key in table if key not in allowed]:
            if strange[0] == "rate":
                raise InputError(f"{place}: kernels take no `rate`; give scale = 1 / rate")
            # A swept or set name leaves keys of other kernels behind, which are no slip.
            known = (
                {key for name in build.NAMES for key in build.keys(name)} if self.name.parameter else set()
            )
            if strange := [key for key in strange if key not in known]:
                raise unknown(
                    place, f"key for the {listing(context.options(self.name))} kernel", strange[0], allowed
                )
        self._speeds = {
            key: _VaryingSpeed(key, table[key], place, context)
            for key in wind.SPEEDS
            if isinstance(table.get(key), list | dict)
        }
        self.numbers = {
            key: context.number(value, f"{place}.{key}")
            for key, value in table.items()
            if key not in _Data.model_fields and key not in self._speeds
        }
        weighted = MIXTURE in context.options(self.name)  # all individuals make every move of a sequence
        self._parts = [
            _Kernel(part, f"{place}.parts[{k}]", context, ["weight"] * weighted)
            for k, part in enumerate(data.parts or [], 1)
        ]
        if weighted and any("weight" not in part.numbers for part in self._parts):
            raise InputError(f"{place}.parts: every part needs a `weight`; add it")
        self._distances = None if data.distances is None else np.array(data.distances)
        self._weights = None if data.weights is None else np.array(data.weights)
        self.expressions: list[Expression] = [
            *self.numbers.values(),
            *(e for speed in self._speeds.values() for e in speed.numbers.values()),
            *(e for part in self._parts for e in part.expressions),
        ]
        self.choices: list[Choice] = [
            self.name,
            *filter(None, [self._geometry]),
            *(c for p in self._parts for c in p.choices),
        ]
        # Every kernel that it or a part of it can be, and whether any is cut off.
        self.names: set[str] = set(context.options(self.name)).union(*(part.names for part in self._parts))
        self.is_cut: bool = bool({"truncate", "farthest_of"} & set(table)) or any(
            p.is_cut for p in self._parts
        )
        # The measured distances within it, each with their weights.
        self.measurements: list[tuple[Floats, Floats | None]] = [
            *([] if self._distances is None else [(self._distances, self._weights)]),
            *(one for part in self._parts for one in part.measurements),
        ]
        self.samples = sum(distances.size for distances, _ in self.measurements)

    def build(self, values: Values) -> Kernel:
        name = self.name(values)
        given: dict[str, Any] = {key: formula(values) for key, formula in self.numbers.items()}
        try:
            if name == MIXTURE:
                weights = [part.numbers["weight"](values) for part in self._parts]
                return build.mixture(
                    [part.build(values) for part in self._parts], weights, stay=given.get("stay", 0)
                )
            if name == build.SEQUENCE:
                given["parts"] = [part.build(values) for part in self._parts]
            given |= {key: speed(values) for key, speed in self._speeds.items()}
            given |= {"geometry": self._geometry and self._geometry(values), "distances": self._distances}
            given |= {
                "weights": self._resampled(values),
                "distribution": self._data.distribution,
                "arguments": self._data.arguments,
            }
            return build.kernel(
                name, **{key: value for key, value in given.items() if key in build.keys(name)}
            )
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self._place}: {error}") from None

    def _resampled(self, values: Values) -> Floats | None:
        if (
            self._distances is None
            or not self._distances.size
            or self._seed is None
            or RESAMPLE not in values
        ):
            return self._weights
        if self._weights is not None:
            raise ValueError("a bootstrap resamples single distances; list each one, without `weights`")
        return sampling.resample_counts(self._distances, self._seed, values[RESAMPLE])


class DispersalRule:
    def __init__(self, spec: schema.Dispersal, place: str, context: Context) -> None:
        self.spec, self.place = spec, place
        table = {"kernel": spec.kernel, **(spec.model_extra or {})}
        self.kernel = _Kernel(table, place, context, schema.keys(schema.Dispersal))
        self.by_size = context.size_formulas is not None and any(
            SIZE in formula.names for formula in self.kernel.expressions
        )

    def build(self, values: Values, cycle: LifeCycle) -> Rule:
        picked = cycle.select(self.spec, self.place)
        if self.by_size:
            assert cycle.sizes is not None
            on_mesh = cycle.stage_mask([SIZE], self.place)
            if (picked & ~cycle.leading_from(on_mesh)).any():
                raise InputError(
                    f"{self.place}: the kernel depends on `size`, which discrete stages lack;"
                    ' add from = "size"'
                )
            values = with_items(values) | {SIZE: np.where(on_mesh, cycle.sizes, cycle.sizes[..., -1:])}
        sex = None if self.spec.sex == "both" else self.spec.sex
        return Rule(self.kernel.build(values), picked, sex, self.by_size, self.place)
