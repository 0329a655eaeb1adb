"""Results as text and as JSON."""

import itertools
import json
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sweep.errors import counted

if TYPE_CHECKING:
    import xarray as xr

    from sweep.store.description import Description, Missing

_MOST_ROWS = 20


def number(value: object) -> str:
    return f"{value:.9g}" if isinstance(value, float) else str(value)


def _strict(value: object) -> object:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def print_json(value: object) -> None:
    print(json.dumps(_strict(value), indent=2, allow_nan=False, default=str))


def print_table(rows: Iterable[Sequence[object]], indent: str = "") -> None:
    texts = [[number(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        print(
            (indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip()
        )


def print_records(records: Iterable[dict[str, Any]], count: int, indent: str = "") -> None:
    """The first of `count` records, as a table."""
    shown = [record for _, record in zip(range(_MOST_ROWS), records, strict=False)]
    if shown:
        print_table([list(shown[0]), *(list(record.values()) for record in shown)], indent)
    if count > len(shown):
        print(f"{indent}… and {count - len(shown):,} more; -o FILE or --json gives them all")


def print_description(description: "Description", provenance: bool) -> None:
    state = "" if description["finished"] else " (unfinished)"
    print(f"{heading(description['title'])}: {counted(description['cells'], 'cell')}{state}")
    rows = [
        (
            name,
            f"{axis['length']:,} values",
            f"{number(axis['first'])} to {number(axis['last'])} {axis['unit_label']}",
            axis["long_name"],
        )
        for name, axis in description["axes"].items()
    ]
    for name, output in description["outputs"].items():
        span = (
            "no value"
            if math.isnan(output["min"])
            else f"{output['min']:.6g} to {output['max']:.6g} {output['unit_label']}"
        )
        rows.append((name, "", span, output["long_name"]))
    print_table(rows, "  ")
    if description["status"]:
        print(
            "  flags: " + ", ".join(f"{name} in {count:,}" for name, count in description["status"].items())
        )
    if missing := description["missing"]:
        print(f"  {_what_is_left(missing)}")
    for note, cells in description["notes"].items():
        if provenance or note.startswith("invalid"):
            print(f"  {note} (in {cells:,})")
    if provenance:
        print(f"  format {description['format_version']}, made with {description['source']}")
        print("\n".join(f"  {line}" for line in description["history"]))


def _what_is_left(missing: "Missing") -> str:
    if not missing["blocks"]:
        return "every block is saved; the command without --part finishes the cube"
    text = f"missing: {missing['blocks']:,} of {missing['of_blocks']:,} blocks"
    if missing["of_parts"] is None:
        return f"{text}; the same command carries on"
    return f"{text}; of {missing['of_parts']} parts, run these again: {_as_ranges(missing['parts'])}"


def _as_ranges(numbers: Sequence[int]) -> str:
    """Rising numbers as `sbatch --array` takes them: 2,5-7."""
    runs = itertools.groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    ends = ([number for _, number in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in ends)


def records(data: "xr.Dataset") -> Iterable[dict[str, Any]]:
    """A dataset's cells, each with its coordinates. Quantiles become columns."""
    from sweep.analysis.exporting import table_parts

    for columns in table_parts(data, lambda values, _: values):
        yield from (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def crossing_records(crossings: "xr.DataArray", with_gaps: bool) -> Iterable[dict[str, Any]]:
    """A record per crossing and, `with_gaps`, one for each combination that has none."""
    from sweep.analysis.marks import companion

    direction, stays, jump = (str(companion(crossings, name).name) for name in ("direction", "stays", "jump"))
    any_jump = bool(crossings[jump].any())
    errors = [
        name for name, one in crossings.coords.items() if "error" in str(name) and "crossing" in one.dims
    ]
    for record in records(crossings.to_dataset()):
        rank, side, sign = record.pop("crossing"), record.pop(stays), record.pop(direction)
        jumps = bool(record.pop(jump))
        record |= {str(name): record.pop(str(name)) for name in errors}  # after the crossing itself
        if sign or (with_gaps and not rank):
            text = (
                {1: "rising", -1: "falling"}[sign]
                if sign
                else {1: "stays above", -1: "stays below", 0: "none"}[side]
            )
            yield record | {direction: text} | ({jump: jumps} if any_jump else {})


def print_crossings(crossings: "xr.DataArray", indent: str = "") -> None:
    from sweep.analysis.summaries import sample_dimensions, summarize

    if sample_dimensions(crossings):
        summary = summarize(crossings)
        print_records(records(summary), summary["scenarios"].size, indent)
    else:
        count = int(crossings.notnull().sum() + crossings.isel(crossing=0).isnull().sum())
        print_records(crossing_records(crossings, True), count, indent)


def scenario(cube: "xr.Dataset") -> dict[str, Any]:
    """The outputs of a cube of one cell."""
    from solvers.status import Status

    found = {
        str(name): dict(zip(values[values.dims[0]].values.tolist(), values.values.tolist(), strict=True))
        if values.ndim
        else values.item()
        for name, values in cube.data_vars.items()
    }
    return found | {"status": Status(int(cube["status"])).names()}


def print_scenario(cube: "xr.Dataset") -> None:
    rows = []
    for name, value in scenario(cube).items():
        if isinstance(value, dict):
            rows += [(f"{name}[{label}]", item, "", "") for label, item in value.items()]
        elif name == "status":
            rows.append((name, ", ".join(value) or "nothing to note", "", ""))
        else:
            rows.append((name, value, cube[name].attrs.get("unit_label", ""), cube[name].attrs["long_name"]))
    print_table(rows)


def heading(title: str) -> str:
    from sweep.studies.grammar.schema import given_title

    return given_title(title, "Study")
