"""Show how far a job is: as a bar in a terminal or a notebook, and as a few lines in a log file."""

import contextlib
import html
import sys
import threading
import time
from collections.abc import Callable, Iterator

Show = Callable[[int], None]  # takes the number of blocks that are done

_NOTEBOOK_SECONDS = 0.25  # between messages to the browser
_LOG_SECONDS = 10  # a job of few blocks gets a line only after so long
_MANY_BLOCKS = 50


@contextlib.contextmanager
def progress(text: str, total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function that any thread calls when a block is done."""
    if not shown or done == total:
        yield lambda: None
        return
    display = _notebook_bar if _in_notebook() else _terminal_bar if sys.stderr.isatty() else _log_lines
    lock = threading.Lock()
    with display(text, total, done) as show:

        def advance() -> None:
            nonlocal done
            with lock:
                done += 1
                show(done)

        yield advance


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def _notebook_bar(text: str, total: int, done: int) -> Iterator[Show]:
    """Plain HTML, which every front end shows. rich's bar would need ipywidgets."""
    from IPython.display import display

    def bar(done: int) -> dict[str, str]:
        words = f"{text}: {100 * done // total}%"
        return {
            "text/plain": words,
            "text/html": f'<progress value="{done}" max="{total}"></progress> {html.escape(words)}',
        }

    handle, updated = display(bar(done), raw=True, display_id=True), time.monotonic()

    def show(done: int) -> None:
        nonlocal updated
        if done == total or time.monotonic() > updated + _NOTEBOOK_SECONDS:
            handle.update(bar(done), raw=True)
            updated = time.monotonic()

    yield show


@contextlib.contextmanager
def _terminal_bar(text: str, total: int, done: int) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(text, total=total, completed=done)
        yield lambda done: bar.update(task, completed=done)


@contextlib.contextmanager
def _log_lines(text: str, total: int, done: int) -> Iterator[Show]:
    """A line per tenth."""
    tenths, began = 10 * done // total, time.monotonic()

    def show(done: int) -> None:
        nonlocal tenths
        if 10 * done // total > tenths and (total >= _MANY_BLOCKS or time.monotonic() > began + _LOG_SECONDS):
            tenths = 10 * done // total
            print(f"{text}: {10 * tenths}%", file=sys.stderr)

    yield show
