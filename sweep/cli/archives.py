"""Commands that keep archives of cubes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports

if TYPE_CHECKING:
    import xarray as xr


def _report(cube: "xr.Dataset", path: Path) -> None:
    from sweep.store.description import describe

    with cube:
        reports.print_description(describe(cube), provenance=False)
    print(f"cube: {path}")


def extend(
    cube: arg.Cube,
    grid: Annotated[
        list[str], typer.Option("--grid", metavar="NAME=START:STOP:NUM|NAME=A,B,C", help="Values to add.")
    ],
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Make a larger cube, with more values or a new axis, solving only the new cells."""
    import sweep

    path, client = out or cube.with_name(f"{cube.stem}_extended.nc"), arg.client(workers, scheduler, cluster)
    _report(
        sweep.extend(
            cube, arg.axes(grid), out=path, workers=workers, client=client, overwrite=overwrite, progress=True
        ),
        path,
    )


def merge(
    cubes: Annotated[list[Path], typer.Argument(metavar="CUBE CUBE...", help="Cubes of one model.")],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The joined cube.")],
    fill: Annotated[bool, typer.Option("--fill", help="Solve the cells that no cube holds.")] = False,
    overwrite: arg.Overwrite = False,
) -> None:
    """Join cubes of one model. Conflicts are refused."""
    import sweep

    _report(sweep.merge(cubes, out=out, fill=fill, overwrite=overwrite), out)


def convert(
    cube: arg.Cube,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The copy: NAME.nc or NAME.zarr.")],
    overwrite: arg.Overwrite = False,
) -> None:
    """Copy a cube between netCDF and Zarr."""
    import sweep

    sweep.convert(cube, out, overwrite=overwrite, progress=True).close()
    print(f"cube: {out}")


def verify(
    cube: arg.Cube,
    sample: Annotated[
        int, typer.Option("--sample", metavar="N", help="How many cells to solve again.")
    ] = 200,
    seed: Annotated[int, typer.Option("--seed", help="Which ones.")] = 0,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
) -> None:
    """Check a cube against its checksums and a fresh solve. The exit status is 1 if it fails."""
    import sweep

    client = arg.client(workers, scheduler, cluster)
    found = sweep.verify(cube, sample=sample, seed=seed, workers=workers, client=client, progress=True)
    print(
        f"{cube} is sound: {found['checksums']} checksums match,"
        f" and {found['cells']:,} cells solve to the same values"
    )


COMMANDS = (extend, merge, convert, verify)
