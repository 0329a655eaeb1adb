"""The command that simulates a front."""

from typing import Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import announce, default_output, result_and_figure


def simulate(
    study: arg.Study,
    fixed: arg.Set = None,
    steps: Annotated[int | None, typer.Option("--steps", help="How many time steps.")] = None,
    spacing: Annotated[float | None, typer.Option("--spacing", help="The distance between nodes.")] = None,
    ahead: Annotated[
        float | None, typer.Option("--ahead", help="How far the domain reaches beyond the front.")
    ] = None,
    space: Annotated[
        str | None, typer.Option("--space", metavar="line|lattice", help="Where to simulate.")
    ] = None,
    out: arg.Out = None,
    no_plot: arg.NoPlot = False,
    overwrite: arg.Overwrite = False,
    as_json: arg.Json = False,
) -> None:
    """Simulate the nonlinear model, and compare its front with the prediction."""
    import sweep

    loaded = arg.loaded(study, fixed)
    path, figure = result_and_figure(
        out or default_output(loaded, "_front"), loaded, overwrite, no_plot, None if out else "simulate"
    )
    result = sweep.simulate(
        loaded, steps=steps, spacing=spacing, ahead=ahead, space=space, out=path, overwrite=overwrite
    )
    groups = {
        "speeds": [name for name in ("c_simulated", "c_simulated_error", "c_star") if name in result],
        "fractions": ["share_simulated", "share_predicted"],
        "wake": ["wake"],
    }
    found = {key: list(reports.records(result[names])) for key, names in groups.items() if names[0] in result}
    if as_json:
        reports.print_json(found)
    for key, rows in {}.items() if as_json else found.items():
        if len(rows) <= 12:
            print(f"{key}:")
            reports.print_records(rows, len(rows), "  ")
    if figure:
        sweep.plot(result, figure)
    announce(path, figure)


COMMANDS = (simulate,)
