"""The warnings that a cube has recorded, which whatever reads it repeats."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

import xarray as xr

from sweep.cells.mesh_check.verdict import MESH, check_mesh
from sweep.cells.notes import warn_of_mesh, warn_of_notes
from sweep.errors import InputError
from sweep.store.layout import notes_attribute
from sweep.studies.loading import load
from sweep.studies.study import Study

_MESH_CHECKED = "mesh_checked"  # the attribute of a cube whose notes include the verdict on its mesh


def recorded_notes(attributes: Mapping[str, Any]) -> Counter[str]:
    return Counter(json.loads(attributes.get("notes", "{}")))


def first_notes(study: Study, inherited: Mapping[str, int]) -> dict[str, str]:
    """The attributes that a new cube starts with: the notes of the cubes that it joins, and on its mesh.

    It warns of the mesh at once, so that a long run can be stopped.
    """
    if study.recipe.size_mesh is None or not study.solvable:
        return notes_attribute(inherited)
    verdict = check_mesh(study, study.grid, study.asked)
    warn_of_notes(verdict, None)
    others = {text: cells for text, cells in inherited.items() if not text.startswith(MESH)}
    return notes_attribute(others | verdict) | {_MESH_CHECKED: "true"}


def warn_of_cube(cube: xr.Dataset) -> None:
    """Repeat a cube's notes. The mesh of one that was made without the check is checked now."""
    notes = recorded_notes(cube.attrs)
    if "status" not in cube or (_MESH_CHECKED in cube.attrs and not notes):
        return warn_of_notes(notes, None)
    try:
        study = load(cube)
        if _MESH_CHECKED not in cube.attrs and study.solvable:
            warn_of_mesh(study, study.grid)
    except InputError:  # its values can still be read, though its model cannot be built
        return warn_of_notes(notes, None)
    warn_of_notes(notes, study.grid.size)
