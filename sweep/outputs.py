"""The table of outputs. Validation, cube metadata, figures and help all read it."""

import unicodedata
from collections.abc import Container, Iterable
from dataclasses import dataclass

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


_PLAIN = (
    Output("lambda_", "λ", "growth rate", r"$\lambda$"),
    Output("R0", "R0", "net reproductive number", "$R_0$"),
    Output("c_star", "c*", "spreading speed", "$c^*$", 1, -1),
    Output("s_star", "s*", "wave shape", "$s^*$", -1),
    Output("c_star_G", "c*_G", "generational spreading speed", "$c^*_G$", 1, per_generation=True),
    Output("s_star_G", "s*_G", "generational wave shape", "$s^*_G$", -1),
    Output("spread_margin", "margin", "spread margin"),
    Output("T_G", "T_G", "generation time", "$T_G$", time=1),
    Output("T_x", "T_x", "generation time at a place ahead of the front", "$T_x$", time=1),
    Output("T_c", "T_c", "generation time as a ratio of speeds", "$T_c$", time=1),
    Output(
        "c_star_G_approx", "~c*_G", "moment approximation of c*_G", r"$\tilde c^*_G$", 1, per_generation=True
    ),
    Output("lambda_error", "SE(λ)", "standard error of the growth rate", r"SE($\lambda$)"),
    Output("c_star_error", "SE(c*)", "standard error of the spreading speed", "SE($c^*$)", 1, -1),
    Output("spread_margin_error", "SE(margin)", "standard error of the spread margin"),
    Output("front_sd", "sd_x", "scatter of the front's position", r"$\sigma_x$", 1, -0.5),
    Output("c_simulated", "c_sim", "simulated front speed", r"$c_\mathrm{sim}$", 1, -1),
    Output("stage_mix", "w", "share of each stage at the leading edge", "$w$", items="stage"),
    Output("founder_share", "ℓ∘r", "share of the wave founded by each stage", items="stage"),
    Output(
        "pathways",
        "pathways",
        "share of R0 through each fecundity entry",
        items="birth",
        of="R0",
        relative=True,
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
OF_RANDOM_YEARS = (*ERRORS.values(), "front_sd")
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
