"""The command that splits a difference between two scenarios."""

from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import announce, default_output, result_and_figure

if TYPE_CHECKING:
    import xarray as xr

_SIDE = "scenario: a parameter's value, a case or a stack's member. May be repeated."
_MOST_ROWS = 20


def compare(
    study: arg.Study,
    first: Annotated[
        list[str] | None, typer.Option("--first", metavar="NAME=VALUE", help=f"The first {_SIDE}")
    ] = None,
    second: Annotated[
        list[str] | None, typer.Option("--second", metavar="NAME=VALUE", help=f"The second {_SIDE}")
    ] = None,
    of: Annotated[str, typer.Option("--of", metavar="OUTPUT", help="c*, c*_G, lambda, R0 or margin.")] = "c*",
    fixed: arg.Set = None,
    out: arg.Out = None,
    no_plot: arg.NoPlot = False,
    overwrite: arg.Overwrite = False,
    as_json: arg.Json = False,
) -> None:
    """Split the difference between two scenarios among the parameters and matrix entries that differ."""
    import sweep

    loaded = arg.loaded(study, fixed)
    sides = arg.assignments(first, "--first"), arg.assignments(second, "--second")
    path, figure = result_and_figure(
        out or default_output(loaded, "_compare"), loaded, overwrite, no_plot, None if out else "compare"
    )
    result = sweep.compare(loaded, *sides, of=of, out=path, overwrite=overwrite)
    if as_json:
        totals = {name: result[name].item() for name in ("first", "second", "difference", "residual")}
        sources = list(reports.records(result[["contribution"]]))
        reports.print_json({"of": result.attrs["of"], **totals, "sources": sources})
    else:
        _print_contributions(result)
    if figure:
        sweep.plot(result, figure)
    announce(path, figure)


def _print_contributions(result: "xr.Dataset") -> None:
    parts = result["contribution"]
    ranked = parts.sortby(-abs(parts))
    shown, others = ranked[:_MOST_ROWS], ranked[_MOST_ROWS:]

    def row(name: str, *numbers: float) -> list[str]:
        return [name, *[""] * (3 - len(numbers)), *(f"{number: .6g}" for number in numbers)]

    rows = [["source", " first", " second", " contribution"]]
    rows += [
        row(one["source"].item(), one["in_first"].item(), one["in_second"].item(), one.item())
        for one in shown
    ]
    if others.size:
        rows.append(row(f"{others.size:,} others", others.sum().item()))
    rows.append(row(result.attrs["of"], *(result[name].item() for name in ("first", "second", "difference"))))
    reports.print_table(rows)
    print(f"residual: {result['residual'].item():.0e} {parts.attrs.get('unit_label', '')}".strip())


COMMANDS = (compare,)
