"""The `sweep` command. Commands import what they need when they run, so that help is quick."""

import contextlib
import gc
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence

import typer

from sweep.cli import answers, archives, comparison, reading, sensitivity, simulation, studies
from sweep.cli.flags import in_flags
from sweep.errors import InputError, RunError, StudyWarning, entry_point

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for module in (studies, answers, reading, sensitivity, comparison, simulation, archives):
    for command in module.COMMANDS:
        app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        from sweep.versions import package_version

        print(f"spreadsweep {package_version()}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_version, help="Show the version."),
) -> None:
    """Map how fast a population spreads, and where it stalls. To begin: sweep run otter"""


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up each time, because a progress bar replaces it.
        print(in_flags(record.getMessage(), ()), file=sys.stderr)


@contextlib.contextmanager
def _talking(arguments: Sequence[str]) -> Iterator[None]:
    """Show progress notes, and warnings, on standard error."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        print(f"warning: {in_flags(str(message), arguments)}", file=sys.stderr)

    handler, loggers = _ToStandardError(), [logging.getLogger(name) for name in ("sweep", "solvers")]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", StudyWarning)
            warnings.showwarning = show
            yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


def execute(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    status, message = 0, None
    try:
        with _talking(arguments):
            entry_point(app)(arguments, prog_name="sweep")
    except SystemExit as stop:
        status = int(stop.code or 0)
        if status == 130:  # how typer reports an interrupt
            status, message = 1, "interrupted; the same command carries on from what was saved"
    except InputError as error:
        status, message = 2, str(error)
    except RunError as error:
        status, message = 1, str(error)
    except MemoryError:
        status, message = 1, "out of memory; use fewer workers, or a smaller selection"
    except Exception as error:
        if os.environ.get("SWEEP_TRACEBACK"):
            raise
        status, message = (
            1,
            f"unexpected {type(error).__name__}: {error}; set SWEEP_TRACEBACK=1 for the details",
        )
    if message:
        print(f"error: {in_flags(message, arguments)}", file=sys.stderr)
    return status


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's wall time acts like Ctrl-C
    # Imports make many objects and little garbage; searching them over and over slows a short run.
    gc.set_threshold(5000, 50, 100)
    status = execute()
    gc.freeze()
    sys.exit(status)
