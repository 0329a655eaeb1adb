"""Recognise the files that spreadsweep wrote. Only those are ever replaced without being asked."""

import csv
import itertools
import json
import os
import re
import struct
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from sweep.errors import InputError, listing, warn
from sweep.files.cubes.opening import ORIGINAL, open_file
from sweep.files.cubes.zarr_folders import RUN, foreign_files, own_root
from sweep.outputs import OUTPUTS

FIGURE_SOFTWARE = "spreadsweep"  # a PNG names its maker
_PNG_HEAD_BYTES = 4096  # the maker comes before the picture
_MOST_HEADER_CHARACTERS = 10**7  # a column for each entry of a large matrix
_RESULT_COLUMNS = {
    *("status", "line", "crossing", "direction", "stays", "jump", "probability_of_spread", "scenarios"),
    *("declining", "invalid", "always_above", "always_below", "left_out", "jumps"),
    *("other_way", "collapsing", "unproven"),
    *OUTPUTS,
    *(f"{name}_missing" for name in OUTPUTS),
}


def refuse_foreign_table(path: Path, header: Sequence[str], attrs: Mapping[str, object]) -> None:
    """A table may replace one with the same `header`, or another result of the study in `attrs`."""
    if not path.exists() or not path.stat().st_size:
        return
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            found = next(csv.reader([file.readline(_MOST_HEADER_CHARACTERS)]), [])
    except (OSError, csv.Error):
        found = []
    names = [_without_item(title) for title in found]
    known = {*map(_without_item, header), *_names_in_study(attrs), *_RESULT_COLUMNS}
    if found != list(header) and not (set(names) <= known and _is_result(names)):
        raise InputError(
            f"{path}: it exists and is not a table that sweep wrote for this study;"
            " choose another name, or delete it"
        )


def _names_in_study(attrs: Mapping[str, Any]) -> list[str]:
    document = json.loads(attrs.get("study", "{}"))
    return [*document.get("parameters", ()), *document.get("grid", ())]


def _without_item(title: str) -> str:
    return title.partition("[")[0]


def _is_result(names: list[str]) -> bool:
    """Whether these are the columns of a cube, of thresholds, of a summary or of contours."""
    cube = names[-1:] == ["status"] and bool(OUTPUTS.keys() & names)
    thresholds = {"crossing", "direction", "stays"} <= set(names)
    contours = names[:1] == ["line"] and len(names) >= 3 and not OUTPUTS.keys() & names
    return cube or thresholds or "scenarios" in names or contours


def run_to_replace(path: Path) -> str | None:
    """The name of the run that made the Zarr cube at `path`; None if no folder with anything in it is there.

    Any other folder is refused, whatever the user allows: a slip in a name could delete years of work.
    """
    remedy = "choose another output, or delete it yourself"
    try:
        if not path.is_dir() or not os.listdir(path):
            return None
        root = own_root(path)
        foreign = [] if root is None else foreign_files(path, root)
    except (InputError, OSError):
        root = None
    if root is None or not re.fullmatch(r"[0-9a-f-]+", str(root["attributes"].get(RUN))):
        raise InputError(f"{path}: this folder is not known to be a cube that sweep wrote; {remedy}")
    if foreign:
        raise InputError(f"{path}: it holds {listing(foreign)}, which sweep did not write; {remedy}")
    return str(root["attributes"][RUN])


def kind_of_result(path: Path) -> str | None:
    """What wrote a stored result, such as "run" or "threshold"; None unless it was spreadsweep."""
    try:
        with open_file(path) as stored:
            if not stored.encoding[ORIGINAL]:
                return None
            has_elasticities = any(str(name).startswith("entry_elasticity") for name in stored.data_vars)
            if has_elasticities and "status" in stored and not stored["status"].ndim:
                return "sensitivity"  # which is a run of one scenario
            steps = [line.split() for line in str(stored.attrs.get("history", "")).splitlines()]
            last_step = next((s for s in reversed(steps) if "convert" not in "".join(s[2:3])), [])
    except InputError:
        return None
    return last_step[2] if last_step[1:2] == ["sweep"] and len(last_step) > 2 else None


def refuse_other_result(path: Path, kinds: Collection[str], remedy: str = "choose another output") -> None:
    """A quick result may replace an earlier one of these `kinds`, and no other file."""
    if not path.exists() or (kind := kind_of_result(path)) in kinds:
        return
    what = (
        "holds a cube"
        if kind in ("run", "extend", "merge")
        else "exists and is no earlier result of this kind"
    )
    raise InputError(f"{path}: it {what}; {remedy}")


def free_figure_name(wanted: Path) -> Path:
    """For a PNG whose name the user did not choose: that name, or a numbered one if another's file has it."""
    numbered = (wanted.with_stem(f"{wanted.stem}_{number}") for number in itertools.count(2))
    path = next(one for one in itertools.chain([wanted], numbered) if _is_free_or_our_figure(one))
    if path != wanted:
        warn(f"{wanted} is not known to be a figure of sweep's, so it stays; the figure goes to {path}")
    return path


def _is_free_or_our_figure(path: Path) -> bool:
    if not path.exists():
        return True
    text = f"Software\0{FIGURE_SOFTWARE}".encode()
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return struct.pack(">I", len(text)) + b"tEXt" + text in file.read(_PNG_HEAD_BYTES)
    except OSError:
        return False
