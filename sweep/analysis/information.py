"""What a cube holds, and how it was made."""

import contextlib
import json

import xarray as xr

from sweep.errors import entry_point, optional_unless_damaged
from sweep.files.cubes.opening import check_attributes
from sweep.store import reading
from sweep.store.description import Description, describe
from sweep.studies.arguments import CubeLike
from sweep.studies.loading import load


class Information(Description):
    study: dict[str, object]


@entry_point
def info(cube: CubeLike) -> Information:
    """Say what a cube or an unfinished run holds, and how it was made. It is read once, in little memory.

    Args:
        cube: A cube or its path.

    Returns:
        A dict with the `title`, whether it is `finished`, and the number of `cells`; the ends of its `axes`
        and the ranges of its `outputs`; the number of cells with each flag of `status` and each of its
        `notes`; and its `format_version`, `source`, `history` and `study`. For the path of an unfinished
        run, `missing` counts the `blocks` that are left and lists the `parts` to run again.

    Example:
        >>> sweep.info(sweep.run("otter", set={"theta": 0.5}))["status"]
        {'declining': 38}
    """
    with contextlib.nullcontext(cube) if isinstance(cube, xr.Dataset) else reading.open(cube) as opened:
        check_attributes(opened.attrs, "cube")
        return {**describe(opened, untouched=opened is not cube), "study": _study(opened)}


def _study(cube: xr.Dataset) -> dict[str, object]:
    """Its document if JSON can hold that, else the recipe, which names its inputs."""
    # A summary has no inputs, and arrays and functions have no JSON.
    with optional_unless_damaged(), contextlib.suppress(TypeError):
        return json.loads(json.dumps(load(cube).document))
    return json.loads(cube.attrs["study"])
