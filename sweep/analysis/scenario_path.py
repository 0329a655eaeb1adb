"""The straight path from one scenario of a study to another, and an output along it."""

import copy
import math
from collections.abc import Mapping

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.status import Status
from sweep.cells.blocks import cells_per_block
from sweep.cells.invalid_cells import INVALID, reason_in
from sweep.cells.solving import Results, solve_cells
from sweep.errors import InputError, listing, warn
from sweep.outputs import DIFFERENTIABLE, OUTPUTS
from sweep.studies.grammar import schema
from sweep.studies.grammar.parameters import Values, position_column
from sweep.studies.grammar.plain import plain
from sweep.studies.inputs.axes import MEMBER, RESAMPLE, Axis
from sweep.studies.inputs.cases import Columns
from sweep.studies.inputs.grids import Grid
from sweep.studies.study import Study

_MOST_DIFFERENCED = 200  # entries; beyond that, two solves for each cost more than the solver's own gradient
_USE_MARGIN = 'the margin has a value there, so compare that, with `of="spread_margin"`'
_WHY_NO_VALUE = {
    Status.declining: f"the population declines; {_USE_MARGIN}",
    Status.accelerating: "the spread accelerates; cut the kernel with `truncate` or `farthest_of`",
    Status.immortal: "the sum over a lifetime is infinite; compare lambda_ or c_star, which are per step",
    Status.not_converged: "the solver did not converge; choose scenarios closer to each other",
}


def scenario(study: Study, chosen: Mapping[str, object], side: str) -> Values:
    """The values that one side sets. A parameter that it names outranks a case that it picks."""
    if not isinstance(chosen, Mapping):
        raise InputError(f"{side}: give a dict of parameters' values or of labels, such as {{'phi': 0.9}}")
    picked: Columns = {}
    named: Columns = {}
    for key, value in plain(chosen, side).items():
        name = study.parameters.name(key, side, study.written.dims)
        if name in study.parameters.changing or (study.time is not None and name == study.time.name):
            raise InputError(
                f"{side} {key}: it changes in time, and has no one value; compare a parameter that scales it,"
                " or remove [model.environments] to compare two constant environments"
            )
        if name in study.parameters.described:
            named[name] = np.asarray(study.parameters.typed(name, value, f"{side} {key}"))
        else:
            axis = study.grid.axes[name]
            position = axis.position(value, f"{side} {key}")
            picked |= {column: np.asarray(values[position]) for column, values in axis.columns.items()}
    for axis in study.grid.axes.values():
        if axis.kind == "stack" and MEMBER not in picked:
            raise InputError(
                f'{side}: each side needs a member of the stack; add `{side}={{"{axis.name}": NAME}}`,'
                f" from {listing(axis.labels)}"
            )
    for name, array in study.parameters.arrays.items():
        dims = [dim for dim in array.dims if dim in study.grid.dims]
        lacking = [dim for dim in dims if position_column(dim) not in picked]
        if name not in named and 0 < len(lacking) < len(dims):
            raise InputError(
                f"{side}: the array {name} also runs over {listing(lacking)}; choose a place there"
            )
    return study.parameters.given_values(picked | named)


class ScenarioPath:
    """Its coordinates are the parameters that differ, and then the entries of a stack that do."""

    def __init__(self, study: Study, first: Values, second: Values, output: str) -> None:
        self._study, self._output = study, output
        self._first, self._second = (study.parameters.values(side) for side in (first, second))
        given = [name for name in study.parameters.described if name in first or name in second]
        differing = [name for name in given if not np.array_equal(self._first[name], self._second[name])]
        if idle := [name for name in differing if name not in study.recipe.used]:
            warn(f"the two scenarios differ in {listing(idle)}, which the model does not use")
        self.parameters = [name for name in differing if name not in idle]
        self._shared = {name: self._first[name] for name in (*given, *first)}
        self._require_path()

        self._ends: Floats = np.zeros((2, 0))  # the matrices of the two members, by entry
        self._entries, labels = np.zeros(0, np.intp), []
        if MEMBER in first and first[MEMBER] != second[MEMBER]:
            self._require_same_stages(first[MEMBER], second[MEMBER])
            self._ends = study.recipe.stacked_rates(np.array([first[MEMBER], second[MEMBER]]))
            self._entries = np.flatnonzero(self._ends[0] != self._ends[1])
            labels = study.typical.cycle.entry_labels()
        self.sources = [*self.parameters, *(labels[entry] for entry in self._entries)]
        self.coordinates = len(self.sources)

    def ends(self) -> Floats:
        """The value of each source, by side."""
        parameters = [[side[name] for name in self.parameters] for side in (self._first, self._second)]
        return np.hstack([np.array(parameters, float), self._ends[:, self._entries]])

    def grid(self) -> Grid:
        """The parameters of the two scenarios, as cases."""
        columns = dict(zip(self.parameters, self.ends().T, strict=False))
        return Grid([Axis("scenario", "cases", np.array(["first", "second"]), columns)], self._shared)

    def _require_path(self) -> None:
        environments = self._study.recipe.environments
        if environments and (names := environments.chance_setting.intersection(self.parameters)):
            raise InputError(
                f"{listing(sorted(names))} changes the chances of the years, along which results are too"
                " rough to be split; give both sides the same value, and compare once for each"
            )
        for name in self.parameters:
            first, second = self._first[name].item(), self._second[name].item()
            place = f"there are no scenarios between {name} = {first} and {second}"
            if name in self._study.recipe.structural:
                what = "is a name" if isinstance(first, str) else "sets the stages"
                raise InputError(
                    f"{place}, since it {what}; give both sides the same one, and compare once for each"
                )
            if math.isinf(first) or math.isinf(second):
                raise InputError(f"{place}; give a large finite number in place of infinity")
        if self._differ_in(RESAMPLE):
            raise InputError("there are no scenarios between two resamples; give both sides the same one")
        for name, array in self._study.parameters.arrays.items():
            differs = any(self._differ_in(position_column(dim)) for dim in array.dims)
            if differs and name in self._study.parameters.timed:
                raise InputError(
                    f"the two scenarios have different series of {name} in time, which cannot be split;"
                    " write it as a place's own parameter times, or plus, a series that they share"
                )

    def _differ_in(self, column: str) -> bool:
        return not np.array_equal(self._first.get(column, -1), self._second.get(column, -1))

    def _require_same_stages(self, *members: Ints) -> None:
        stack = next(entry["stack"] for entry in self._study.entries().values() if "stack" in entry)
        sizes = {len(rows) for k in members for key, rows in stack[k].items() if key in schema.MATRICES}
        if len(sizes) > 1:
            raise InputError(
                f"there are no scenarios between matrices of {min(sizes)} and {max(sizes)} stages;"
                " choose two members with the same stages"
            )

    def value(self, t: Floats, moved: Ints | None = None, step: Floats | None = None) -> Floats:
        """See `Path`. A point without a finite value is refused."""
        found, size = np.empty(t.size), cells_per_block(self._study, [self._output])
        for part in (slice(start, start + size) for start in range(0, t.size, size)):
            shares = np.repeat(t[part, None], self.coordinates, axis=1)
            if moved is not None and step is not None:
                shares[np.arange(len(shares)), moved[part]] += step[part]
            found[part] = self._solve(shares, [self._output]).arrays[self._output]
            for cell in np.flatnonzero(~np.isfinite(found[part]))[:1]:
                results = self._solve(shares[[cell]], [self._output])
                raise no_value(self._output, self._place(t[part][cell], shares[cell]), results)
        return found

    def known_slopes(self, t: Floats) -> Floats:
        """See `Path`. They are those by the entries of large matrices, from their elasticities."""
        slopes, model = np.full((t.size, self.coordinates), math.nan), self._study.spec.model
        # With these, an entry of the stack is not in proportion to the rate that the solver sees.
        replaced = model.R0 is not None or any(one.value is not None for one in model.adjust)
        if self._entries.size <= _MOST_DIFFERENCED or replaced or self._output not in DIFFERENTIABLE:
            return slopes
        outputs = [self._output, f"entry_elasticity_{self._output}"]
        first, second = self._ends[:, self._entries]
        size = cells_per_block(self._study, outputs)
        for part in (slice(start, start + size) for start in range(0, t.size, size)):
            share = t[part, None]
            arrays = self._solve(np.repeat(share, self.coordinates, axis=1), outputs).arrays
            by_log_rate = arrays[outputs[1]][:, self._entries] * arrays[self._output][:, None]
            rates = (1 - share) * first + share * second
            slopes[part, len(self.parameters) :] = by_log_rate / rates * (second - first)
        return slopes

    def _solve(self, shares: Floats, outputs: list[str]) -> Results:
        """`shares` says, by cell and source, how far each has gone towards the second scenario."""
        first, second = self.ends()
        # In this form both ends are met exactly, and a value keeps its digits on the way to 0.
        values = (1 - shares) * first + shares * second
        study, given = self._study, self._shared | dict(zip(self.parameters, values.T, strict=False))
        if self._entries.size:
            rates = np.repeat(self._ends[:1], len(shares), axis=0)
            rates[:, self._entries] = values[:, len(self.parameters) :]
            study = copy.copy(study)
            study.recipe = study.recipe.with_stacked_rates(rates)
            given[MEMBER] = np.arange(len(shares))
        return solve_cells(study, given, (len(shares),), outputs)

    def _place(self, t: float, shares: Floats) -> str:
        first, second = self.ends()
        values = zip(self.parameters, (1 - shares) * first + shares * second, strict=False)
        setting = listing((f"{name} = {value:.4g}" for name, value in values), 4)
        if (shares != t).any():
            setting = f"where {self.sources[np.argmax(shares != t)]} moves on its own"
        return f"{t:.0%} of the way from the first scenario to the second" + f" ({setting})" * bool(setting)


def no_value(output: str, place: str, results: Results) -> InputError:
    """The error for one cell in which the output is not finite."""
    status = Status(results.arrays["status"].item())
    if Status.invalid in status:
        reasons = [
            reason_in(note).removeprefix(INVALID) for note in results.notes if note.startswith(INVALID)
        ]
        why = f"the model is invalid: {listing(reasons, 1)}"
    elif output == "spread_margin" and results.arrays[output].item() == -math.inf:
        why = "it is -∞, because nothing reproduces or moves forwards; compare lambda_"
    else:
        flags = [flag for flag in _WHY_NO_VALUE if flag in status]
        flags = [flag for flag in flags if flag != Status.declining or output != "R0"]
        why = _WHY_NO_VALUE[flags[0]] if flags else "it is not defined; compare another output"
    return InputError(f"{OUTPUTS[output].symbol} has no finite value {place}: {why}")
