"""Read the fields of a cube or a study, and solve further points where a figure needs them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from solvers.arrays import Floats
from solvers.status import Status
from sweep.analysis.questions import Asker
from sweep.analysis.summaries import summary_of
from sweep.analysis.views import MARGIN, View
from sweep.cells.blocks import cells_per_block
from sweep.errors import listing
from sweep.figures import fields, style
from sweep.figures.fields import BAND, PROBABILITY, Field, coordinate
from sweep.figures.maps import FINE
from sweep.figures.selection import MOST_POINTS
from sweep.figures.summary_fields import Quantiles, summary_field
from sweep.outputs import ERRORS, OUTPUTS, SPEEDS
from sweep.store import layout
from sweep.store.reading import UNFINISHED
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

_SMOOTH = 120  # points on the axis of a map
_MOST_DOTS = 20
_BLOCKS = 10  # what added points may cost: about a second
_LINE_END = 1e-6  # of an axis. A speed rises as the square root of the distance from λ = 1.
_EVERYWHERE = ("lambda_", "R0", MARGIN, PROBABILITY)
_COUNTED = {
    "invalid": Status.invalid | Status.not_converged | Status.pending,
    "declining": Status.declining,
    "collapsing": Status.collapsing,
    "unproven": Status.unproven,
}


@dataclass(frozen=True)
class Reader:
    """Reads `outputs` as the median and band over the axes `over`, or as they are if there are none."""

    view: View
    outputs: Sequence[str]
    roles: Mapping[str, str]
    over: Sequence[str]

    def fields(self) -> list[Field]:
        view = self._with_smoother_map()
        data = self._with_line_ends(view, self._read(view))
        for name, axis in self.view.grid.axes.items():
            if name not in self.over:
                # Its scale is that of the study's own points.
                described = coordinate(axis, layout.label_attributes(view.study, name))
                if name in self._counts and "y" not in self.roles and len(axis) <= _MOST_DOTS:
                    described.attrs["scale"] = "categories"
                labels = data[name].values if axis.numeric else described.values
                data = data.assign_coords({name: (name, labels, described.attrs)})
        if "y" not in self.roles and (x := self.roles.get("x")) in self._refinable:
            data = data.assign_coords(own=(x, np.isin(data[x], self.view.grid.axes[str(x)].labels)))
        return [self._field(data, name) for name in self.outputs]

    def _field(self, data: xr.Dataset, name: str) -> Field:
        if name != "founder_share" and not self.view.study.recipe.two_sex:  # only they can be unproven then
            data = data.drop_vars("unproven")
        if "own" in data.coords and name not in SPEEDS:
            data = data.isel({self.roles["x"]: data["own"].values})
        elif "own" in data.coords and ERRORS.get(name) in data:  # it grows without bound towards λ = 1
            data = data.assign({ERRORS[name]: data[ERRORS[name]].where(data["own"])})
        field = summary_field(data, name, self.roles, self._among())
        if "own" in data.coords:
            return replace(field, data=field.data.assign_coords(own=data["own"].variable))
        return field

    def _needed(self, view: View) -> list[str]:
        """The outputs, and what says where the population grows and advances and how sure that is."""
        study, stored = view.study, () if view.cube is None else view.cube.data_vars
        names = [name for name in self.outputs if name != PROBABILITY]
        helpful = ["lambda_"] * bool(names) + [MARGIN] * any(name in (*SPEEDS, MARGIN) for name in names)
        if not self.over:
            with_errors = [MARGIN] * (MARGIN in helpful) if "y" in self.roles else names
            errors = [ERRORS[name] for name in with_errors if ERRORS.get(name) in study.offer.names]
            # To solve a whole map again for them would take as long as its run.
            helpful += [
                name for name in errors if name in stored or view.cube is None or "y" not in self.roles
            ]
        return list(dict.fromkeys([*names, *(name for name in helpful if name in stored or study.solvable)]))

    def _read(self, view: View) -> xr.Dataset:
        """A summary, with only the numeric axes as coordinates."""
        names = self._needed(view)
        if "founder_share" in names and view.cube is not None and "founder_share" not in view.cube:
            view = replace(view, cube=None)  # its flag is not in the cube's status
        if self.over:
            with Asker() as asker:
                data = summary_of(asker, view, list(self.over), BAND, names)
            # Points that are added later must have the same variables.
            data = data.assign(unproven=data.get("unproven", 0 * data["scenarios"]))
        else:
            data = _scenarios(view, names)
        numeric = {
            name: axis.labels for name, axis in view.grid.axes.items() if axis.numeric and name in data.dims
        }
        data = data[[name for name in data if not str(name).endswith("_missing")]].drop_vars(
            list(data.coords), errors="ignore"
        )
        return data.assign_coords(numeric | ({"quantile": BAND} if self.over else {}))

    def _among(self) -> str:
        if all(self.view.grid.axes[name].random for name in self.over):
            return "samples"
        return f"scenarios over {listing(style.symbol(self.view.study, name) for name in self.over)}"

    @cached_property
    def _counts(self) -> list[str]:
        """The axes that have a meaning only at whole numbers."""
        names = [self.roles[role] for role in "xy" if self.roles.get(role) in self.view.grid.axes]
        return [name for name in names if _is_a_count(self.view, name)]

    @cached_property
    def _refinable(self) -> list[str]:
        """The axes on which points can be added."""
        view = self.view
        unfinished = view.cube is not None and UNFINISHED in view.cube.attrs
        if (
            unfinished
            or not view.study.solvable
            or "c_simulated" in self.outputs
            or _is_edited(view, self.outputs)
        ):
            return []
        names = [self.roles[role] for role in "xy" if self.roles.get(role) in view.grid.axes]
        return [
            name
            for name in names
            if view.grid.axes[name].numeric
            and fields.is_mappable(view.grid.axes[name])
            and name not in self._counts
        ]

    def _with_smoother_map(self) -> View:
        """Add points to a coarse map where that is quick."""
        view, names = self.view, self._refinable
        if "y" not in self.roles or not names:
            return view
        affordable = int(math.sqrt(4 * cells_per_block(view.study, self._needed(view)) / view.grid.size))
        for name in names:
            axis = view.grid.axes[name]
            if (parts := min(math.ceil(_SMOOTH / len(axis)), affordable)) > 1:
                places = np.arange((len(axis) - 1) * parts + 1) / parts
                view = _on_points(view, name, _between(axis.labels, places, axis.geometric))
        return view

    def _with_line_ends(self, view: View, data: xr.Dataset) -> xr.Dataset:
        """Close in on where the population starts to decline, since speeds end there, and steeply."""
        is_map = "y" in self.roles
        # On a map, all else that ends there would leave a gap too.
        ending = [name for name in self.outputs if name in SPEEDS or (is_map and name not in _EVERYWHERE)]
        names = self._refinable if ending else []
        budget = _BLOCKS * cells_per_block(view.study, self._needed(view)) if names else 0
        for name in names:
            geometric = self.view.grid.axes[name].geometric
            while True:
                labels = data[name].values
                places = np.log(labels) if geometric else labels
                speed = Quantiles(data).middle(data[ending[0]]) if is_map else data[ending[0]]
                ended = (speed.isnull() & (data["declining"] > 0)).astype(int) - speed.notnull()
                turns = (abs(ended.diff(name)) == 2).any([dim for dim in ended.dims if dim != name]).values
                steps = np.flatnonzero(
                    turns & (np.diff(places) > (FINE if is_map else _LINE_END) * np.ptp(places))
                )
                added = _between(labels, np.add.outer(steps, [0.25, 0.5, 0.75]).ravel(), geometric)
                budget -= added.size * view.grid.size // len(view.grid.axes[name])
                if not added.size or budget < 0 or labels.size > 4 * MOST_POINTS:
                    break
                data = xr.concat([data, self._read(_on_points(view, name, added))[list(data)]], name).sortby(
                    name
                )
            view = _on_points(view, name, labels) if labels.size > len(view.grid.axes[name]) else view
        return data


def _is_a_count(view: View, name: str) -> bool:
    """Such as a lifespan, or the years between controls: λ jumps as soon as one leaves a whole number."""
    axis = view.grid.axes[name]
    if name in view.study.recipe.stage_setting:
        return True
    if not (view.study.solvable and axis.numeric and fields.is_mappable(axis)) or (axis.labels % 1).any():
        return False
    line = view.part(
        [
            slice(0, length if dim == name else 1)
            for dim, length in zip(view.grid.dims, view.grid.shape, strict=True)
        ]
    )
    low, high = axis.labels[-2:]
    probes = np.array([low, low + 1e-9 * (high - low), high - 1e-9 * (high - low), high])
    growth = _on_points(line, name, probes).results(["lambda_"]).arrays["lambda_"].ravel()  # without warnings
    return not np.allclose(growth[[0, 3]], growth[[1, 2]], rtol=1e-3, atol=1e-3, equal_nan=True)


def _is_edited(view: View, outputs: Sequence[str]) -> bool:
    """Whether the user has masked or rescaled the cube, so that points which are solved would not fit in."""
    names = view.held(outputs)
    if view.cube is None or not names:
        return False
    if "status" in view.cube and view.cube["status"].dtype.kind == "f":  # after xarray's `where`
        return True
    for end in (0, -1):
        corner = view.part([slice(end % length, end % length + 1) for length in view.grid.shape])
        stored, solved = (one.read(names[0]) for one in (corner, replace(corner, cube=None)))
        if not np.allclose(stored, solved, rtol=1e-4, atol=1e-9, equal_nan=True):
            return True
    return False


def _between(labels: Floats, places: Floats, geometric: bool) -> Floats:
    """The labels at fractional positions."""
    known = np.arange(labels.size)
    return np.exp(np.interp(places, known, np.log(labels))) if geometric else np.interp(places, known, labels)


def _on_points(view: View, name: str, labels: Floats) -> View:
    axes = view.grid.axes | {name: Axis.of(name, labels)}
    return replace(view, grid=Grid(axes.values(), view.grid.fixed), cube=None)


def _scenarios(view: View, names: Sequence[str]) -> xr.Dataset:
    """Each scenario as a summary of one."""
    arrays, dims = view.read_together([*names, "status"]), view.grid.dims
    data = xr.Dataset({"scenarios": (dims, np.ones(view.grid.shape, np.int8))})
    for name, flags in _COUNTED.items():
        data[name] = dims, (arrays["status"] & flags.value > 0).astype(np.int8)
    for name in names:
        own = (*dims, *filter(None, [OUTPUTS[name].items]))
        data[name] = own, arrays[name].astype(float), layout.output_attributes(view.study, name)
    return data
