"""The warnings that a cube has recorded, which whatever reads it repeats."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from sweep.cells.mesh_check.verdict import MESH, check_mesh, sums_over_lifetime
from sweep.cells.notes import warn_of_mesh, warn_of_notes
from sweep.errors import optional_unless_damaged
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


def warn_of_cube(cube: xr.Dataset, further: Sequence[str] = ()) -> Counter[str]:
    """Repeat a cube's notes, and return them.

    Its mesh is checked now if it was made without the check, or if `further` outputs ask more of it.
    """
    notes, cells = recorded_notes(cube.attrs), None
    if "status" in cube and (notes or _MESH_CHECKED not in cube.attrs or sums_over_lifetime(further)):
        with optional_unless_damaged():  # its values can be read even if its model cannot be built
            study = load(cube)
            asks_more = sums_over_lifetime(further) and not sums_over_lifetime(study.asked)
            if study.solvable and (asks_more or _MESH_CHECKED not in cube.attrs):
                notes = with_verdict(notes, warn_of_mesh(study, study.grid, further))
            cells = study.grid.size
    warn_of_notes(notes, cells)
    return notes


def with_verdict(notes: Counter[str], verdict: Counter[str]) -> Counter[str]:
    """The notes, in which a later verdict on the mesh, if there is one, replaces the earlier."""
    kept = {text: cells for text, cells in notes.items() if not (verdict and text.startswith(MESH))}
    return Counter(kept) + verdict
