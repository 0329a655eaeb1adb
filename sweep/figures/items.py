"""Give the stages, parameters or entries of an output a place in a figure."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from sweep.errors import unknown, warn
from sweep.figures import style
from sweep.figures.fields import Field
from sweep.figures.rankings import MOST_BARS
from sweep.figures.selection import MOST_COLOURS
from sweep.outputs import OUTPUTS


def item_fields(field: Field, labels: list[str], picked: Mapping[str, object]) -> list[Field]:
    """A colour for each item if that role is free, and otherwise a field for each.

    `labels` name all the items, and `picked` may hold those that the user wants.
    """
    item = str(OUTPUTS[field.name].items)
    roles = dict(field.roles)
    role = next((role for role, name in roles.items() if name == item), None)
    attrs = {"label": item, "symbol": item, "units": "", "scale": "categories"}
    data = field.data.assign_coords({item: (item, np.array(labels), attrs)})
    second_is_free = "x" in roles and not {"y", "hue"} & set(roles)
    if item in picked:
        data = data.isel({item: _positions(item, labels, picked[item])})
    elif item == "stage" and len(labels) > MOST_BARS and role is None and _can_be_mapped(field):
        numbers = (
            item,
            np.arange(1.0, len(labels) + 1),
            attrs | {"label": "stage, by number", "scale": "linear"},
        )
        return [replace(field, data=data.assign_coords({item: numbers}), roles=roles | {"y": item})]
    elif role != "x":
        data = _largest(data, item, field.name, MOST_COLOURS if roles else MOST_BARS)
    if role is None and (second_is_free or not roles):
        role = "hue" if roles else "x"
    if role is not None:
        return [replace(field, data=data, roles=roles | {role: item})]
    return [
        replace(field, data=data.isel({item: k}), title=style.plain(label))
        for k, label in enumerate(data[item].values)
    ]


def _can_be_mapped(field: Field) -> bool:
    return set(field.roles) - {"facet"} == {"x"} and field.along("x").attrs["scale"] != "categories"


def _positions(item: str, labels: list[str], wanted: object) -> list[int]:
    names = [str(name) for name in (wanted if isinstance(wanted, list | tuple) else [wanted])]
    for name in names:
        if name not in labels:
            raise unknown(f"at {item}", item, name, labels)
    return [labels.index(name) for name in names]


def _largest(data: xr.Dataset, item: str, output: str, most: int) -> xr.Dataset:
    """They keep their order."""
    if data.sizes[item] <= most:
        return data
    warn(
        f"the figure shows the {most} largest of the {data.sizes[item]:,} values of {output} in a cell;"
        f' choose another with `at={{"{item}": NAME}}`'
    )
    values = data["value"].transpose(item, ...).values.reshape(data.sizes[item], -1)
    sizes = np.where(np.isfinite(values), np.abs(values), 0).mean(axis=1)
    return data.isel({item: np.sort(np.argsort(-sizes, kind="stable")[:most])})
