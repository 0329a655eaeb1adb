"""The attributes that a dataset is stored with, in either format."""

from typing import Any

import xarray as xr

from sweep.files.cubes import dates
from sweep.files.cubes.checksums import CHUNK_SHAPE, PER_CHUNK, WHOLE
from sweep.files.cubes.zarr_folders import OF_THE_FOLDER


def variable_attributes(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    """Without the checksums of wherever it came from."""
    variable = dataset[name]
    attributes = {key: v for key, v in variable.attrs.items() if key not in (WHOLE, PER_CHUNK, CHUNK_SHAPE)}
    if variable.dtype.kind == "M":
        attributes |= dates.ATTRIBUTES
    auxiliary = [str(coordinate) for coordinate in variable.coords if coordinate not in variable.dims]
    if auxiliary and name in dataset.data_vars:
        attributes["coordinates"] = " ".join(auxiliary)
    return attributes


def global_attributes(dataset: xr.Dataset) -> dict[str, Any]:
    attributes = {key: value for key, value in dataset.attrs.items() if key not in OF_THE_FOLDER}
    # Readers know a coordinate from the variables that it labels, and some inputs label none.
    labelling = {name for variable in dataset.data_vars.values() for name in variable.coords}
    if loose := [str(name) for name in dataset.coords if name not in {*labelling, *dataset.dims}]:
        attributes["coordinates"] = " ".join(loose)
    return attributes
