"""What a cube holds, found in one pass with little memory."""

import json
import math
from typing import TypedDict

import numpy as np
import xarray as xr

from solvers.status import Status
from sweep.store.layout import status_codes
from sweep.store.reading import UNFINISHED, slabs


class _Labels(TypedDict):
    symbol: str
    long_name: str
    unit_label: str


class AxisEnds(_Labels):
    length: int
    first: float | str
    last: float | str


class OutputRange(_Labels):
    min: float
    max: float


class Description(TypedDict):
    title: str
    finished: bool
    cells: int
    axes: dict[str, AxisEnds]
    outputs: dict[str, OutputRange]
    status: dict[str, int]
    notes: dict[str, int]
    format_version: int
    source: str
    history: list[str]


def describe(cube: xr.Dataset) -> Description:
    flags = np.zeros(1 + sum(Status), np.int64)
    for values in slabs(cube, "status") if "status" in cube else ():
        flags += np.bincount(status_codes(values).reshape(-1) & (flags.size - 1), minlength=flags.size)
    counts = {str(flag.name): int(flags[np.arange(flags.size) & flag > 0].sum()) for flag in Status}
    dims = cube["status"].dims if "status" in cube else tuple(cube.dims)
    return {
        "title": cube.attrs.get("title", ""),
        "finished": UNFINISHED not in cube.attrs,
        "cells": math.prod(cube.sizes[dim] for dim in dims),
        "axes": {str(dim): _axis(cube[dim]) for dim in dims},
        "outputs": {str(name): _output(cube, str(name)) for name in cube.data_vars if name != "status"},
        "status": {name: count for name, count in counts.items() if count},
        "notes": json.loads(cube.attrs.get("notes", "{}")),
        "format_version": int(cube.attrs["format_version"]),
        "source": cube.attrs.get("source", ""),
        "history": cube.attrs.get("history", "").splitlines(),
    }


def _labels(variable: xr.DataArray) -> _Labels:
    symbol, long_name, unit = (
        str(variable.attrs.get(key, "")) for key in ("symbol", "long_name", "unit_label")
    )
    return {"symbol": symbol, "long_name": long_name, "unit_label": unit}


def _axis(coordinate: xr.DataArray) -> AxisEnds:
    ends = coordinate.values[[0, -1]].tolist()
    return {"length": coordinate.size, "first": ends[0], "last": ends[1], **_labels(coordinate)}


def _output(cube: xr.Dataset, name: str) -> OutputRange:
    low = high = math.nan
    for values in slabs(cube, name):
        low, high = (
            np.fmin(low, np.fmin.reduce(values, axis=None)),
            np.fmax(high, np.fmax.reduce(values, axis=None)),
        )
    return {"min": float(low), "max": float(high), **_labels(cube[name])}
