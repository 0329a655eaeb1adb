"""The command that ranks what drives a study."""

from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import announce, default_output, result_and_figure
from sweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from sweep.studies.study import Study


def sensitivity(
    study: arg.Study,
    fixed: arg.Set = None,
    outputs: Annotated[
        str, typer.Option("--outputs", "--of", metavar="A,B", help="The outputs to explain.")
    ] = "lambda,c*",
    sobol: Annotated[
        bool, typer.Option("--sobol", help="Give Sobol indices in place of elasticities.")
    ] = False,
    num: Annotated[int | None, typer.Option("--num", help="Sobol: base points, a power of 2.")] = None,
    seed: Annotated[int | None, typer.Option("--seed", help="Sobol: the seed.")] = None,
    count_as_zero: Annotated[
        bool, typer.Option("--count-as-zero", help="Sobol: a declining scenario has speed 0.")
    ] = False,
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    no_plot: arg.NoPlot = False,
    overwrite: arg.Overwrite = False,
    as_json: arg.Json = False,
) -> None:
    """Rank what drives the outputs, by elasticities or by Sobol indices."""
    import sweep
    from sweep.outputs import output_names

    loaded, names = arg.loaded(study, fixed), output_names(arg.names(outputs) or [], "--outputs")
    # Elasticities take no time, so under their default name they may replace the last ones.
    path = out or default_output(loaded, "_sobol" if sobol else "_sensitivity")
    path, figure = result_and_figure(
        path, loaded, overwrite, no_plot, None if out or sobol else "sensitivity"
    )
    if sobol:
        result = sweep.sobol(
            study,
            set=arg.assignments(fixed, "--set"),
            outputs=names,
            num=num,
            seed=seed,
            count_as_zero=count_as_zero,
            out=path,
            workers=workers,
            client=arg.client(workers, scheduler, cluster),
            overwrite=True,
            progress=True,
        )
        _print_indices(result, as_json)
    elif num or seed is not None or count_as_zero:
        raise InputError("--num, --seed and --count-as-zero go with --sobol; add it")
    else:
        result = sweep.sensitivity(loaded, outputs=names, out=path, overwrite=True)
        _print_elasticities(loaded, result, as_json)
    if figure:
        sweep.plot(result, figure)
    announce(path, figure)


def _print_elasticities(study: "Study", result: "xr.Dataset", as_json: bool) -> None:
    from sweep.figures.rankings import ranked, zero_remarks

    result = result.drop_dims("size", errors="ignore")  # the surfaces only repeat the entries
    if as_json:
        return reports.print_json(reports.scenario(result))
    if "process" in result.dims:  # single entries of a mesh say little
        result = result.drop_dims(["entry", "birth"], errors="ignore")
    for name, values in result.data_vars.items():
        if "elasticity" in str(name) or name == "pathways":
            print(f"{values.long_name}:")
            top = ranked(values).to_series()
            remarks = zero_remarks(study, result, str(name))
            reports.print_table(
                ((key, f"{value: .6f}", remarks.get(key, "")) for key, value in top.items()), "  "
            )
            if values.size > top.size:
                print(f"  … and {values.size - top.size:,} smaller ones; --json gives them all")


def _print_indices(result: "xr.Dataset", as_json: bool) -> None:
    columns = [kind + end for kind in ("first_order", "total") for end in ("", "_low", "_high")]
    rows = list(reports.records(result[columns]))
    if as_json:
        return reports.print_json(rows)
    texts = (
        [f"{value:.3f}" if isinstance(value, float) else value for value in row.values()] for row in rows
    )
    reports.print_table([list(rows[0]), *texts])


COMMANDS = (sensitivity,)
