"""Read an integral model's tables of a rate against size, as predicted from a fitted GAM."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from sweep.errors import InputError, listing, warn
from sweep.files.records import records
from sweep.files.tables import Table, fold
from sweep.studies.grammar import schema

# From a reference and its place to the table and the column that it names.
Reader = Callable[[object, str], tuple[Table, str | None]]


def read_size_tables(integral: dict[str, Any], read: Reader) -> None:
    """Replace each reference to a file with its `size` and `value` lists."""
    for holder, key, place in _rates(integral):
        reference = holder.get(key)
        if isinstance(reference, dict) and ("file" in reference or "column" in reference):
            heading = schema.parse(schema.SizeReference, reference, place).size
            table, column = read({name: value for name, value in reference.items() if name != "size"}, place)
            holder[key] = _columns(table, heading, column, place)


def _rates(integral: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, str]]:
    """Wherever a table may stand. What is not shaped as expected is left for validation to name."""
    place = "model.integral"
    for key in ("survival", "fecundity"):
        yield integral, key, f"{place}.{key}"
    helpers, links = integral.get("helpers"), integral.get("links")
    for name in helpers if isinstance(helpers, dict) else ():
        yield integral["helpers"], name, f"{place}.helpers.{name}"
    for number, link in enumerate(links if isinstance(links, list) else (), 1):
        if isinstance(link, dict):
            yield link, "rate", f"{place}.links[{number}].rate"


def _columns(table: Table, heading: str, column: str | None, place: str) -> dict[str, list[float]]:
    found = records(table, column or heading)
    titles = [title for title in found.header if title]
    if fold(heading) not in map(fold, titles):
        raise InputError(
            f"{place}: {table.place} has no column '{heading}';"
            f' name that of the sizes with size = "…", from {listing(titles) or "a header that you add"}'
        )
    if column is None:
        others = [title for title in titles if fold(title) != fold(heading)]
        if len(others) != 1:
            raise InputError(
                f"{place}: choose the rate with `column`, from {listing(others) or 'a new column'}"
            )
        column = others[0]
    rows = list(zip(found.numbers(heading), found.numbers(column), strict=True))
    kept = [row for row in rows if not any(map(math.isnan, row))]
    if len(kept) < len(rows):
        warn(
            f"{place}: dropped {len(rows) - len(kept):,} of {len(rows):,} rows, which lack a size or a value"
        )
    return {"size": [size for size, _ in kept], "value": [value for _, value in kept]}
