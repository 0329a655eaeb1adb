"""Choose the cells of a grid in which a poor mesh is most likely to show."""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from solvers.arrays import Floats
from sweep.studies.grammar.parameters import Values
from sweep.studies.inputs.grids import Grid
from sweep.studies.life_cycles.life_cycle import Unbuildable, with_items
from sweep.studies.life_cycles.size_mesh import Link, Mesh, SizeMesh
from sweep.studies.study import Study

Cell = tuple[int, ...]  # a position on each axis

# A cell's trial costs as much as solving 20 to 100 cells, and its screening under a half of one.
_CORNERS = (16, 256)  # at least and at most; between these, one per _CELLS_PER_CORNER
_CELLS_PER_CORNER = 2000
_SCREENED = (128, 2048)
_CELLS_PER_SCREENED = 20
_SCREENED_AT_ONCE = 64  # each holds a density by member, parent and size
_MEMBERS = 4  # of a varying environment, in which a cell is screened
_PARENTS = 8  # the sizes at which a cell is screened


def telling_cells(study: Study, grid: Grid) -> list[Cell]:
    """The grid's corners, its middle, and the cells where the densities fit the mesh worst."""
    rng = np.random.default_rng(0)
    vital = study.parameters.roots(name for formula in study.recipe.vital for name in formula.names)
    sized = [rule.kernel for rule in study.recipe.rules if rule.by_size]
    vital |= study.parameters.roots(name for one in sized for e in one.expressions for name in e.names)
    ends = _ends(study, grid, vital)

    cells = [tuple(length // 2 for length in grid.shape)]
    if all(len(positions) == 1 for positions in ends):
        return cells
    cells += _combinations(ends, int(np.clip(grid.size // _CELLS_PER_CORNER, *_CORNERS)), rng)
    count = int(np.clip(grid.size // _CELLS_PER_SCREENED, *_SCREENED))
    scattered = zip(*(index.tolist() for index in grid.scatter(count)), strict=True)
    # The cells that are chosen already come first, and so win ties.
    candidates = list(dict.fromkeys([*cells, *_combinations(ends, count, rng), *scattered]))
    signs = _screen(study, grid, candidates)
    if screened := [cell for cell in candidates if cell in signs]:
        worst = np.nan_to_num([signs[cell] for cell in screened], nan=-math.inf).round(4).argmax(axis=0)
        cells += [screened[k] for k in worst]
    # Cells that differ only in what the mesh cannot affect are one trial.
    varying = [len(positions) > 1 for positions in ends]
    return list({tuple(itertools.compress(cell, varying)): cell for cell in reversed(cells)}.values())[::-1]


def values_at(grid: Grid, cell: Cell) -> Values:
    return grid.points([np.asarray(position) for position in cell])


def _ends(study: Study, grid: Grid, vital: set[str]) -> list[list[int]]:
    """On each axis, where a `vital` parameter is least and greatest. Other axes give their middle."""
    ends: dict[str, set[int]] = {name: set() for name in grid.dims}
    for name in vital:
        dims = study.dims_of([name], grid)
        if not dims:
            continue
        given = study.parameters.given_values(grid.block(grid.only_along(dims)))
        if name not in given:  # an array that also runs along time
            assert study.recipe.environments
            given[name] = study.recipe.environments.members(study.parameters.values(given))[name].mean(
                axis=-1
            )
        values = given[name]
        for sign in (1, -1):
            first = np.where(np.isnan(values), math.inf, sign * values).argmin()
            for dim, position in zip(grid.dims, np.unravel_index(first, values.shape), strict=True):
                ends[dim] |= {int(position)} if dim in dims else set()
    return [sorted(ends[name]) or [len(axis) // 2] for name, axis in grid.axes.items()]


def _combinations(ends: list[list[int]], most: int, rng: np.random.Generator) -> Iterator[Cell]:
    """All combinations of the ends, or `most` of them in which each end occurs about equally often."""
    if math.prod(map(len, ends)) <= most:
        return itertools.product(*ends)
    columns = [rng.permutation(np.resize(rng.permutation(positions), most)).tolist() for positions in ends]
    return zip(*columns, strict=True)


def _screen(study: Study, grid: Grid, cells: list[Cell]) -> dict[Cell, Floats]:
    """The warning signs of each cell that has a mesh, at their worst over its environment's members."""
    model = study.recipe.size_mesh
    assert model is not None
    in_time = study.recipe.environments and study.recipe.environments.sketch(_MEMBERS, 0)
    signs: dict[Cell, Floats] = {}
    for start in range(0, len(cells), _SCREENED_AT_ONCE):
        batch = np.array(cells[start : start + _SCREENED_AT_ONCE])
        for part, given in study.parts(grid.points(list(batch.T)), (len(batch),)):
            values, alike = study.parameters.values(given), batch[part].tolist()
            with contextlib.suppress(Unbuildable):
                found = _warning_signs(model, in_time.members(values) if in_time else with_items(values))
                worst = np.empty((len(found), len(alike)))
                for row, sign in zip(worst, found, strict=True):
                    row[:] = np.atleast_2d(sign).max(axis=1)
                signs |= dict(zip(map(tuple, alike), worst.T, strict=True))
    return signs


def _warning_signs(model: SizeMesh, values: Values) -> list[Floats]:
    """Numbers that are large where a mesh is apt to fail, in cells that share their number of sizes."""
    mesh = model.mesh(values)
    parents = mesh.sizes[..., np.linspace(0, mesh.count - 1, _PARENTS).round().astype(int)]
    return [sign for link in model.links if link.density for sign in _signs_of(link, values, mesh, parents)]


def _signs_of(link: Link, values: Values, mesh: Mesh, parents: Floats) -> list[Floats]:
    shares = link.density_at(values, parents, mesh.sizes) * mesh.width[..., None, None]
    landed = shares.sum(axis=-2)
    misfit = np.abs(landed - 1)
    narrowness = np.where(landed > 0, shares.max(axis=-2) / landed, 1.0)
    # An error is made again in each step of a life.
    steps = 1 / (1 - np.minimum(link.rate_at(values, parents)[..., 0, :], 0.999)) if link.survives else 1.0
    return [sign.mean(axis=-1) for sign in (misfit, narrowness, misfit * steps)]
