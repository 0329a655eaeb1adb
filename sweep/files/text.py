"""Read text in whatever encoding and line ends it was saved with."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep import limits
from sweep.errors import InputError, warn
from sweep.files.toml_size import check_toml_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_R_DATA = "this is one of R's own data files; load it in R and save the table with write.csv()"
_COMPRESSED = "this file is compressed; unpack it, or if it is from R, save the table with write.csv()"
_NOT_TEXT = {
    (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0"): _R_DATA,
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): _COMPRESSED,
    (b"\xd0\xcf\x11\xe0",): "old or encrypted Excel files cannot be read; save it as .xlsx or CSV",
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "this is a MATLAB file; save the table with writematrix()",
    (b"\x93NUMPY",): "this is a NumPy file; save the table with numpy.savetxt()",
    (b"PAR1\x15",): "this is a Parquet file; save the table as CSV",
    (b"%PDF-",): "this is a PDF; copy the table into a spreadsheet, and save it as .xlsx or CSV",
}
_BACKSLASHES = (
    "within double quotes a backslash starts an escape, so write a Windows path with forward slashes,"
    ' as "data/F.csv", or in single quotes'
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():  # a pipe or a device could be read for ever
            raise _no_such_file(str(path))
        limits.check(str(path), path.stat().st_size, limit, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check its name and permissions"
        ) from None


def _no_such_file(name: str) -> InputError:
    if re.search(r"[\b\t\n\f\r]", name):  # what TOML makes of "data\table.csv"
        return InputError(f"{name!r}: there is no such file; {_BACKSLASHES}")
    if drive := re.search(r"(?:^|/)([A-Za-z]:/.*)", name):
        return InputError(
            f"{drive[1]}: there is no such file; if this Windows path is of another computer,"
            " copy the file beside the study and give only its name"
        )
    return InputError(f"{name}: there is no such file; check its name and folder")


def _refuse_other_formats(data: bytes, place: str) -> None:
    for starts, message in _NOT_TEXT.items():
        if data.startswith(starts):
            from_r = place.casefold().endswith((".rda", ".rdata", ".rds"))
            raise InputError(f"{place}: {_R_DATA if from_r else message}")


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """Text with \\n for every line end."""
    _refuse_other_formats(data, place)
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
    check_toml_size(text, str(path))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        if re.search(r"Unescaped '\\'|Invalid hex value|Escaped character", str(error)):
            remedy = _BACKSLASHES
        elif odd := [mark for mark in "“”‘’−\xa0" if mark in text]:
            remedy = f"retype {odd[0]!r}, which a word processor may have put there, as plain ASCII"
        else:
            remedy = "text and expressions go in double quotes, and numbers take a decimal point"
        raise InputError(f"{path}: this is not valid TOML: {error}; {remedy}") from None
