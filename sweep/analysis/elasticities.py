"""Everything that drives the outputs of one scenario."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from solvers.status import Status
from sweep.cubes.run import solve
from sweep.errors import InputError, entry_point, listing, warn
from sweep.files.writing import Location, check_output
from sweep.outputs import DIFFERENTIABLE, OUTPUTS, output_names
from sweep.store import netcdf
from sweep.store.own_files import refuse_other_result
from sweep.studies.arguments import Settings, StudyLike
from sweep.studies.life_cycles.life_cycle import PARTS
from sweep.studies.life_cycles.size_formulas import NEXT_SIZE, SIZE
from sweep.studies.loading import load_scenario
from sweep.studies.study import Study

SURFACE = "elasticity_surface_"  # and then the output
_KINDS = ("elasticity", "sensitivity", "process_elasticity", "entry_elasticity", "entry_sensitivity")


@entry_point
def sensitivity(
    study: StudyLike,
    *,
    set: Settings | None = None,
    outputs: str | Iterable[str] = ("lambda_", "c_star"),
    out: Location | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Give the elasticities and sensitivities of the one scenario at the parameters' values.

    Args:
        study: Whatever `load` takes.
        set: Values that replace those of the parameters.
        outputs: The outputs to explain, from lambda_, R0, c_star and c_star_G.
        out: A netCDF file for the result. An earlier result of this kind there is replaced.
        overwrite: Whether any other file there may be replaced too.

    Returns:
        A cube of one cell. For each output X it has `elasticity_X` and `sensitivity_X` by parameter, and
        `entry_elasticity_X` and `entry_sensitivity_X` by entry; `pathways` are the shares of R0. An integral
        model adds `process_elasticity_X` by process, and `elasticity_surface_X` over `size` and `next_size`.

    Example:
        >>> found = sweep.sensitivity("teasel", outputs="c*")
        >>> found["entry_elasticity_c_star"].to_series().idxmax()
        'F[medium,flowering]'
    """
    names = output_names([outputs] if isinstance(outputs, str) else outputs, "outputs")
    if not names or any(name not in DIFFERENTIABLE for name in names):
        raise InputError(f"outputs: elasticities exist for {listing(DIFFERENTIABLE)}; choose from those")
    loaded = load_scenario(study, set)
    path = None if out is None else check_output(out, [".nc"], loaded.files)
    if path and not overwrite:
        refuse_other_result(path, ["sensitivity"], "choose another output, or add `overwrite=True`")
    derived = [f"{kind}_{name}" for name in names for kind in _KINDS]
    derived += ["pathways"] * bool(loaded.typical.cycle.entries.birth.any())
    offered = [name for name in derived if name in loaded.offer.names]
    offered = [name for name in offered if OUTPUTS[name].items not in loaded.parameters.described]
    result = solve(loaded, outputs=[*names, *offered])
    result = result.assign(_surfaces(loaded.without_grid(), result, names))
    _warn_of_flags(result)
    if path:
        netcdf.write(path, result)
    return result


def _warn_of_flags(cell: xr.Dataset) -> None:
    status = Status(int(cell["status"]))
    # An entry that is 0 has no sensitivity, and nearly every mesh has such entries.
    others = (values for name, values in cell.items() if not str(name).startswith("entry_sensitivity"))
    if all(values.notnull().all() for values in others):
        status &= ~Status.undefined
    if status:
        warn(f"this scenario is flagged {', '.join(status.names())}")


def _surfaces(study: Study, cell: xr.Dataset, outputs: Iterable[str]) -> dict[str, xr.DataArray]:
    """The elasticities of the entries from size to size, as densities, which no mesh changes."""
    model = study.recipe.size_mesh
    if model is None:
        return {}
    mesh = model.mesh(study.parameters.values({}))
    blocks = [entries for _, entries, shape in model.blocks(mesh) if min(shape) > 1]
    coords = {
        "on": (
            "on",
            [PARTS[study.typical.cycle.part[entries.start]] for entries in blocks],
            {"long_name": "on"},
        ),
        NEXT_SIZE: (NEXT_SIZE, mesh.sizes, {"long_name": "next size"}),
        SIZE: (SIZE, mesh.sizes, {"long_name": "size"}),
    }
    surfaces = {}
    for name in outputs if blocks else ():
        by_entry = np.stack([cell[f"entry_elasticity_{name}"].values[entries] for entries in blocks])
        surfaces[SURFACE + name] = xr.DataArray(
            by_entry.reshape(-1, mesh.count, mesh.count) / math.pow(mesh.width, 2),
            coords,
            tuple(coords),
            attrs={"long_name": f"elasticity of {OUTPUTS[name].symbol} per unit of size and of next size"},
        )
    return surfaces
