"""Commands that take a study."""

import itertools
import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import default_output
from sweep.errors import InputError, RunError, listing, unknown, warn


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
    from sweep.store.description import describe
    from sweep.store.own_files import free_figure_name

    loaded = arg.loaded(study, fixed, grid, outputs)
    path = out or default_output(loaded)
    figure = None if no_plot else check_output(path).with_suffix(".png")
    if figure and figure.name.lower() == path.name.lower():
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
            figure = free_figure_name(figure)
            try:
                sweep.plot(cube, figure)
            except InputError as error:
                raise RunError(f"the cube is complete, but its figure failed: {error}") from None
            print(f"figure: {figure}")


def solve(
    study: arg.Study, fixed: arg.Set = None, outputs: arg.Outputs = None, as_json: arg.Json = False
) -> None:
    """Solve one scenario, at the parameters' values."""
    import sweep

    cube = sweep.solve(arg.loaded(study, fixed, None, outputs))
    reports.print_json(reports.scenario(cube)) if as_json else reports.print_scenario(cube)


def check(
    study: arg.Study, fixed: arg.Set = None, grid: arg.Grid = None, outputs: arg.Outputs = None
) -> None:
    """Validate a study, and estimate its cells, time and disk."""
    from sweep.analysis.kernels import describe, shown_kernels
    from sweep.analysis.views import View
    from sweep.cells.notes import warn_of_mesh, warn_of_notes, warn_of_sample
    from sweep.cells.preflight import check_study, trial_run
    from sweep.cubes.to_file import check_disk

    loaded = arg.loaded(study, fixed, grid, outputs)
    check_study(loaded)
    disk = check_disk(loaded, Path())
    axes = " × ".join(f"{name} {len(axis):,}" for name, axis in loaded.grid.axes.items())
    print(f"{loaded.title}\n  cells: {loaded.grid.size:,}{f' ({axes})' * bool(axes)}")
    print(f"  outputs: {', '.join(loaded.outputs)}\n  disk: {disk}")
    for name, array in loaded.parameters.arrays.items():
        print(f"  {name}: an array over {listing(array.dims)}")
    for name, entry in loaded.entries().items():
        if loaded.written.axes[name].kind == "draws":
            print(f"  {name}: {_matched(loaded, name, entry.get('columns', {}))}")
    if loaded.recipe.environments:
        print(f"  environments: {loaded.recipe.environments}")
    built = loaded.typical
    labels = built.cycle.entry_labels()
    groups = {"births": built.cycle.entries.birth}
    groups |= {f"moved by {rule.place}": rule.picked for rule in built.members.dispersal}
    for title, mask in groups.items():
        print(f"  {title}: {listing(itertools.compress(labels, mask)) or 'nothing'}")
    for kernel in shown_kernels(View.of(loaded, quiet=True)):
        print(f"  distances of {kernel.rule.place}, {describe(kernel, loaded.spec.distance_unit)}")
    seconds, cells, notes = trial_run(loaded)
    unit, length = ("s", 1) if seconds < 100 else ("min", 60) if seconds < 6000 else ("h", 3600)
    print(
        f"  time: about {float(f'{seconds / length:.2g}'):,g} {unit} on one core, judging by {cells:,} cells"
    )
    warn_of_mesh(loaded, loaded.grid)
    warn_of_notes(notes, cells, tried=True)
    warn_of_sample(loaded, loaded.grid)


def _matched(study: Any, axis: str, headings: dict[str, str]) -> str:
    """The parameters that a table of draws gives, and those of the model that keep one value."""
    drawn = [
        name if headings.get(name, name) == name else f"{name} from {headings[name]}"
        for name in study.written.axes[axis].parameters
    ]
    numbers = [name for name, formula in study.parameters.formulas.items() if not formula.names]
    numbers = [name for name in numbers if name not in study.parameters.timed]
    fixed = [name for name in numbers if name in study.recipe.used and name not in study.varied]
    return ", ".join(drawn) + (f"; fixed at their values: {listing(fixed)}" if fixed else "")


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


COMMANDS = (run, solve, check, examples, init)
