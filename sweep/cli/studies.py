"""Commands that take a study."""

import logging
import math
import shutil
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.errors import InputError, RunError, unknown, warn

log = logging.getLogger("sweep")


def run(
    study: arg.Study,
    out: arg.Out = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    outputs: arg.Outputs = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    no_plot: arg.NoPlot = False,
    overwrite: arg.Overwrite = False,
    compress: Annotated[bool, typer.Option("--compress", help="Compress the cube, which is slower.")] = False,
    float32: Annotated[
        bool, typer.Option("--float32", help="Store outputs with 7 digits, in half the space.")
    ] = False,
) -> None:
    """Compute a study's cube, its thresholds and an overview figure.

    The same command again carries on after an interruption.
    """
    import sweep
    from sweep.files.writing import check_output
    from sweep.store.summary import describe

    loaded = arg.loaded(study, fixed, grid, outputs)
    path = out or _default_output(loaded, "")
    figure = None if no_plot else check_output(check_output(path).with_suffix(".png"))
    if figure and figure.name == path.name:
        raise InputError(f"{path}: this is the name of the figure; give the cube one that ends in .nc")
    client = arg.client(workers, scheduler, cluster)
    with sweep.run(
        loaded,
        out=path,
        workers=workers,
        client=client,
        overwrite=overwrite,
        compress=compress,
        float32=float32,
        progress=True,
    ) as cube:
        reports.print_description(describe(cube), provenance=False)
        print(f"cube: {path}")
        for wanted in loaded.spec.thresholds:
            try:
                crossings = sweep.threshold(
                    cube, wanted.along, at=wanted.at, of=wanted.of, level=wanted.level
                )
            except InputError as error:  # such as after --set has dropped its axis
                warn(f"no threshold along {wanted.along}: {error}")
                continue
            what = "stall" if wanted.of is None else f"{crossings.attrs['of']} = {crossings.attrs['level']:g}"
            print(f"{what} along {crossings.name}:")
            reports.print_crossings(crossings, "  ")
        if figure:
            try:
                sweep.plot(cube, figure)
            except InputError as error:
                raise RunError(f"the cube is complete, but its figure failed: {error}") from None
            print(f"figure: {figure}")


def _default_output(study: Any, tag: str) -> Path:
    path = Path(f"{study.name}{tag}.nc")
    is_input = path.exists() and any(path.samefile(source) for source in study.files)
    return Path(f"{study.name}{tag}_again.nc") if is_input else path


def _one_scenario(study: Any, outputs: list[str] | None = None) -> Any:
    import sweep
    from sweep.compute.cells import only_solution
    from sweep.studies.study import Study

    only_solution(study, {})
    return sweep.run(
        Study(study.document | {"grid": {}, "thresholds": []}, study.name, study.files), outputs=outputs
    )


def solve(
    study: arg.Study, fixed: arg.Set = None, outputs: arg.Outputs = None, as_json: arg.Json = False
) -> None:
    """Solve one scenario, at the parameters' values."""
    cube = _one_scenario(arg.loaded(study, fixed, None, outputs))
    reports.print_json(reports.scenario(cube)) if as_json else reports.print_scenario(cube)


def check(
    study: arg.Study, fixed: arg.Set = None, grid: arg.Grid = None, outputs: arg.Outputs = None
) -> None:
    """Validate a study, and estimate its cells, time and disk."""
    from sweep.compute.blocks import shape_of
    from sweep.compute.cells import solve_points
    from sweep.compute.jobs import Job
    from sweep.compute.preflight import check_study
    from sweep.runs.to_file import check_disk

    loaded = arg.loaded(study, fixed, grid, outputs)
    check_study(loaded)
    job, cells = Job(loaded), loaded.grid.size
    axes = " × ".join(
        f"{name} {length:,}" for name, length in zip(loaded.grid.dims, loaded.grid.shape, strict=True)
    )
    print(
        f"{loaded.title}\n  cells: {cells:,}{f' ({axes})' * bool(axes)}\n  outputs:"
        f" {', '.join(loaded.outputs)}"
    )
    print(f"  disk: {check_disk(loaded, Path())}")
    sample = loaded.grid.scatter(max(math.prod(shape_of(job.blocks[0])) // 8, 1))
    count = sample[0].size if sample else 1
    for _ in range(2):  # the first time may compile
        start = time.perf_counter()
        notes = solve_points(loaded, loaded.grid.points(sample), count, loaded.outputs).notes
    seconds = (time.perf_counter() - start) * cells / count
    duration = (
        f"{seconds:.2g} s"
        if seconds < 100
        else f"{seconds / 60:.0f} min"
        if seconds < 6000
        else f"{seconds / 3600:,.0f} h"
    )
    print(f"  time: about {duration} on one core, judging by {count:,} cells")
    for text, found in notes.items():
        warn(f"{text} (in {found:,} of {count:,} cells tried)")


def examples() -> None:
    """List the bundled example studies."""
    from sweep.studies import examples

    reports.print_table((name, examples.title(path)) for name, path in examples.paths().items())


def init(
    example: Annotated[str, typer.Argument(help="The example to start from.")] = "otter",
    target: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Default: EXAMPLE.toml.")] = None,
    out: arg.Out = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Copy an example, with its data files, to edit."""
    from sweep.files.writing import check_output, replacing
    from sweep.studies import examples

    bundled = examples.paths()
    if example not in bundled:
        raise unknown("init", "example", example, bundled)
    path = out or target or Path()
    path = path / bundled[example].name if path.is_dir() else path
    copies = {path: bundled[example]} | {
        path.parent / data.name: data for data in examples.data_files(bundled[example])
    }
    for copy, original in copies.items():
        check_output(copy, inputs=[original])
        if copy.exists() and not overwrite and (copy == path or copy.read_bytes() != original.read_bytes()):
            raise InputError(f"{copy}: it exists; choose another name or folder with -o, or add --overwrite")
    for copy, original in copies.items():
        with replacing(copy) as partial:
            shutil.copyfile(original, partial)
        print(copy)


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
    from sweep.figures import rankings
    from sweep.outputs import DIFFERENTIABLE, output_names

    loaded, names = arg.loaded(study, fixed), output_names(arg.names(outputs) or [], "--outputs")
    path, figure = _new_files(
        out or _default_output(loaded, "_sobol" if sobol else "_sensitivity"),
        loaded,
        overwrite or not (out or sobol),
        no_plot,
    )
    if sobol:
        client = arg.client(workers, scheduler, cluster)
        options = {
            "num": num,
            "seed": seed,
            "count_as_zero": count_as_zero,
            "workers": workers,
            "client": client,
        }
        result = sweep.sobol(
            study, set=arg.assignments(fixed, "--set"), outputs=names, out=path, overwrite=True, **options
        )
        rows = list(
            reports.records(result[[name for name in result.data_vars if "parameter" in result[name].dims]])
        )
        reports.print_json(rows) if as_json else reports.print_table(
            [
                list(rows[0]),
                *([f"{v:.3f}" if isinstance(v, float) else v for v in row.values()] for row in rows),
            ]
        )
        if figure:
            rankings.plot_indices(loaded, result, figure)
    else:
        from sweep.store import netcdf

        if num or seed is not None or count_as_zero:
            raise InputError("--num, --seed and --count-as-zero go with --sobol; add it")
        if not names or not set(names) <= set(DIFFERENTIABLE):
            raise InputError(
                f"--outputs: elasticities exist for {', '.join(DIFFERENTIABLE)}; choose from those"
            )
        prefixes = ["", "entry_"] if loaded.recipe.used - loaded.recipe.structural else ["entry_"]
        derived = [
            f"{prefix}{kind}_{name}"
            for name in names
            for prefix in prefixes
            for kind in ("elasticity", "sensitivity")
        ]
        result = _one_scenario(
            loaded, [*names, *derived, *["pathways"] * bool(loaded.typical.cycle.entries.birth.any())]
        )
        netcdf.write(path, result)
        if as_json:
            reports.print_json(reports.scenario(result))
        for name in (
            []
            if as_json
            else [name for name in result.data_vars if "elasticity" in name or name == "pathways"]
        ):
            top = rankings.ranked(result[name])
            print(result[name].attrs["long_name"] + ":")
            reports.print_table(
                zip(top[top.dims[0]].values, [f"{value: .6f}" for value in top.values], strict=True), "  "
            )
        if flags := reports.scenario(result)["status"]:
            warn(f"this scenario has the flags {', '.join(flags)}")
        if figure:
            rankings.plot_elasticities(loaded, result, figure)
    log.info("Saved %s.", " and ".join(map(str, filter(None, [path, figure]))))


def _new_files(path: Path, study: Any, replace: bool, no_plot: bool) -> tuple[Path, Path | None]:
    """A result's file and its figure's. A name that the command chose itself may hold its last result."""
    from sweep.files.writing import check_output

    path = check_output(path, [".nc"], study.files)
    if path.exists() and not replace:
        raise InputError(f"{path}: it exists; choose another output, or add --overwrite")
    return path, None if no_plot else check_output(path.with_suffix(".png"))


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
    path, figure = _new_files(out or _default_output(loaded, "_front"), loaded, overwrite or not out, no_plot)
    result = sweep.simulate(loaded, steps=steps, spacing=spacing, ahead=ahead, space=space, out=path)
    groups = {
        "speeds": ["c_simulated", "c_star"],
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
        from sweep.figures.waves import plot_front

        plot_front(result, figure)
    log.info("Saved %s.", " and ".join(map(str, filter(None, [path, figure]))))


COMMANDS = (run, solve, check, examples, init, sensitivity, simulate)
