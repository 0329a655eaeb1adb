"""A field is one quantity over the axes of a figure, whatever kind of result it was taken from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from solvers.arrays import Floats
from sweep.analysis.views import MARGIN
from sweep.figures import style
from sweep.outputs import OUTPUTS, SPEEDS
from sweep.studies.inputs.axes import Axis

PROBABILITY = "probability_of_spread"
PROBABILITY_LABEL = "probability of spread"
THRESHOLD = "threshold"
BRANCH = "crossing"  # a further dimension of thresholds, whose lines share a colour
BAND = np.array([0.025, 0.5, 0.975])
ERRORS_IN_BAND = 2
ERROR_BAND = f"± {ERRORS_IN_BAND} standard errors"
DECLINING, STALLED = "declining: λ ≤ 1", "stalled: grows, but does not advance"
_NEUTRAL = {"lambda_": 1.0, "R0": 1.0, MARGIN: 0.0, PROBABILITY: 0.5} | dict.fromkeys(SPEEDS, 0.0)


@dataclass(frozen=True)
class Mark:
    """How scenarios with something to note are shown: filled or hatched as a region, or with a marker."""

    label: str
    colour: str = "none"
    hatch: str | None = None
    marker: str = ""
    is_claim: bool = False  # it would be false if drawn beyond the grid points that have it

    def in_some(self) -> "Mark":
        """For a summary over samples."""
        state, colon, meaning = self.label.partition(":")
        return replace(self, label=f"{state} in some samples{colon}{meaning}")


INFINITE = Mark("infinite", "#8c6bb1")
COLLAPSING = Mark("collapsing: an introduction dies out", hatch="xxx", marker="x")
UNPROVEN = Mark("unproven", hatch="...", marker="o")
JUMP = Mark("jumps past the level", hatch="++", marker="D")
MARKS = {"jump": JUMP, "collapsing": COLLAPSING, "unproven": UNPROVEN}  # of thresholds and contours
INVALID = Mark("invalid or not solved", "white")


@dataclass(frozen=True)
class Field:
    """`data` has the coordinates that `coordinate` makes, `value`, and any of these variables.

    | variable | meaning |
    |---|---|
    | `low`, `high` | the band round `value`; infinite where it is open |
    | `growth` | positive where the population grows |
    | `margin` | positive where it advances |
    | `margin_low`, `margin_high` | the band round `margin` |
    | a key of `marks` | true where that mark belongs |

    If points were added along x, the coordinate `own` is true at those of the study.
    """

    name: str  # an output, PROBABILITY or THRESHOLD
    label: str
    data: xr.Dataset
    roles: Mapping[str, str]  # the dimension that is x, y, hue or facet
    marks: Mapping[str, Mark]
    band: str = ""  # what it holds, as in "95% of samples"
    median: bool = False
    title: str = ""
    colour: str = ""  # of a line that is the same for every hue of the other panels

    @property
    def neutral(self) -> float | None:
        """The value at which its meaning turns."""
        return 0.0 if self.name in OUTPUTS and OUTPUTS[self.name].of else _NEUTRAL.get(self.name)

    def state(self, label: str) -> str:
        return f"median {label}" if self.median else label

    def array(self, variable: str) -> Floats:
        """By x, then by y or hue, then by branch."""
        dims = [self.roles[role] for role in ("x", "y", "hue") if role in self.roles]
        whole = self.data[variable].broadcast_like(self.data["value"])
        return whole.transpose(*dims, ...).values.astype(float)

    def along(self, role: str) -> xr.DataArray:
        return self.data[self.roles[role]]

    def without(self, role: str, position: int) -> "Field":
        roles = {key: name for key, name in self.roles.items() if key != role}
        return replace(self, data=self.data.isel({self.roles[role]: position}, drop=True), roles=roles)

    def on_an_axis(self) -> "Field":
        """A single number becomes a dot with its interval."""
        if self.roles:
            return self
        place = xr.Variable("place", [""], {"label": "", "scale": "categories"})
        return replace(
            self, data=self.data.expand_dims("place").assign_coords(place=place), roles={"x": "place"}
        )

    def facets(self) -> list["Field"]:
        if "facet" not in self.roles:
            return [self]
        titles = [", ".join(filter(None, [self.title, text])) for text in settings(self.along("facet"))]
        return [replace(self.without("facet", k), title=title) for k, title in enumerate(titles)]

    def varies(self, dim: str) -> bool:
        return any(
            not np.allclose(array, array.isel({dim: [0]}), rtol=1e-12, atol=0, equal_nan=True)
            for array in self.data.data_vars.values()
            if dim in array.dims
        )


def coordinate(axis: Axis, attributes: Mapping[str, object]) -> xr.Variable:
    """An axis with its label, its symbol and its scale: linear, log, pixels or categories."""
    labels = np.datetime_as_string(axis.labels, "auto") if axis.labels.dtype.kind == "M" else axis.labels
    if not is_mappable(axis):
        scale = "categories"
    else:
        scale = "pixels" if axis.interpolable else "log" if axis.geometric else "linear"
    attrs = {
        "label": style.axis_label(axis.name, attributes),
        "symbol": style.plain(attributes.get("symbol", axis.name)),
        "units": str(attributes.get("units", "")),
        "scale": scale,
    }
    return xr.Variable(axis.name, labels, attrs)


def is_mappable(axis: Axis) -> bool:
    return axis.continuous and len(axis) > 1 and bool(np.isfinite(axis.labels).all())


def settings(along: xr.DataArray) -> list[str]:
    """Such as "φ = 1", for each point of a coordinate."""
    return [f"{along.attrs['symbol']} = {style.value_text(label)}" for label in along.values.tolist()]


def bare(variables: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """Together, with no coordinates but those of their dimensions."""
    return xr.Dataset({name: array.reset_coords(drop=True) for name, array in variables.items()})
