"""Say which parameter makes a cell invalid, and at what value."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from solvers.arrays import Floats, Mask
from sweep.cells.blocks import cells_per_block
from sweep.errors import InputError
from sweep.studies.grammar.parameters import Values
from sweep.studies.life_cycles.life_cycle import Unbuildable
from sweep.studies.study import Study

INVALID = "invalid: "  # starts the notes that say why cells are invalid
_EXAMPLE = "; for example "  # what follows differs from block to block
_MOST_NAMED = 4
_MOST_TRIED = 24  # parameters to try other values of; each costs a few cells of a model
_PLAUSIBLE = (0.5, 1.0)  # in range for any share, rate or scale


def missing_values(study: Study, given: Values) -> dict[str, Mask]:
    """The cells that lack a parameter of the model, for each parameter that some do lack."""
    values = study.parameters.given_values(given)
    numeric = {name: value for name, value in values.items() if value.dtype.kind == "f"}
    masks = {name: np.isnan(value) for name, value in numeric.items() if name in study.recipe.used}
    return {name: mask for name, mask in masks.items() if mask.any()}


def invalid_notes(study: Study, given: Values, reasons: Mapping[str, Mask]) -> dict[str, Mask]:
    """Notes on the cells with a missing value, and on the others that break one of the `reasons`."""
    notes = {}
    for name, lacking in missing_values(study, given).items():
        notes[f"{INVALID}the value of {name} is missing (NaN)"] = lacking
        reasons = {reason: mask & ~lacking for reason, mask in reasons.items()}
    for reason, mask in reasons.items():
        if mask.any():
            notes[INVALID + explained(study, given, reason, mask)] = mask
    return notes


@np.errstate(all="ignore")
def explained(study: Study, given: Values, reason: str, mask: Mask) -> str:
    """A requirement that the cells in `mask` break, with the values that break it in the first of them."""
    values = study.parameters.given_values(given)
    shape = np.broadcast_shapes(mask.shape, *(value.shape for value in values.values()))
    first = np.unravel_index(np.argmax(np.broadcast_to(mask, shape)), shape)
    cell = {name: np.asarray(np.broadcast_to(value, shape)[first]) for name, value in values.items()}
    here = study.parameters.values(cell)

    # Parameters that are formulas only pass on the values of others.
    formulas = study.parameters.formulas
    used = [name for name in formulas if name in study.recipe.used and name in here]
    varied = [name for name in used if name in cell]
    fixed = [name for name in used if name not in cell and not formulas[name].names]
    remedies = _remedies(study, cell, reason, varied) or _remedies(study, cell, reason, fixed)
    structural = [name for name in (*varied, *fixed) if name in study.recipe.structural]
    named = list(remedies) or (structural if _has_no_model(study, cell) else varied)
    if not named:
        return reason
    example = " and ".join(f"{name} = {float(here[name]):.6g}" for name in named[:_MOST_NAMED])
    for name in [name for name, as_share in remedies.items() if as_share][:1]:
        example += f" (if that is a percentage, give the share {float(here[name]) / 100:.6g})"
    return f"{reason}{_EXAMPLE}at {example}"


def _has_no_model(study: Study, cell: Values) -> bool:
    return isinstance(next(study.pieces(cell, ()))[2], str)


def _remedies(study: Study, cell: Values, reason: str, names: list[str]) -> dict[str, bool]:
    """The parameters of which another value would do, and whether a hundredth of its own is one."""
    here, usual = study.parameters.values(cell), study.parameters.values({})
    found = {}
    for name in [name for name in names if name not in study.recipe.structural][:_MOST_TRIED]:
        value = float(here[name])
        share = value / 100 if 1 < value <= 100 else value
        helps = _helps(
            study, cell, reason, name, np.array([share, float(usual.get(name, value)), *_PLAUSIBLE])
        )
        if helps.any():
            found[name] = bool(helps[0])
    # A sign that is plainly wrong explains more than a value that merely multiplies it.
    return dict(sorted(found.items(), key=lambda item: not here[item[0]] < 0))


def _helps(study: Study, cell: Values, reason: str, name: str, others: Floats) -> Mask:
    """Whether each of a parameter's other values meets the requirement that its own value breaks."""
    if cells_per_block(study, ()) < others.size + 1:  # a model so large that one cell fills a block
        return np.zeros(others.size, bool)
    tried = np.append(study.parameters.values(cell)[name], others)
    try:
        model = study.recipe.build(study.parameters.values({**cell, name: tried})).model
    except (Unbuildable, InputError):
        return np.zeros(others.size, bool)
    broken = np.zeros(tried.size, bool)
    for text, mask in model.problems():
        broken |= mask if text == reason else False
    return np.asarray(broken[0] & ~broken[1:])


def reason_in(note: str) -> str:
    """A note without its example."""
    return note.partition(_EXAMPLE)[0]


def combined_notes(notes: Mapping[str, int]) -> Counter[str]:
    """One note for each reason, with the example from the block where it was most common."""
    totals: Counter[str] = Counter()
    chosen: dict[str, tuple[float, str]] = {}
    for text, cells in notes.items():
        reason = reason_in(text)
        totals[reason] += cells
        chosen[reason] = max(chosen.get(reason, (-math.inf, "")), (cells, text))
    return Counter({chosen[reason][1]: cells for reason, cells in totals.items()})
