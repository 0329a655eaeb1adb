"""What a cube holds, found in one pass with little memory."""

import json
import math
from typing import TypedDict

import xarray as xr

from solvers.status import Status
from sweep.store.reading import UNFINISHED, slabs
from sweep.store.tallies import TALLY, Tally
from sweep.store.unfinished import Part, UnfinishedCube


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


class Missing(TypedDict):
    """What an unfinished run has yet to solve."""

    blocks: int
    of_blocks: int
    parts: list[int]  # those to run again
    of_parts: int | None  # None unless it has been run in parts


class Description(TypedDict):
    title: str
    finished: bool
    missing: Missing | None
    cells: int
    axes: dict[str, AxisEnds]
    outputs: dict[str, OutputRange]
    status: dict[str, int]
    notes: dict[str, int]
    format_version: int
    source: str
    history: list[str]


def describe(cube: xr.Dataset, untouched: bool = False) -> Description:
    """A cube that is `untouched` since it was opened or made need not be read if its run kept a tally."""
    missing = None
    if untouched and UNFINISHED in cube.encoding:
        tally, missing = _survey(cube.encoding[UNFINISHED])
    else:
        tally = cube.encoding[TALLY] if untouched and TALLY in cube.encoding else _read_tally(cube)
    dims = cube["status"].dims if "status" in cube else tuple(cube.dims)
    return {
        "title": cube.attrs.get("title", ""),
        "finished": UNFINISHED not in cube.attrs,
        "missing": missing,
        "cells": math.prod(cube.sizes[dim] for dim in dims),
        "axes": {str(dim): _axis(cube[dim]) for dim in dims},
        "outputs": {str(name): _output(cube[name], tally) for name in cube.data_vars if name != "status"},
        "status": {name: tally.flags[name] for name in Status(-1).names() if name in tally.flags},
        "notes": json.loads(cube.attrs.get("notes", "{}")),
        "format_version": int(cube.attrs["format_version"]),
        "source": cube.attrs.get("source", ""),
        "history": cube.attrs.get("history", "").splitlines(),
    }


def _read_tally(cube: xr.Dataset) -> Tally:
    tally = Tally()
    for name in map(str, cube.data_vars):
        for values in slabs(cube, name):
            tally.count(name, values)
    return tally


def _survey(run: UnfinishedCube) -> tuple[Tally, Missing]:
    (tally, blocks), parts = run.survey(), run.parts()
    again = sorted({Part.holding(number, parts).number for number in blocks}) if parts else []
    return tally, {"blocks": len(blocks), "of_blocks": len(run.blocks), "parts": again, "of_parts": parts}


def _output(variable: xr.DataArray, tally: Tally) -> OutputRange:
    low, high = tally.range_of(str(variable.name))
    return {"min": low, "max": high, **_labels(variable)}


def _labels(variable: xr.DataArray) -> _Labels:
    symbol, long_name, unit = (
        str(variable.attrs.get(key, "")) for key in ("symbol", "long_name", "unit_label")
    )
    return {"symbol": symbol, "long_name": long_name, "unit_label": unit}


def _axis(coordinate: xr.DataArray) -> AxisEnds:
    ends = coordinate.values[[0, -1]].tolist()
    return {"length": coordinate.size, "first": ends[0], "last": ends[1], **_labels(coordinate)}
