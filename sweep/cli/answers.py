"""Commands that work through a whole grid, of a cube or a study, and keep only the answer."""

import sys
from typing import Annotated

import typer

from sweep.cli import arguments as arg
from sweep.cli import reports
from sweep.cli.outputs import announce
from sweep.errors import InputError


def _band(interval: float) -> list[float]:
    return [round(0.5 + side * interval / 2, 12) for side in (-1, 0, 1)]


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
    over: arg.Over = None,
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    as_json: arg.Json = False,
) -> None:
    """Find every crossing of a level, by default the stall, for all combinations of the other axes.

    -o writes CSV or netCDF, and lets the same command carry on after an interruption.
    """
    import sweep
    from sweep.analysis.answer_files import AnswerFile
    from sweep.analysis.questions import Asker
    from sweep.analysis.thresholds import find_thresholds
    from sweep.analysis.views import with_changes

    if interval is not None and not 0 < interval < 1:
        raise InputError("--interval: give a share between 0 and 1, such as 0.95")
    data = with_changes(source, arg.axes(grid), arg.assignments(fixed, "--set"), None)
    file, summary = AnswerFile(out, data), None
    # As in `sweep.threshold`, but what is saved may be the summary.
    with Asker(workers, arg.client(workers, scheduler, cluster), progress=True, out=file.path) as asker:
        crossings = find_thresholds(asker, data, along, arg.assignments(at, "--at"), of, level)
        if interval or over:
            summary = sweep.summarize(crossings, over=arg.names(over), quantiles=_band(interval or 0.95))
        file.save_thresholds(crossings.to_dataset() if summary is None else summary, str(crossings.name))
    announce(out)
    if as_json:
        reports.print_json(
            list(reports.crossing_records(crossings, False) if summary is None else reports.records(summary))
        )
    elif summary is not None and not out:
        reports.print_records(reports.records(summary), summary["scenarios"].size)
    elif not out:
        reports.print_crossings(crossings)


def contour(
    source: arg.Source,
    x: arg.X = None,
    y: arg.Y = None,
    at: arg.At = None,
    of: arg.Of = None,
    level: arg.Level = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    as_json: arg.Json = False,
) -> None:
    """Give the lines of a level, by default the stall, as CSV.

    With -o, the same command carries on after an interruption.
    """
    import sweep
    from sweep.analysis.exporting import write_csv

    lines = sweep.contour(
        source,
        x=x,
        y=y,
        at=arg.assignments(at, "--at"),
        of=of,
        level=level,
        grid=arg.axes(grid),
        set=arg.assignments(fixed, "--set"),
        out=out,
        workers=workers,
        client=arg.client(workers, scheduler, cluster),
        progress=True,
    )
    announce(out)
    if as_json:
        reports.print_json(list(reports.records(lines)))
    elif not out:
        write_csv(lines, sys.stdout)


def summarize(
    source: arg.Source,
    over: arg.Over = None,
    interval: Annotated[
        float, typer.Option("--interval", help="The share between the outer quantiles.")
    ] = 0.95,
    outputs: arg.Outputs = None,
    at: arg.At = None,
    fixed: arg.Set = None,
    grid: arg.Grid = None,
    out: arg.Out = None,
    workers: arg.Workers = None,
    scheduler: arg.Scheduler = None,
    cluster: arg.Cluster = None,
    as_json: arg.Json = False,
) -> None:
    """Give quantiles and the probability of spread over the samples of a cube or a study.

    -o writes CSV or netCDF, and lets the same command carry on after an interruption.
    """
    import sweep

    if not 0 < interval <= 1:
        raise InputError("--interval: give a share between 0 and 1, such as 0.95")
    summary = sweep.summarize(
        source,
        over=arg.names(over),
        quantiles=_band(interval),
        outputs=arg.names(outputs),
        at=arg.assignments(at, "--at"),
        grid=arg.axes(grid),
        set=arg.assignments(fixed, "--set"),
        out=out,
        workers=workers,
        client=arg.client(workers, scheduler, cluster),
        progress=True,
    )
    announce(out)
    if as_json:
        reports.print_json(list(reports.records(summary)))
    elif not out and summary["scenarios"].ndim:
        reports.print_records(reports.records(summary), summary["scenarios"].size)
    elif not out:
        reports.print_table(next(iter(reports.records(summary))).items())


COMMANDS = (threshold, contour, summarize)
