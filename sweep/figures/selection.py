"""Choose what part of a grid a figure shows, and how."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from solvers.arrays import Ints
from sweep.analysis.views import View
from sweep.cells.blocks import Blocks
from sweep.errors import InputError, warn
from sweep.figures.fields import is_mappable
from sweep.studies.inputs.axes import Axis

MOST_POINTS, MOST_COLOURS = 500, 6
_MOST_VALUES, _MOST_FACETS = 4_000_000, 4
_EASTWARD = ("x", "lon", "east")  # otherwise the last dimension runs across, as in an image


def assign_roles(axes: Mapping[str, Axis], chosen: Mapping[str, str]) -> dict[str, str]:
    """Give `axes` to the roles that the user left open."""
    roles, order = dict(chosen), list(axes)
    if len(set(roles.values())) < len(roles) or {"y", "hue"} <= set(roles):
        raise InputError(
            "x, y, hue and facet need different axes, and y and hue exclude each other; leave one out"
        )
    free = [axis for axis in axes.values() if len(axis) > 1 and axis.name not in roles.values()]
    free.sort(key=lambda axis: (not is_mappable(axis), -len(axis)))
    chose_x = "x" in roles
    raster = [axis for axis in free if axis.interpolable][:2]
    if len(raster) == 2 and not {"x", "y", "hue"} & set(roles):
        raster.sort(key=lambda axis: (is_eastward(axis.name), order.index(axis.name)))
        roles["y"], roles["x"] = (axis.name for axis in raster)
        free = [axis for axis in free if axis not in raster]
    if "x" not in roles and free:
        roles["x"] = free.pop(0).name
    if "x" not in roles and roles:
        raise InputError("no axis is left for x; leave out y, hue or facet")
    if not chose_x and not {"y", "hue"} & set(roles) and free and is_mappable(free[0]) and len(free[0]) > 4:
        roles["x"], roles["y"] = sorted([roles["x"], free.pop(0).name], key=order.index)
    for role in ("x", "y") if "y" in roles else ():
        if not is_mappable(axes[roles[role]]):
            raise InputError(
                f"{role}: a map needs numeric axes with finite values; use '{roles[role]}' as hue or facet"
            )
    free.sort(key=len)
    if not {"y", "hue"} & set(roles) and free and (len(free[0]) <= MOST_COLOURS or not chose_x):
        roles["hue"] = free.pop(0).name
    if "facet" not in roles and free and (len(free[0]) <= MOST_COLOURS or len(axes) == 3 and not chose_x):
        roles["facet"] = free.pop(0).name
    return roles


def is_eastward(name: str) -> bool:
    return name.casefold().startswith(_EASTWARD)


def shown_points(axis: Axis, role: str, most: int = MOST_POINTS) -> Ints:
    """The positions of as many points as the role can show; along a line or a map, in rising order."""
    if role in ("x", "y"):
        order = np.argsort(axis.labels) if is_mappable(axis) else np.arange(len(axis))
        return order[np.linspace(0, len(axis) - 1, min(len(axis), most)).round().astype(int)]
    if len(axis) <= MOST_COLOURS:
        return np.arange(len(axis))
    count = _MOST_FACETS if role == "facet" else MOST_COLOURS
    warn(
        f"the figure shows {count} of the {len(axis):,} values of {axis.name};"
        " choose others with `grid=` or `at=`"
    )
    return np.linspace(0, len(axis) - 1, count).round().astype(int)


def thinned(view: View, roles: Mapping[str, str], over: Collection[str], items: int) -> View:
    """Fix the axes that have no role and are not summarized, and thin the others.

    A cell has up to `items` values of one output.
    """
    parameters = view.study.parameters
    defaults = parameters.values({}) if view.study.solvable else parameters.constants()
    if view.cube is not None and view.grid.size > MOST_POINTS**2 and not view.cube.chunks:
        # netCDF would read a whole chunk for every point that is picked from it; dask reads each once.
        chunk = Blocks(view.grid.shape, 2**20).chunk
        view = replace(view, cube=view.cube.chunk(dict(zip(view.grid.dims, chunk, strict=True))))
    role_of = {name: role for role, name in roles.items() if name in view.grid.axes}
    for name, axis in view.grid.axes.items():
        if name not in role_of and name not in over:
            view = view.fix(name, _nearest(axis, defaults.get(name)))
    per_point = items * math.prod(len(view.grid.axes[name]) for name in over)
    most = max(min(int((_MOST_VALUES / per_point) ** (1 / 2 if "y" in roles else 1)), MOST_POINTS), 12)
    for name, role in role_of.items():
        points = shown_points(view.grid.axes[name], role, most)
        if not np.array_equal(points, np.arange(len(view.grid.axes[name]))):
            view = view.take(name, points)
    return view


def _nearest(axis: Axis, value: np.ndarray | None) -> int:
    if not axis.numeric or value is None:
        return int(np.argmin(axis.labels != value))
    squashed = np.arcsinh(axis.labels.clip(-1e300, 1e300))
    return int(np.argmin(np.abs(squashed - np.arcsinh(value.clip(-1e300, 1e300)))))
