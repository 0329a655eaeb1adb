"""Commands that read results from a cube or a study."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import announce
from sweep.errors import InputError

X = Annotated[str | None, typer.Option("--x", metavar="NAME", help="The horizontal axis.")]
Over = Annotated[
    str | None, typer.Option("--over", metavar="A,B", help="The axes to summarize over. Default: samples.")
]
Y = Annotated[str | None, typer.Option("--y", metavar="NAME", help="The vertical axis.")]


def _source(
    source: str, fixed: list[str] | None, grid: list[str] | None, out: Path | None, suffixes: list[str]
) -> tuple[Any, Any]:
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


def _save(data: Any, out: Path, study: Any, action: str) -> None:
    import sweep
    from sweep.files.writing import check_output
    from sweep.store import layout, netcdf

    if out.suffix.lower() == ".nc":
        netcdf.write(check_output(out), data.assign_attrs(layout.provenance(study, action)))
    else:
        sweep.export(data.assign_attrs(study=study.text), out)
    announce(out)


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
    over: Over = None,
    out: arg.Out = None,
    as_json: arg.Json = False,
) -> None:
    """Find every crossing of a level, by default the stall, for all combinations of the other axes.

    -o writes CSV or netCDF.
    """
    import sweep

    data, study = _source(source, fixed, grid, out, [".csv", ".nc"])
    if interval is not None and not 0 < interval < 1:
        raise InputError("--interval: give a share between 0 and 1, such as 0.95")
    crossings = sweep.threshold(data, along, at=arg.assignments(at, "--at"), of=of, level=level)
    band = _band(interval or 0.95)
    summary = sweep.summarize(crossings, over=arg.names(over), quantiles=band) if interval or over else None
    if out:
        _save(
            crossings.to_dataset() if summary is None else summary,
            out,
            study,
            f"sweep threshold along {crossings.name}",
        )
    if as_json:
        reports.print_json(
            list(reports.crossing_records(crossings, False) if summary is None else reports.records(summary))
        )
    elif summary is not None and not out:
        reports.print_records(reports.records(summary), summary["scenarios"].size)
    elif not out:
        reports.print_crossings(crossings)


def _band(interval: float) -> list[float]:
    return [round(0.5 + side * interval / 2, 12) for side in (-1, 0, 1)]


def contour(
    source: arg.Source,
    x: X = None,
    y: Y = None,
    at: arg.At = None,
    of: arg.Of = None,
    level: arg.Level = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    out: arg.Out = None,
    as_json: arg.Json = False,
) -> None:
    """Give the lines of a level, by default the stall, as CSV."""
    import sweep
    from sweep.analysis.exporting import write_csv

    data, study = _source(source, fixed, grid, out, [".csv"])
    lines = sweep.contour(data, x=x, y=y, at=arg.assignments(at, "--at"), of=of, level=level)
    if out:
        _save(lines, out, study, "sweep contour")
    if as_json:
        reports.print_json(list(reports.records(lines)))
    elif not out:
        write_csv(lines, sys.stdout)


def summarize(
    cube: arg.Cube,
    over: Over = None,
    interval: Annotated[
        float, typer.Option("--interval", help="The share between the outer quantiles.")
    ] = 0.95,
    outputs: arg.Outputs = None,
    at: arg.At = None,
    out: arg.Out = None,
    as_json: arg.Json = False,
) -> None:
    """Give quantiles and the probability of spread over a cube's samples."""
    import sweep
    from sweep.analysis.exporting import select

    data, study = _source(str(cube), None, None, out, [".csv", ".nc"])
    if not 0 < interval <= 1:
        raise InputError("--interval: give a share between 0 and 1, such as 0.95")
    chosen = select(
        data if hasattr(data, "data_vars") else cube, arg.names(outputs), arg.assignments(at, "--at")
    )
    summary = sweep.summarize(chosen, over=arg.names(over), quantiles=_band(interval))
    if out:
        _save(summary, out, study, "sweep summarize")
    if as_json:
        reports.print_json(list(reports.records(summary)))
    elif not out and summary["scenarios"].ndim:
        reports.print_records(reports.records(summary), summary["scenarios"].size)
    elif not out:
        reports.print_table(next(iter(reports.records(summary))).items())


def plot(
    source: arg.Source,
    out: arg.Out = None,
    outputs: Annotated[
        str | None, typer.Option("--outputs", "--of", metavar="A,B", help="What to draw.")
    ] = None,
    x: X = None,
    y: Y = None,
    hue: Annotated[
        str | None, typer.Option("--hue", metavar="NAME", help="An axis with a line per value.")
    ] = None,
    facet: Annotated[
        str | None, typer.Option("--facet", metavar="NAME", help="An axis with a panel per value.")
    ] = None,
    at: arg.At = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    curves: Annotated[bool, typer.Option("--curves", help="Draw c(s) and c_G(s) for one scenario.")] = False,
    kernels: Annotated[bool, typer.Option("--kernels", help="Draw the tail of each kernel.")] = False,
    over: Over = None,
    size: Annotated[
        str | None,
        typer.Option("--size", metavar="W|WxH", help="Such as 85mm or 170x120mm; without a unit, inches."),
    ] = None,
    dpi: Annotated[float | None, typer.Option("--dpi", help="Pixels per inch.")] = None,
    title: Annotated[str | None, typer.Option("--title", help="Replace the title; '' leaves it out.")] = None,
) -> None:
    """Draw a study, a cube or another result, as PNG, PDF, SVG, EPS or TIFF."""
    import sweep
    from sweep.store.own_files import free_figure_name

    name = f"{Path(source).stem}{'_curves' * curves}{'_kernels' * kernels}.png"
    path = out or free_figure_name(Path(name))
    sweep.plot(
        source,
        path,
        outputs=arg.names(outputs),
        x=x,
        y=y,
        hue=hue,
        facet=facet,
        at=arg.assignments(at, "--at"),
        over=arg.names(over),
        set=arg.assignments(fixed, "--set"),
        grid=arg.axes(grid),
        curves=curves,
        kernels=kernels,
        size=size,
        dpi=dpi,
        title=title,
    )
    print(path)


def export(
    cube: arg.Cube,
    out: arg.Out = None,
    outputs: arg.Outputs = None,
    at: arg.At = None,
    raw_labels: Annotated[
        bool, typer.Option("--raw-labels", help="Put no apostrophe before labels like 1-2.")
    ] = False,
) -> None:
    """Write a cube as CSV, to a file or to standard output."""
    from sweep.analysis import exporting

    where = arg.assignments(at, "--at")
    if out:
        exporting.export(cube, out, outputs=arg.names(outputs), at=where, raw_labels=raw_labels)
        announce(out)
    else:
        exporting.write_csv(exporting.select(cube, arg.names(outputs), where), sys.stdout, raw_labels)


def info(cube: arg.Cube, as_json: arg.Json = False) -> None:
    """Show what a cube or an unfinished run holds, and how it was made."""
    import sweep

    found = sweep.info(cube)
    reports.print_json(found) if as_json else reports.print_description(found, provenance=True)


COMMANDS = (threshold, contour, summarize, plot, export, info)
