"""What the text of one cell means."""

import re
import unicodedata

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>"}
# No two parts can match the same digits, which would make a long cell take minutes.
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
TYPOGRAPHY = str.maketrans("−–‐﹣－", "-----", "\u200b\ufeff")
PADDING = " \t\n\xa0\u202f\u200b\ufeff"


def fold(name: str) -> str:
    """A name without what R and spreadsheets change: case, accents' encoding, spaces and dots."""
    return re.sub(r"[\s._]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell if cell.isascii() else cell.translate(TYPOGRAPHY)))
