"""Commands that work through a whole grid, of a cube or a study, and keep only the answer."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import announce
from sweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from sweep.analysis.questions import Asker
    from sweep.studies.study import Study


def _source(
    source: str, fixed: list[str] | None, grid: list[str] | None, out: Path | None, suffixes: list[str]
) -> tuple["xr.Dataset | Study", "Study"]:
    """The cube (or the study, if there is none or it is changed) and the study. Checks `out` first."""
    from sweep.files.writing import check_output
    from sweep.store.own_files import refuse_other_result
    from sweep.store.reading import as_cube
    from sweep.studies.loading import load

    cube = as_cube(source)
    study = load(source if cube is None else cube, set=arg.assignments(fixed, "--set"), grid=arg.axes(grid))
    if out is not None:
        check_output(out, suffixes, study.files)
        if out.suffix.lower() == ".nc":
            refuse_other_result(out.expanduser(), ["threshold", "summarize"])
    return study if cube is None or fixed or grid else cube, study


def _asker(workers: int | None, scheduler: str | None, cluster: Path | None, out: Path | None) -> "Asker":
    """Save the answer before leaving it, which is when its blocks are deleted."""
    from sweep.analysis.questions import Asker

    client = arg.client(workers, scheduler, cluster)
    return Asker(workers, client, progress=True, out=out and out.expanduser())


def _save(data: "xr.Dataset", out: Path | None, study: "Study", action: str) -> None:
    import sweep
    from sweep.files.writing import check_output
    from sweep.store import layout, netcdf

    if out is None:
        return
    if out.suffix.lower() == ".nc":
        netcdf.write(check_output(out), data.assign_attrs(layout.provenance(study, action)))
    else:
        sweep.export(data.assign_attrs(study=study.text), out)
    announce(out)


def _notes_on_top(data: "xr.Dataset", name: str) -> "xr.Dataset":
    """The notes of a variable become those of its dataset, where a file keeps them."""
    own = dict(data[name].attrs)
    notes = {key: own.pop(key) for key in ("notes", "notes_crc32") if key in own}
    data = data.copy().assign_attrs(notes)
    data[name].attrs = own
    return data


def _band(interval: float) -> list[float]:
    return [round(0.5 + side * interval / 2, 12) for side in (-1, 0, 1)]


def threshold(
    source: arg.Source,
    along: Annotated[str, typer.Option("--along", metavar="NAME", help="The axis to search along.")],
    at: arg.At = None,
    of: arg.Of = None,
    level: arg.Level = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    interval: Annotated[
        float | None, typer.Option("--interval", help="Summarize over samples, such as 0.95.")
    ] = None,
    over: arg.Over = None,
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    as_json: arg.Json = False,
) -> None:
    """Find every crossing of a level, by default the stall, for all combinations of the other axes.

    -o writes CSV or netCDF, and lets the same command carry on after an interruption.
    """
    import sweep
    from sweep.analysis.thresholds import find_thresholds

    data, study = _source(source, fixed, grid, out, [".csv", ".nc"])
    if interval is not None and not 0 < interval < 1:
        raise InputError("--interval: give a share between 0 and 1, such as 0.95")
    with _asker(workers, scheduler, cluster, out) as asker:
        crossings = find_thresholds(asker, data, along, arg.assignments(at, "--at"), of, level)
        band, name = _band(interval or 0.95), str(crossings.name)
        summary = (
            sweep.summarize(crossings, over=arg.names(over), quantiles=band) if interval or over else None
        )
        result = crossings.to_dataset() if summary is None else summary
        _save(_notes_on_top(result, name), out, study, f"sweep threshold along {name}")
    if as_json:
        reports.print_json(
            list(reports.crossing_records(crossings, False) if summary is None else reports.records(summary))
        )
    elif summary is not None and not out:
        reports.print_records(reports.records(summary), summary["scenarios"].size)
    elif not out:
        reports.print_crossings(crossings)


def contour(
    source: arg.Source,
    x: arg.X = None,
    y: arg.Y = None,
    at: arg.At = None,
    of: arg.Of = None,
    level: arg.Level = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    as_json: arg.Json = False,
) -> None:
    """Give the lines of a level, by default the stall, as CSV.

    With -o, the same command carries on after an interruption.
    """
    from sweep.analysis.contours import find_contours
    from sweep.analysis.exporting import write_csv

    data, study = _source(source, fixed, grid, out, [".csv"])
    with _asker(workers, scheduler, cluster, out) as asker:
        lines = find_contours(asker, data, x, y, arg.assignments(at, "--at"), of, level)
        _save(lines, out, study, "sweep contour")
    if as_json:
        reports.print_json(list(reports.records(lines)))
    elif not out:
        write_csv(lines, sys.stdout)


def summarize(
    source: arg.Source,
    over: arg.Over = None,
    interval: Annotated[
        float, typer.Option("--interval", help="The share between the outer quantiles.")
    ] = 0.95,
    outputs: arg.Outputs = None,
    at: arg.At = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    as_json: arg.Json = False,
) -> None:
    """Give quantiles and the probability of spread over the samples of a cube or a study.

    -o writes CSV or netCDF, and lets the same command carry on after an interruption.
    """
    from sweep.analysis.summaries import find_summary

    data, study = _source(source, fixed, grid, out, [".csv", ".nc"])
    if not 0 < interval <= 1:
        raise InputError("--interval: give a share between 0 and 1, such as 0.95")
    where = arg.assignments(at, "--at")
    with _asker(workers, scheduler, cluster, out) as asker:
        summary = find_summary(asker, data, arg.names(over), _band(interval), arg.names(outputs), where)
        _save(summary, out, study, "sweep summarize")
    if as_json:
        reports.print_json(list(reports.records(summary)))
    elif not out and summary["scenarios"].ndim:
        reports.print_records(reports.records(summary), summary["scenarios"].size)
    elif not out:
        reports.print_table(next(iter(reports.records(summary))).items())


COMMANDS = (threshold, contour, summarize)
