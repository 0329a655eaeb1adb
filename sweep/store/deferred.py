"""A cube of dask arrays whose blocks are fetched only when they are needed."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed

from sweep.cells.blocks import Blocks, shape_of
from sweep.cells.solving import Results
from sweep.store import layout
from sweep.studies.study import Study


def _records(fetch: Callable[[int], Results], blocks: Blocks, kind: Any, *positions: Any) -> Any:
    """All outputs of a block as one structured array, so that they share one solve."""
    place = [position[0] // size for position, size in zip(positions, blocks.chunk, strict=True)]
    index = int(np.ravel_multi_index(place, blocks.counts)) if place else 0
    records = np.empty(shape_of(blocks[index]), kind)
    for name, values in fetch(index).arrays.items():
        records[name] = values
    return records


def deferred_cube(
    study: Study, blocks: Blocks, fetch: Callable[[int], Results], key: str, attributes: Mapping[str, object]
) -> xr.Dataset:
    kind = np.dtype(
        [*((name, float, study.item_shape(name)) for name in study.outputs), ("status", np.int16)]
    )
    axes = tuple(range(len(blocks.shape)))
    positions = [item for k in axes for item in (da.arange(blocks.shape[k], chunks=blocks.chunk[k]), (k,))]
    task = functools.partial(_records, fetch, blocks, kind)
    if not axes:
        records = da.from_delayed(delayed(task, name=f"sweep-{key}")(), (), kind)
    else:
        records = da.blockwise(
            task, axes, *positions, dtype=kind, meta=np.empty((0,) * len(axes), kind), name=f"sweep-{key}"
        )
    return layout.cube(study, {name: records[name] for name in (*study.outputs, "status")}, attributes)
