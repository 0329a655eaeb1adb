"""The errors and warnings that users see."""

import contextlib
import difflib
import functools
import re
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
Remark = tuple[str, str | None]  # the arguments of `warn`

# A library's warning names one of its own lines, or the line of ours that called it.
_NOT_THE_USERS = re.compile(r"(sweep|solvers|numpy|scipy|matplotlib|openpyxl)(\.|$)")
# Deprecations are left alone, so that the tests fail on them.
_SILENCED = [("ignore", None, category, _NOT_THE_USERS, 0) for category in (RuntimeWarning, UserWarning)]


class InputError(ValueError):
    """Bad input. The message names the place and the remedy, and nothing has been changed."""


class DamageError(InputError):
    """A stored file is not what was written."""


class RunError(RuntimeError):
    """Valid work that could not be finished."""


class StudyWarning(UserWarning):
    """Something in a study or its results that its author should look at."""


@contextlib.contextmanager
def optional_unless_damaged() -> Iterator[None]:
    """For a step that a cube may lack the inputs of. Damage that it meets is still reported."""
    try:
        yield
    except DamageError:
        raise
    except InputError:
        pass


@dataclass(frozen=True)
class _Call:
    """A call by the user that has not returned yet."""

    frame: FrameType
    seen: dict[Hashable, object] = field(default_factory=dict)
    collected: list[Remark] | None = None  # on a worker, where nobody would see a warning


_call: ContextVar[_Call | None] = ContextVar("call", default=None)


def entry_point(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that users call. Within it each warning is given once, and none of a library."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if _call.get() is not None:
            return function(*args, **kwargs)
        # Not `catch_warnings`, which leaves the wrong filters behind if calls on two threads overlap.
        filters: list[object] = warnings.filters  # type: ignore[assignment]
        filters[:0] = _SILENCED
        token = _call.set(_Call(_users_frame()))
        try:
            return function(*args, **kwargs)
        finally:
            _call.reset(token)
            for silenced in _SILENCED:
                if silenced in filters:
                    filters.remove(silenced)

    return call


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[Remark]]:
    """Keep the warnings in a list, for a worker to send to the caller."""
    remarks: list[Remark] = []
    token = _call.set(_Call(sys._getframe(), collected=remarks))
    try:
        yield remarks
    finally:
        _call.reset(token)


def _users_frame() -> FrameType:
    """The nearest caller outside this package and its libraries."""
    frame = sys._getframe()
    while frame.f_back is not None and _NOT_THE_USERS.match(str(frame.f_globals.get("__name__"))):
        frame = frame.f_back
    return frame


def is_first(key: Hashable) -> bool:
    """Whether `key` comes up for the first time within the user's present call."""
    call, mine = _call.get(), object()
    return call is None or call.seen.setdefault(key, mine) is mine  # one step, so that threads cannot tie


def warn(message: str, topic: str | None = None) -> None:
    """Warn at the user's own line. Of messages with one `topic`, a call gives only the first.

    It works in the blocks of a job too, wherever they run.
    """
    if is_first(topic or message):
        call = _call.get()
        if call is not None and call.collected is not None:
            return call.collected.append((message, topic))
        frame = _users_frame() if call is None else call.frame
        module = str(frame.f_globals.get("__name__"))
        shown = frame.f_globals.setdefault("__warningregistry__", {})
        warnings.warn_explicit(message, StudyWarning, frame.f_code.co_filename, frame.f_lineno, module, shown)


def listing(names: Iterable[object], most: int = 12) -> str:
    texts = [str(name).replace("\n", " ") for name in names]
    return ", ".join(texts[:most]) + (f", … ({len(texts)} in all)" if len(texts) > most else "")


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def shorten(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "…"


def unknown(place: str, kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one."""
    known = list(known)
    folded = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).casefold()[:100], folded, 1)
    if nearest:
        remedy = f"did you mean '{folded[nearest[0]]}'?"
    else:
        remedy = f"choose from {listing(known, 25)}" if known else "there are none"
    return InputError(f"{place}: unknown {kind} {shorten(str(name))}; {remedy}")
