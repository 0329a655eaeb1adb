"""The body of a large table, which pandas parses in pieces on several cores."""

import io
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import pandas as pd

from sweep.errors import InputError
from sweep.private_names import usable_cores

_PIECE_BYTES = 2**22  # larger pieces fall out of the processor's cache
_BYTES_PER_COLUMN = 2**10  # a wide table gets larger pieces, since pandas' work per column is slow
_MOST_THREADS = 4  # each holds a parsed piece in memory
_COMMENT = re.compile(rb'\n *"?#(?![A-Z/0]+[!?]|N/A|NV)[^\n]*')  # but not a spreadsheet's error


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    width: int  # in columns


def body_in_pieces(data: bytes, start: int, layout: Layout, place: str) -> Iterator[pd.DataFrame]:
    """The rows from the byte `start` on, in their order. Few pieces are held at once."""
    data, start = _without_comments(data, start)

    def parse(piece: slice) -> pd.DataFrame:
        try:
            return _parsed(data, piece, layout)
        except pd.errors.ParserError as error:
            before = data.count(b"\n", start, piece.start) - 1  # less the row that `_parsed` adds
            reason = str(error).strip().rpartition("error: ")[2]
            reason = re.sub(r"(?:(?<=line )|(?<=row ))\d+", lambda line: str(int(line[0]) + before), reason)
            raise InputError(f"{place}: below the header, {reason}; mend that row") from None

    threads = min(usable_cores(), _MOST_THREADS)
    ahead: deque[Future[pd.DataFrame]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for piece in _pieces(data, start, max(_PIECE_BYTES, _BYTES_PER_COLUMN * layout.width)):
            ahead.append(pool.submit(parse, piece))
            if len(ahead) > threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def _without_comments(data: bytes, start: int) -> tuple[bytes, int]:
    """pandas would take the # of a cell such as #N/A for a comment, too."""
    if data.find(b"#", start) < 0:
        return data, start
    kept = []
    for comment in _COMMENT.finditer(data, start - 1):
        kept.append(memoryview(data)[start : comment.start()])
        start = max(start, comment.end())
    return b"".join([*kept, memoryview(data)[start:]]), 0


def _pieces(data: bytes, start: int, size: int) -> Iterator[slice]:
    """Whole lines of about `size` bytes, which do not end within a quoted cell."""
    end, quotes = start, 0
    while end < len(data):
        begin, end = end, data.find(b"\n", end + size) + 1 or len(data)
        if data.find(b'"', begin, end) >= 0:  # finding is far quicker than counting
            quotes += data.count(b'"', begin, end)
        if quotes % 2 == 0 or end == len(data):
            yield slice(start, end)
            start = end


def _parsed(data: bytes, piece: slice, layout: Layout) -> pd.DataFrame:
    # pandas refuses a row with too many cells, unless it is the first, which it cuts short.
    first_row = (layout.delimiter.join("0" * layout.width) + "\n").encode()
    text = first_row + memoryview(data)[piece]
    return pd.read_csv(
        io.BytesIO(text),
        sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
        decimal=layout.decimal,
        names=range(layout.width),
        index_col=False,
        skipinitialspace=b" " in text,  # it slows the parser
        low_memory=False,
    ).iloc[1:]
