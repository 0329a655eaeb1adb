"""The rates of [model.ages] from life tables, which may start at age 0 and give p(x), q(x) or l(x)."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from sweep import limits
from sweep.errors import InputError, listing, warn
from sweep.files.records import Records, records
from sweep.files.tables import Row, Table, fold, is_missing, is_number

RATES = ("fecundity", "survival")

# Headings, as `_symbol` spells them.
_SHARES_ALIVE = {"lx", "l"}
_NUMBERS_ALIVE = {"nx", "ax", "alive", "numberalive"}
_LOOSELY_ALIVE = {"survivorship", "survivors", "cumulativesurvival"}  # also said of survival over one step
_MORTALITY = {"qx", "q", "mortality"}
_SURVIVAL = {"px", "p", "gx"}
_OTHER_RATES = {"mx", "m", "bx", "fx", "f", "dx", "ex", "kx", "sx", "vx", "lxmx", "xlxmx", *RATES}
_ROW_NUMBERS = {"", "unnamed0", "index", "row", "id", "no", "nr"}
_AGE_WORD = re.compile(r"\b(ages?|âge|alter|edad|idade|età|leeftijd|ålder|alder|wiek)(class|group|klasse)?\b")
_AGE_CLASS = re.compile(r"(\d{1,6})\s*(?:\+|(?:-|–|—|to)\s*<?\d+|y|yrs?|years?)")  # 3+, 0-1, 2 yr
_DASHES = {"-", "–", "—", "--", "."}  # what printed tables put where a rate has no meaning


@dataclass
class _Schedule:
    """A rate at successive ages."""

    place: str
    rates: list[Any]
    first_age: int | None  # None if nothing says where it starts
    age_heading: str | None = None


def read_life_tables(ages: dict[str, Any], tables: Mapping[str, tuple[Table, str | None]]) -> None:
    """Put lists from one `first_age` into `ages`, for the rates that `tables` gives as a table and column."""
    stated = ages.get("first_age") if type(ages.get("first_age")) is int else None
    schedules = {
        key: _Schedule(f"model.ages.{key}", ages[key], stated)
        for key in RATES
        if isinstance(ages.get(key), list)
    }
    for table, _ in tables.values():
        _check_length(table)
    rate_columns = {fold(column) for _, column in tables.values() if column}
    for key, (table, column) in tables.items():
        schedules[key] = _read(key, records(table, column), column, rate_columns, stated)
    first_age = 0 if stated == 0 else _common_first_age(schedules, ages.get("maturity", 1))
    if first_age is not None:
        ages["first_age"] = first_age
    for key, schedule in schedules.items():
        ages[key] = _starting_at(first_age, key, schedule)
    _settle_empty_cells(ages, {key: schedules[key].place for key in tables})


def is_numeric_series(rate: object) -> bool:
    return isinstance(rate, pd.Series) and rate.dtype.kind in "fiu" and not rate.empty


def series_as_table(series: pd.Series, key: str) -> tuple[Table, str]:
    """A column of a data frame is read as in a file: by its name, and by its index if that has a name."""
    place, heading = f"model.ages.{key}", series.name if isinstance(series.name, str) and series.name else key
    limits.check(place, len(series) - 1, limits.STAGES, "ages")
    columns = {series.index.name: series.index} if isinstance(series.index.name, str) else {}
    columns[heading] = series.to_numpy(float, na_value=math.nan)
    lines = [list(columns), *zip(*columns.values(), strict=True)]
    rows = [Row(line, [str(cell) or "NA" for cell in cells]) for line, cells in enumerate(lines)]
    return Table(place, rows, "", "."), heading


def _check_length(table: Table) -> None:
    """Refuse a long table before it is parsed whole. The spare rows allow for a title and comments."""
    if len(table.head(3 * limits.STAGES)) > 2 * limits.STAGES:
        raise limits.exceeded(table.place, limits.STAGES, "ages")


def _read(
    key: str, found: Records, column: str | None, rate_columns: set[str], stated: int | None
) -> _Schedule:
    place, index = found.table.place, found.chosen(column)
    limits.check(place, len(found.rows) - 1, limits.STAGES, "ages")
    heading = found.header[index]
    rates = [_rate(found.table, row, index) for row in found.rows]
    schedule = _Schedule(place, rates, stated)
    age_column = _age_column(found, rate_columns | {fold(heading)}, stated)
    if age_column is not None:
        listed = _ages_in_steps(found, age_column)
        by_age = dict(zip(listed, rates, strict=True))
        schedule = _Schedule(
            place, [by_age[age] for age in sorted(by_age)], min(listed), found.header[age_column]
        )
    if key == "survival":
        _as_survival(schedule, heading)
    elif schedule.first_age is None and _symbol(heading) in ("mx", "bx") and rates[0] == 0:
        warn(
            f"{place}: it has no column of ages, so its first row is not taken for age 0;"
            " add the column, or say where it starts with `first_age`"
        )
    return schedule


def _rate(table: Table, row: Row, column: int) -> float:
    rate = math.nan if row[column] in _DASHES else table.number(row[column], row.line)
    if math.isinf(rate):
        raise InputError(f"{table.place}, line {row.line}: the value is infinite; write a number")
    return rate


def _symbol(heading: str) -> str:
    """l(x), l_x and L.x. are all lx, and so is "Survivorship (lx)"."""
    for word in re.findall(r"\b[a-z][ (\[]*x\b", fold(heading))[:1]:
        if not re.search(r"x\W*m|[*/×·]", fold(heading)):  # a product, such as l(x) m(x)
            return f"{word[0]}x"
    return re.sub(r"\W", "", fold(heading))


def _age(cell: str) -> float:
    """The age at which a row starts; NaN if the cell names none."""
    if is_number(cell):
        return float(cell.replace(",", ".")) if cell.isascii() else math.nan
    if age_class := _AGE_CLASS.fullmatch(cell.casefold()):
        return float(age_class[1])
    return 0.0 if cell.replace(" ", "") == "<1" else math.nan


def _age_column(found: Records, rate_columns: set[str], stated: int | None) -> int | None:
    """The column that is headed as ages, or else the one that counts up from 0 or 1."""
    known_rates = _SHARES_ALIVE | _NUMBERS_ALIVE | _LOOSELY_ALIVE | _MORTALITY | _SURVIVAL | _OTHER_RATES
    columns = {
        index: [_age(row[index]) for row in found.rows]
        for index, title in enumerate(found.header)
        if fold(title) not in rate_columns
        and _symbol(title) not in known_rates
        and index not in found.table.filtered
    }
    for index in columns:
        if fold(found.header[index]) == "age":
            return index
    # A small x only: R heads its row numbers with X.
    headed = [k for k in columns if found.header[k] == "x" or _AGE_WORD.search(fold(found.header[k]))]
    headed = [k for k in headed if len({age for age in columns[k] if not math.isnan(age)}) > 1]
    leftmost = next((k for k, title in enumerate(found.header) if _symbol(title) not in _ROW_NUMBERS), None)
    counting = [k for k, ages in columns.items() if _counts_up(sorted(ages) if k == leftmost else ages)]
    named = [k for k in counting if _symbol(found.header[k]) not in _ROW_NUMBERS]
    whole = [k for k in headed if all(age % 1 == 0 for age in columns[k])]  # unlike a column of mean ages
    candidates = [k for k in headed if k in counting] or whole or named or headed
    if len({columns[k][0] for k in candidates}) > 1:
        agreeing = [k for k in candidates if min(columns[k]) == stated]
        if not agreeing:
            raise InputError(
                f"{found.table.place}: the ages could be in any of the columns"
                f" {listing(found.header[k] for k in candidates)}; call the right one `age`"
            )
        return agreeing[0]
    if not candidates and stated is None and any(columns[k][0] == 0 for k in counting):
        warn(
            f"{found.table.place}: the column that counts from 0 is taken for row numbers, not ages;"
            " if it holds ages, call it `age`, and if not, add first_age = 1"
        )
    return candidates[0] if candidates else None


def _counts_up(ages: list[float]) -> bool:
    """Whether these are 1, 2, 3, …, or rise evenly from 0."""
    if len(ages) < 2 or not 0 < ages[1] < math.inf:
        return False
    start, step = (0, ages[1]) if ages[0] == 0 else (1, 1)
    return all(math.isclose(age, start + row * step) for row, age in enumerate(ages))


def _ages_in_steps(found: Records, column: int) -> list[int]:
    place, heading = found.table.place, found.header[column]
    ages = [_age(row[column]) for row in found.rows]
    for age, row in zip(ages, found.rows, strict=True):
        if not 0 <= age < math.inf:
            what = "is missing" if is_missing(row[column]) else "must be a number from 0"
            raise InputError(f"{place}, line {row.line}: the age under `{heading}` {what}; mend it")
        if ages.count(age) > 1:
            raise InputError(
                f"{place}, line {row.line}: the age {age:g} occurs twice; keep one row,"
                " or pick one life table with `where` beside `file`"
            )
        if row[column].endswith("+"):
            warn(
                f"{place}, line {row.line}: nobody stays in the class {row[column]};"
                " add a row for each later age"
            )
    ordered = sorted(ages)
    step = ordered[1] - ordered[0] if len(ages) > 1 else 1
    first = round(min(ordered[0] / step, limits.STAGES))
    if not all(math.isclose(age, (first + row) * step) for row, age in enumerate(ordered)):
        raise InputError(
            f"{place}: the ages under `{heading}` ({listing(f'{age:g}' for age in ordered)}) must rise by one"
            " time step, as 0, 1, 2, … do; give each age a row"
        )
    if step != 1:
        warn(
            f"{place}: its ages rise by {step:g}, which is one time step;"
            " `lifespan` and all results count steps"
        )
    return [round(age / step) for age in ages]


def _as_survival(schedule: _Schedule, heading: str) -> None:
    """Make the rates p(x), the chance to live from age x to x + 1."""
    symbol, rates = _symbol(heading), schedule.rates
    falls = len(rates) > 2 and rates[0] > 0 and not any(later > now for now, later in pairwise(rates))
    if symbol in _SHARES_ALIVE:
        _check_newborns(schedule, heading)
        _from_survivorship(schedule, heading)
    elif symbol in _NUMBERS_ALIVE or (symbol in _LOOSELY_ALIVE and rates[0] >= 1 and falls):
        _from_survivorship(schedule, heading)
    elif symbol in _MORTALITY:
        schedule.rates = [1 - rate for rate in rates]
    elif (
        symbol not in _SURVIVAL
        and falls
        and len(set(rates)) > 1
        and (rates[0] >= 1 or symbol in _LOOSELY_ALIVE)
    ):
        doubt = (
            f"{schedule.place}: `{heading}` falls from {rates[0]:g} as survivorship from birth does;"
            " call it `lx` if it is that, or `px` if it is survival to the next age"
        )
        if schedule.first_age == 0 and rates[0] >= 1:
            raise InputError(doubt)
        warn(f"{doubt}, as which it is read")


def _check_newborns(schedule: _Schedule, heading: str) -> None:
    """l(x) is 1 for newborns, or a round number such as 1000. A table from age 1 may leave them out."""
    first = schedule.rates[0]
    if schedule.first_age == 1 and first < 1:
        schedule.first_age, schedule.rates = 0, [1.0, *schedule.rates]
    elif schedule.first_age == 0 and first < 1:
        raise InputError(
            f"{schedule.place}: the survivorship `{heading}` must be 1 at age 0, not {first:g};"
            " mend it, or call the column `px` if it is survival to the next age"
        )
    elif schedule.first_age == 1 and math.log10(first) % 1 > 0:
        warn(
            f"{schedule.place}: the {first:g} that `{heading}` has at age 1 are taken for all that were born;"
            " if more were, add a row for age 0"
        )


def _from_survivorship(schedule: _Schedule, heading: str) -> None:
    """p(x) = l(x + 1) / l(x)."""
    alive = schedule.rates
    if schedule.first_age is None:
        raise InputError(
            f"{schedule.place}: `{heading}` is survivorship, but nothing says at which age it starts;"
            " add a column `age`, or `first_age` under [model.ages]"
        )
    for age, (now, later) in enumerate(pairwise(alive), schedule.first_age + 1):
        if later > now or later < 0:
            raise InputError(
                f"{schedule.place}: the survivorship `{heading}` rises or is negative at age {age};"
                " mend it, or call the column `px` if it is survival to the next age"
            )
    schedule.rates = [later / now if now else 0.0 for now, later in pairwise(alive)]


def _common_first_age(schedules: Mapping[str, _Schedule], maturity: object) -> int | None:
    starts = [schedule.first_age for schedule in schedules.values() if schedule.first_age is not None]
    if not starts:
        return None
    births, survival = schedules.get("fecundity"), schedules.get("survival")
    # A bare list of fecundities may start at `maturity`, which only its length tells.
    may_start_later = births and births.first_age is None and maturity != 1
    if may_start_later and survival and survival.first_age == 1 and fold(survival.age_heading or "") != "age":
        return None
    return min(*starts, 1)


def _starting_at(first_age: int | None, key: str, schedule: _Schedule) -> list[Any]:
    if first_age == 0 and schedule.first_age is None:
        raise InputError(
            f"{schedule.place}: the life table starts at age 0, but nothing says where `{key}` starts;"
            " give its age as `first_age` under [model.ages]"
        )
    if first_age is None or schedule.first_age is None:
        return schedule.rates
    unlisted = min(schedule.first_age - first_age, limits.STAGES)
    if unlisted and key == "survival":
        raise InputError(
            f"{schedule.place}: survival starts at age {schedule.first_age},"
            f" but is needed from age {first_age};"
            " add the earlier ages"
        )
    return [0.0] * unlisted + schedule.rates


def _settle_empty_cells(ages: dict[str, Any], places: Mapping[str, str]) -> None:
    """Life tables leave open the last survival, newborns' births, and ages that nobody reaches."""
    first_age = ages["first_age"] if type(ages.get("first_age")) is int else 1
    survival = ages["survival"] if isinstance(ages.get("survival"), list) else []
    if "survival" in places and survival and math.isnan(survival[-1]):
        survival.pop()
    last_reached = survival.index(0) if 0 in survival and "first_age" in ages else math.inf
    for key, place in places.items():
        for row, rate in enumerate(ages[key]):
            if not math.isnan(rate):
                continue
            if row <= last_reached and (key, first_age + row) != ("fecundity", 0):
                raise InputError(
                    f"{place}: the {key} at age {first_age + row} is empty or missing;"
                    " write a number, or 0 for none"
                )
            ages[key][row] = 0.0
