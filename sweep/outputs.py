"""All outputs of a study: those of `solvers.quantities`, the simulated speed, and the derivatives."""

import unicodedata
from collections.abc import Container, Iterable
from dataclasses import dataclass

from solvers.quantities import QUANTITIES, Needs, Quantity
from sweep.errors import unknown


@dataclass(frozen=True)
class Output:
    name: str
    symbol: str
    long_name: str
    tex: str = ""
    distance: int = 0  # the power of the distance unit
    time: float = 0
    per_generation: bool = False
    items: str | None = None  # a further dimension: stage, parameter, entry, birth or process
    of: str | None = None  # the output that this one is a derivative of
    relative: bool = False
    needs: Needs = Needs.NOTHING


def _described(name: str, one: Quantity) -> Output:
    labels, units = (one.symbol, one.long_name, one.tex), (one.distance, one.time, one.per_generation)
    return Output(name, *labels, *units, items="stage" if one.per_stage else None, needs=one.needs)


_PLAIN = (
    *(_described(name, one) for name, one in QUANTITIES.items()),
    Output("c_simulated", "c_sim", "simulated front speed", r"$c_\mathrm{sim}$", distance=1, time=-1),
    Output(
        "pathways",
        "pathways",
        "share of R0 through each fecundity entry",
        items="birth",
        of="R0",
        relative=True,
        needs=Needs.GENERATIONS,
    ),
)
DIFFERENTIABLE = ("lambda_", "R0", "c_star", "c_star_G")
_DERIVATIVES = tuple(
    Output(
        name,
        name,
        f"{kind} of {base.symbol} to each {items}",
        items=items,
        of=base.name,
        relative=kind == "elasticity",
        needs=base.needs,
    )
    for items, prefix in (("parameter", ""), ("entry", "entry_"), ("process", "process_"))
    for kind in ("elasticity", "sensitivity")
    if kind == "elasticity" or items != "process"
    for base in _PLAIN
    if base.name in DIFFERENTIABLE
    for name in [f"{prefix}{kind}_{base.name}"]
)
OUTPUTS = {output.name: output for output in (*_PLAIN, *_DERIVATIVES)}
BY_PROCESS = tuple(output.name for output in _DERIVATIVES if output.items == "process")
# Stored cubes name these groups, so their members never change.
GROUPS = {
    "elasticities": [one.name for one in _DERIVATIVES if one.relative and one.name not in BY_PROCESS],
    "sensitivities": [output.name for output in _DERIVATIVES if not output.relative],
}
ERRORS = {"lambda_": "lambda_error", "c_star": "c_star_error", "spread_margin": "spread_margin_error"}
OF_RANDOM_YEARS = tuple(one.name for one in _PLAIN if one.needs is Needs.RANDOM_YEARS)
SPEEDS = tuple(one.name for one in _PLAIN if one.distance == 1 and one.name not in OF_RANDOM_YEARS)
ITEM_DIMENSIONS = ("stage", "parameter", "entry", "birth", "process")


def normal(name: str) -> str:
    """One spelling for look-alike letters such as ϑ and θ, or R₀ and R0, as in Python's own names."""
    return unicodedata.normalize("NFKC", name.strip())


ALIASES = {"lambda": "lambda_", "c*G": "c_star_G", "s*G": "s_star_G"} | {
    normal(spelling): output.name for output in OUTPUTS.values() for spelling in (output.symbol, output.name)
}


def output_name(name: str, place: str) -> str:
    if normal(name) not in ALIASES:
        raise unknown(place, "output", name, [*OUTPUTS, *GROUPS])
    return ALIASES[normal(name)]


def output_names(names: Iterable[str], place: str, offered: Container[str] = OUTPUTS) -> tuple[str, ...]:
    """Names without repeats, groups expanded. `status` is always computed, so asking for it adds nothing."""
    groups = {group: [name for name in members if name in offered] for group, members in GROUPS.items()}
    expanded = (member for name in names if name != "status" for member in groups.get(name, [name]))
    return tuple(dict.fromkeys(output_name(name, place) for name in expanded))
