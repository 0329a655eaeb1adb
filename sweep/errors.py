"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place and the remedy, and nothing has been changed."""


class DamageError(InputError):
    """A stored file is not what was written."""


class RunError(RuntimeError):
    """Valid work that could not be finished."""


class StudyWarning(UserWarning):
    """Something in a study or its results that its author should look at."""


def warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=3)


def listing(names: Iterable[object], most: int = 12) -> str:
    texts = [str(name).replace("\n", " ") for name in names]
    return ", ".join(texts[:most]) + (f", … ({len(texts)} in all)" if len(texts) > most else "")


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
