"""Read text in whatever encoding and line ends it was saved with."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep import limits
from sweep.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():  # a pipe or a device could be read for ever
            raise InputError(f"{path}: there is no such file; check its name and folder")
        limits.check(str(path), path.stat().st_size, limit, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check its name and permissions"
        ) from None


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """Text with \\n for every line end."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise
            line = data.count(b"\n", 0, error.start) + 1
            # Western text has few accents in a row, and none that happen to be valid UTF-8.
            if not data.decode(errors="ignore").isascii() or re.search(rb"[\x80-\xff]{4}", data):
                raise InputError(
                    f"{place}, line {line}: this is neither UTF-8 nor Windows-1252; save it as UTF-8, or for"
                    ' a table add its code page beside `file`, such as encoding = "cp1251"'
                ) from None
            text = data.decode("cp1252")
            warn(
                f"{place}: line {line} is not UTF-8, so the file was read as Windows-1252."
                " If its letters look wrong, save it as UTF-8"
            )
    except InputError:
        raise
    except (UnicodeError, LookupError, ValueError):
        raise InputError(
            f"{place}: this is not text in {encoding or 'a known encoding'}; save it as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{place}: this is not a text file; save it as UTF-8 text")
    return (
        text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, limits.STUDY_BYTES), str(path))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        reason = "brackets are nested too deeply" if isinstance(error, RecursionError) else error
        if odd := [mark for mark in "“”‘’−\xa0" if mark in text]:
            remedy = f"retype {odd[0]!r}, which a word processor may have put there, as plain ASCII"
        else:
            remedy = "text and expressions go in double quotes, and numbers take a decimal point"
        raise InputError(f"{path}: this is not valid TOML: {reason}; {remedy}") from None
