"""The keys of a study file and the type of each, once files have been read into it."""

import math
import types
import typing
from typing import Annotated, Any, Literal, TypeGuard, TypeVar

import pydantic
from pydantic import BeforeValidator, Field, PlainValidator

from sweep import limits
from sweep.errors import InputError, shorten, unknown
from sweep.studies.grammar.python_functions import Function


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


S = TypeVar("S", bound=Section)
Source = float | str | Function  # of an expression


def is_real(value: object) -> TypeGuard[float]:
    return isinstance(value, float) or (type(value) is int and abs(value) < 1e308)


def _quantity(value: object) -> Source:
    if isinstance(value, str | Function) or (is_real(value) and not math.isnan(value)):
        return value
    raise ValueError("must be a number, or an expression in quotes")


def _rate(value: object) -> object:
    return value if isinstance(value, dict) else _quantity(value)


def _choice(value: object) -> Any:
    if isinstance(value, str) or (
        isinstance(value, dict) and [*value] == ["parameter"] and isinstance(value["parameter"], str)
    ):
        return value
    raise ValueError('must be a name in quotes, or { parameter = "name" }')


def _listed(value: object) -> Any:
    return [
        str(item) if type(item) is int else item for item in (value if isinstance(value, list) else [value])
    ]


def _rows(value: object) -> Any:
    if not (isinstance(value, list) and value and all(isinstance(row, list) for row in value)):
        raise ValueError('must be rows in brackets, such as [[0, 1], [0.5, 0]], or { file = "F.csv" }')
    limits.check("a matrix", len(value), limits.STAGES, "stages")
    for number, row in enumerate(value, 1):
        if len(row) != len(value):
            raise ValueError(
                f"must be square: it has {len(value)} rows, but row {number} has {len(row)} entries; mend it"
            )
        others = (entry for entry in row if type(entry) is not float)  # a stack may hold millions
        if not all(is_real(entry) or isinstance(entry, str | Function) for entry in others):
            raise ValueError(f"must hold only numbers and expressions; mend row {number}")
    return value


def _per_age(value: object) -> Any:
    return [_quantity(item) for item in value] if isinstance(value, list) else _quantity(value)


def _wanted(value: object) -> list[object]:
    values = value if isinstance(value, list) else [value]
    if not (values and all(isinstance(one, str | bool) or is_real(one) for one in values)):
        raise ValueError("must be text in quotes, a number, or a list of them")
    return values


def _label(value: object) -> object:
    if isinstance(value, Function):
        raise ValueError("must be a number, or text in quotes")
    return _quantity(value)


Quantity = Annotated[Source, PlainValidator(_quantity)]
Label = Annotated[float | str, PlainValidator(_label)]
Rate = Annotated[Any, PlainValidator(_rate)]  # a quantity, or a table against size
Choice = Annotated[Any, PlainValidator(_choice)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Rows = Annotated[list[list[Any]], PlainValidator(_rows)]
PerAge = Annotated[Any, PlainValidator(_per_age)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Count = Annotated[int, Field(ge=1, le=limits.AXIS_LENGTH)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
UNTITLED = "Untitled study"  # cubes hold it, but nothing prints it
MATRICES = ("fecundity", "transition", "clonal", "projection")


class FileReference(Section):
    file: str
    column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    where: dict[str, Annotated[list[str | float | bool], PlainValidator(_wanted)]] = {}
    range: str | None = None


class VariableReference(Section):
    file: str
    variable: str | None = None


class SizeReference(FileReference):
    size: str = "size"  # the heading of the sizes


class SizeTable(Section):
    size: list[Finite]
    value: list[Finite]


class Parameter(Section):
    value: Quantity
    symbol: str | None = None
    long_name: str | None = None
    units: str | None = None


class Range(Section):
    start: Finite
    stop: Finite
    step: Finite | None = None
    num: Count | None = None
    log: bool = False


class Distribution(Section):
    distribution: Literal[
        "uniform", "loguniform", "normal", "lognormal", "beta", "gamma", "weibull", "triangular"
    ]
    low: Finite | None = None
    high: Finite | None = None
    mean: Finite | None = None
    sd: Positive | None = None
    meanlog: Finite | None = None
    sdlog: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    mode: Finite | None = None


class Sample(Section):
    sample: Literal["random", "lhs", "sobol", "saltelli"]
    num: Count
    seed: Seed = 0
    parameters: dict[str, Distribution]
    factors: dict[str, Any] = {}  # entries of [grid], from whose points it draws with equal odds
    correlation: list[list[Finite]] | None = None


class Columns(Section):
    columns: dict[str, str] = {}


class Draws(Columns):
    draws: Any  # a dataset of parameters along the axis


class Bootstrap(Section):
    bootstrap: Count
    seed: Seed = 0


class Cases(Section):
    cases: list[dict[str, Any]] = Field(min_length=1)


class Member(Section):
    """Further keys are as in a case."""

    model_config = pydantic.ConfigDict(extra="allow")
    name: Label
    fecundity: Rows | None = None
    transition: Rows | None = None
    clonal: Rows | None = None
    projection: Rows | None = None


class Stack(Section):
    stack: list[Member] = Field(min_length=1)


class Places(Section):
    """Entries of a matrix, by the stages that they lead from and to."""

    source: Annotated[Names | None, Field(alias="from")] = None
    to: Names | None = None


class Selection(Places):
    on: Annotated[list[Literal["fecundity", "transition", "clonal"]], BeforeValidator(_listed)] | None = None


class Dispersal(Selection):
    """Further keys are the kernel's, which depend on its name."""

    model_config = pydantic.ConfigDict(extra="allow")
    kernel: Choice
    sex: Literal["female", "male", "both"] = "both"


class Adjustment(Selection):
    value: Quantity | None = None
    times: Quantity | None = None


class Ages(Section):
    lifespan: Quantity
    maturity: Quantity = 1
    fecundity: PerAge
    survival: PerAge
    first_age: Annotated[int, Field(ge=0, le=limits.AXIS_LENGTH)] | None = None


class Link(Section):
    on: Literal["fecundity", "transition"]
    source: str = Field(alias="from")
    to: str
    rate: Rate
    density: Quantity | None = None


class Integral(Section):
    lower: Quantity
    upper: Quantity
    mesh: Quantity = 100
    survival: Rate | None = None
    growth: Quantity | None = None
    fecundity: Rate | None = None
    offspring: Quantity | None = None
    helpers: dict[str, Rate] = Field({}, max_length=limits.PARAMETERS)
    discrete: Names = []
    links: list[Link] = Field([], max_length=200)
    eviction: Literal["lose", "rescale"] = "lose"


class Mating(Section):
    harem: Quantity = 1
    power: Quantity = -1
    weight: Quantity = 0.5
    males_per_female: Quantity = 1


class Environments(Section):
    over: str
    order: Literal["cycle", "seasons", "random"]
    sequence: Annotated[list[Label], Field(min_length=1, max_length=limits.MEMBERS)] | None = None
    probabilities: list[Quantity] | None = None
    switching: Rows | None = None
    steps: Annotated[int, Field(ge=32, le=limits.RANDOM_STEPS)] | None = None
    seed: Seed | None = None


class Model(Section):
    stages: Names | None = None
    fecundity: Rows | None = None
    transition: Rows | None = None
    clonal: Rows | None = None
    clones: Literal["offspring", "survival"] | None = None
    projection: Rows | None = None
    births: Annotated[list[Places], BeforeValidator(_listed)] | None = None
    ages: Ages | None = None
    integral: Integral | None = None
    adjust: list[Adjustment] = Field([], max_length=limits.DISPERSAL_RULES)
    fecundity_scale: Quantity = 1
    survival_scale: Quantity = 1
    direction: Choice = "right"
    R0: Quantity | None = None
    mating: Mating | None = None
    environments: Environments | None = None
    dispersal: list[Dispersal] = Field([], max_length=limits.DISPERSAL_RULES)


class Threshold(Section):
    along: str
    at: dict[str, Label] = {}
    of: str | None = None
    level: Finite | None = None


class Sensitivity(Section):
    parameters: dict[str, Distribution] = {}
    num: Count = 1024
    seed: Seed = 0


class Fraction(Section):
    name: str
    stages: Names | None = None
    between: list[float] = Field([-math.inf, math.inf], min_length=2, max_length=2)


class Simulation(Selection):
    density: Literal["beverton_holt", "ricker"] = "beverton_holt"
    strength: Quantity = 1
    crowding: Names | None = None
    space: Literal["line", "lattice"] | None = None
    start: Literal["step", "wave"] | None = None
    steps: Annotated[int, Field(ge=10, le=10**8)] | None = None
    spacing: Positive | None = None
    ahead: Positive | None = None
    fractions: list[Fraction] = Field(default=[], max_length=50)


class Document(Section):
    title: str = UNTITLED
    distance_unit: str = ""
    time_unit: str = ""
    outputs: Names | None = None
    parameters: dict[str, Any] = Field({}, max_length=limits.PARAMETERS)
    grid: dict[str, Any] = Field({}, max_length=limits.AXES)
    arrays: Any = None  # a dataset of the parameters that are labelled arrays
    model: Model
    thresholds: list[Threshold] = []
    sensitivity: Sensitivity = Sensitivity()
    simulation: Simulation = Simulation()


def parse(section: type[S], data: object, place: str = "") -> S:
    """Validate `data`, and turn the first fault into one message."""
    try:
        return section.model_validate(data)
    except pydantic.ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also makes the right one seem missing, and the misspelling says more.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    kind, path = error["type"], error["loc"]
    if kind == "extra_forbidden":
        raise unknown(_place(place, path[:-1]), "key", path[-1], keys(_section_at(section, path[:-1])))
    if kind == "missing":
        raise InputError(f"{_place(place, path[:-1])}: `{path[-1]}` is missing; add it")
    if kind == "value_error":
        raise InputError(f"{_place(place, path)}: {error['ctx']['error']}")
    wanted = {
        "model_type": "must be a table",
        "dict_type": "must be a table",
        "list_type": "must be a list",
    }.get(kind)
    if kind == "list_type" and isinstance(error["input"], dict):
        wanted = f"must be a list; write [[{_place(place, path)}]] with double brackets"
    wanted = wanted or error["msg"].replace("Input should", "must").replace("a valid ", "a ").replace(
        "a integer", "a whole number"
    )
    raise InputError(f"{_place(place, path)}: {wanted}, not {shorten(error['input'])}")


def keys(section: type[Section]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


def _place(start: str, path: tuple[int | str, ...]) -> str:
    steps = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path)
    return (start + steps).lstrip(".") or "the study"


def _section_at(section: Any, path: tuple[int | str, ...]) -> Any:
    for step in path:
        section = (
            section.model_fields[step].annotation
            if hasattr(section, "model_fields")
            else typing.get_args(section)[-1]
        )
        while typing.get_origin(section) in (typing.Union, types.UnionType, Annotated):
            section = typing.get_args(section)[0]
    return section


def given_title(title: str, otherwise: str = "") -> str:
    return otherwise if title == UNTITLED else title
