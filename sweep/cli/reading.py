"""Commands that show a cube or a study."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import announce


def plot(
    source: arg.Source,
    out: arg.Out = None,
    outputs: Annotated[
        str | None, typer.Option("--outputs", "--of", metavar="A,B", help="What to draw.")
    ] = None,
    x: arg.X = None,
    y: arg.Y = None,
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
    over: arg.Over = None,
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


COMMANDS = (plot, export, info)
