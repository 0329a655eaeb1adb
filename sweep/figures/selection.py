"""Choose what part of a grid a figure shows, and how."""

import math
from dataclasses import replace

import numpy as np

from sweep.analysis.views import MARGIN, View
from sweep.compute.blocks import Blocks, cells_per_block
from sweep.errors import InputError, warn
from sweep.store.reading import UNFINISHED
from sweep.studies.inputs.axes import Axis
from sweep.studies.inputs.grids import Grid

_MOST_POINTS, _MOST_CELLS, _MOST_COLOURS, _MOST_FACETS = 500, 4_000_000, 6, 4
_EASTWARD = ("x", "lon", "east")  # otherwise the last dimension runs across, as in an image
_SMOOTH = 120  # points on the axis of a map


def assign_roles(view: View, roles: dict[str, str]) -> dict[str, str]:
    """Give axes to the roles that the user left open."""
    if len(set(roles.values())) < len(roles) or {"y", "hue"} <= set(roles):
        raise InputError(
            "x, y, hue and facet need different axes, and y and hue exclude each other; leave one out"
        )

    def mappable(axis: Axis) -> bool:
        return axis.continuous and len(axis) > 1 and bool(np.isfinite(axis.labels).all())

    free = [
        axis
        for axis in view.grid.axes.values()
        if not axis.random and len(axis) > 1 and axis.name not in roles.values()
    ]
    free.sort(key=lambda axis: (not mappable(axis), -len(axis)))
    chose_x = "x" in roles
    raster = [axis for axis in free if axis.interpolable][:2]
    if len(raster) == 2 and not {"x", "y", "hue"} & set(roles):
        raster.sort(
            key=lambda axis: (axis.name.casefold().startswith(_EASTWARD), view.grid.dims.index(axis.name))
        )
        roles["y"], roles["x"] = (axis.name for axis in raster)
        free = [axis for axis in free if axis not in raster]
    if "x" not in roles and free:
        roles["x"] = free.pop(0).name
    if "x" not in roles and roles:
        raise InputError("no axis is left for x; leave out y, hue or facet")
    if not chose_x and not {"y", "hue"} & set(roles) and free and mappable(free[0]) and len(free[0]) > 4:
        roles["x"], roles["y"] = sorted([roles["x"], free.pop(0).name], key=view.grid.dims.index)
    for role in ("x", "y") if "y" in roles else ():
        if not mappable(view.grid.axes[roles[role]]):
            raise InputError(
                f"{role}: a map needs numeric axes with finite values; use '{roles[role]}' as hue or facet"
            )
    free.sort(key=len)
    if not {"y", "hue"} & set(roles) and free and (len(free[0]) <= _MOST_COLOURS or not chose_x):
        roles["hue"] = free.pop(0).name
    if (
        "facet" not in roles
        and free
        and (len(free[0]) <= _MOST_COLOURS or len(view.grid.dims) == 3 and not chose_x)
    ):
        roles["facet"] = free.pop(0).name
    return roles


def thinned(view: View, roles: dict[str, str], outputs: list[str]) -> View:
    """Fix the axes without a role, and keep as many points of the others as a figure can show."""
    parameters = view.study.parameters
    defaults = parameters.values({}) if view.study.solvable else parameters.constants()
    if view.cube is not None and view.grid.size > _MOST_POINTS**2 and not view.cube.chunks:
        # netCDF would read a whole chunk for every point that is picked from it; dask reads each once.
        chunk = Blocks(view.grid.shape, 2**20).chunk
        view = replace(view, cube=view.cube.chunk(dict(zip(view.grid.dims, chunk, strict=True))))
    role_of = {name: role for role, name in roles.items()}
    for name, axis in view.grid.axes.items():
        if name not in role_of and not axis.random:
            distance = (
                np.abs(
                    np.arcsinh(axis.labels.clip(-1e300, 1e300))
                    - np.arcsinh(defaults[name].clip(-1e300, 1e300))
                )
                if axis.numeric and name in defaults
                else axis.labels != defaults.get(name)
            )
            view = view.fix(name, int(np.argmin(distance)))
    samples = math.prod(len(axis) for name, axis in view.grid.axes.items() if name not in role_of)
    most = max(min(int((_MOST_CELLS / samples) ** (1 / 2 if "y" in roles else 1)), _MOST_POINTS), 12)
    for name, role in role_of.items():
        length = len(view.grid.axes[name])
        limit = most if role in ("x", "y") else _MOST_COLOURS
        if length > limit:
            limit = _MOST_FACETS if role == "facet" else limit
            view = view.take(name, np.linspace(0, length - 1, limit).round().astype(int))
            if role in ("hue", "facet"):
                warn(
                    f"the figure shows {limit} of the {length:,} values of {name}; choose others with --grid"
                )
    view = _refined(view, roles) if "y" in roles and "c_simulated" not in outputs else view
    needed = list(dict.fromkeys([*outputs, "lambda_", MARGIN]))
    return view.loaded(needed) if view.grid.size <= _MOST_CELLS else view


def _refined(view: View, roles: dict[str, str]) -> View:
    """Add points to a coarse map where that takes about a second. Speeds are steep where growth sets in."""
    if not view.study.solvable or (view.cube is not None and UNFINISHED in view.cube.attrs):
        return view
    axes = dict(view.grid.axes)
    affordable = int(math.sqrt(4 * cells_per_block(view.study, ()) / view.grid.size))
    for name in {roles["x"], roles["y"]} - view.study.recipe.stage_setting:
        labels = axes[name].labels
        if axes[name].numeric and (parts := min(math.ceil(_SMOOTH / labels.size), affordable)) > 1:
            places, known = np.arange((labels.size - 1) * parts + 1) / parts, np.arange(labels.size)
            if axes[name].geometric:
                axes[name] = Axis.of(name, np.exp(np.interp(places, known, np.log(labels))))
            else:
                axes[name] = Axis.of(name, np.interp(places, known, labels))
    grid = Grid(axes.values(), view.grid.fixed)
    return view if grid.size == view.grid.size else replace(view, grid=grid, cube=None)
