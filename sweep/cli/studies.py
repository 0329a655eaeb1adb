"""Commands that take a study."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import default_output
from sweep.errors import InputError, RunError, counted, listing, warn

if TYPE_CHECKING:
    from sweep.analysis.checking import Checked
    from sweep.analysis.kernels import KernelFigures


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
    part: Annotated[
        str | None, typer.Option("--part", metavar="K/N", help="Solve only the Kth of N shares.")
    ] = None,
) -> None:
    """Compute a study's cube, its thresholds and an overview figure.

    The same command again carries on after an interruption. An output NAME.zarr is a Zarr cube, which a
    cluster's workers write themselves. After all parts, the command without --part finishes the cube.
    """
    import sweep
    from sweep.files.writing import check_output
    from sweep.store.description import describe
    from sweep.store.own_files import free_figure_name

    share = None if part is None else _share(part)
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
        part=share,
    ) as cube:
        if share:
            return print(f"part {share[0]} of {share[1]} is saved; `sweep info {path}` shows what is left")
        reports.print_description(describe(cube, untouched=True), provenance=False)
        print(f"cube: {path}")
        for wanted in loaded.spec.thresholds:
            try:
                crossings = sweep.threshold(
                    cube,
                    wanted.along,
                    at=wanted.at,
                    of=wanted.of,
                    level=wanted.level,
                    workers=workers,
                    progress=True,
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


def _share(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not found:
        raise InputError(f"--part {text}: write it as K/N, such as 3/8 for the third of eight parts")
    return int(found[1]), int(found[2])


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
    import sweep

    loaded = arg.loaded(study, fixed, grid, outputs)
    _print_check(sweep.check(loaded), loaded.spec.distance_unit)


def _print_check(found: "Checked", distance_unit: str) -> None:
    from sweep.cells.preflight import in_units

    axes = " × ".join(f"{name} {length:,}" for name, length in found["axes"].items())
    print(f"{reports.heading(found['title'])}\n  cells: {found['cells']:,}{f' ({axes})' * bool(axes)}")
    print(f"  outputs: {', '.join(found['outputs'])}")
    cube, peak = in_units(found["cube_bytes"]), in_units(found["peak_bytes"])
    print(f"  disk: {cube} for the cube, at most {peak} during the run")
    for name, dims in found["arrays"].items():
        print(f"  {name}: an array over {listing(dims)}")
    for axis, matches in found["draws"].items():
        drawn = (
            name if name == title else f"{name} from {title}" for name, title in matches["columns"].items()
        )
        fixed = f"; fixed at their values: {listing(matches['fixed'])}" if matches["fixed"] else ""
        print(f"  {axis}: {', '.join(drawn)}{fixed}")
    if found["environments"]:
        print(f"  environments: {found['environments']}")
    print(f"  births: {listing(found['births']) or 'nothing'}")
    for place, entries in found["moved"].items():
        print(f"  moved by {place}: {listing(entries) or 'nothing'}")
    for kernel in found["kernels"]:
        print(f"  distances of {kernel['place']}, {kernel['kernel']}: {_distances(kernel, distance_unit)}")
    seconds = found["seconds"]
    unit, length = ("s", 1) if seconds < 100 else ("min", 60) if seconds < 6000 else ("h", 3600)
    time = f"{_rounded(seconds / length, 2):,g} {unit}"
    print(f"  time: about {time} on one core, judging by {counted(found['cells_tried'], 'cell')}")


def _distances(kernel: "KernelFigures", unit: str) -> str:
    if kernel["problem"]:
        return f"invalid at the parameters' values: {kernel['problem']}"
    figures = {"mean": kernel["mean"], "median": kernel["median"], "99th percentile": kernel["percentile_99"]}
    texts = (f"{name} {_rounded(value, kernel['digits']):g} {unit}" for name, value in figures.items())
    return ", ".join(text.strip() for text in texts)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def examples() -> None:
    """List the bundled example studies."""
    import sweep

    reports.print_table(sweep.examples().items())


def init(
    example: Annotated[str, typer.Argument(help="The example to start from.")] = "otter",
    target: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="Default: EXAMPLE.toml.")] = None,
    out: arg.Out = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Copy an example, with its data files, to edit."""
    import sweep

    for copy in sweep.init(example, out or target, overwrite=overwrite):
        print(copy)


COMMANDS = (run, solve, check, examples, init)
