"""Arguments that several commands share, and the parsing of NAME=VALUE."""

import functools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.jobs.executor import ClientLike
    from sweep.studies.arguments import Axes, AxisLike
    from sweep.studies.study import Study as LoadedStudy

Study = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, a cube, or the name of an example.")
]
Source = Annotated[
    str, typer.Argument(metavar="CUBE|STUDY", help="A cube, a study file, or the name of an example.")
]
Cube = Annotated[Path, typer.Argument(metavar="CUBE", help="A cube made by sweep run.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter and drop its axis.")
]
Grid = Annotated[
    list[str] | None,
    typer.Option("--grid", metavar="NAME=START:STOP:NUM|NAME=A,B,C", help="Add or replace an axis."),
]
At = Annotated[
    list[str] | None, typer.Option("--at", metavar="NAME=VALUE", help="Fix an axis or another parameter.")
]
Outputs = Annotated[
    str | None, typer.Option("--outputs", metavar="A,B", help="Which outputs, such as lambda,R0,c*.")
]
Of = Annotated[str | None, typer.Option("--of", metavar="OUTPUT", help="The output. Default: the stall.")]
Level = Annotated[
    float | None, typer.Option("--level", help="Its level. Default: 1 for lambda and R0, else 0.")
]
X = Annotated[str | None, typer.Option("--x", metavar="NAME", help="The horizontal axis.")]
Over = Annotated[
    str | None, typer.Option("--over", metavar="A,B", help="The axes to summarize over. Default: samples.")
]
Y = Annotated[str | None, typer.Option("--y", metavar="NAME", help="The vertical axis.")]
Out = Annotated[Path | None, typer.Option("--out", "-o", metavar="FILE", help="Where to write the result.")]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="Threads. Default: all cores.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use a running dask cluster.")
]
Cluster = Annotated[
    Path | None, typer.Option("--cluster", metavar="FILE", help="Start a cluster from this TOML file.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Save no figure.")]


def assignments(items: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} {item}: write it as NAME=VALUE")
        if flag != "--grid" and re.fullmatch(r"[-+.\de]+(,[-+.\de]+)+", value):
            raise InputError(f"{flag} {item}: give one value, with a decimal point; for several, use --grid")
        if name in found:
            raise InputError(f"{flag}: '{name}' is given twice; keep one")
        found[name] = value
    return found


def axes(items: list[str] | None) -> "Axes":
    grid: dict[str, AxisLike] = {}
    for name, text in assignments(items, "--grid").items():
        if ":" not in text:
            grid[name] = names(text) or []
            continue
        try:
            start, stop, num = text.split(":")
            grid[name] = {"start": float(start), "stop": float(stop), "num": int(num)}
        except ValueError:
            raise InputError(
                f"--grid {name}={text}: write START:STOP:NUM, where NUM is a whole number of points"
            ) from None
    return grid


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def loaded(
    study: str, fixed: list[str] | None, grid: list[str] | None = None, outputs: str | None = None
) -> "LoadedStudy":
    from sweep.studies.loading import load

    return load(study, set=assignments(fixed, "--set"), grid=axes(grid), outputs=names(outputs))


def client(workers: int | None, scheduler: str | None, cluster: Path | None) -> "ClientLike | None":
    """What `Options.client` takes: the connection is made only once the study has passed its checks."""
    from sweep.jobs import clusters

    if sum(option is not None for option in (workers, scheduler, cluster)) > 1:
        raise InputError("--workers, --scheduler and --cluster exclude each other; keep one")
    if cluster is not None:
        clusters.read_cluster_file(cluster)
        return functools.partial(clusters.started, cluster)
    return None if scheduler is None else functools.partial(clusters.connected, scheduler)
