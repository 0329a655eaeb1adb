"""Say where random years leave c* less precise than it should be, and how many steps would do."""

from collections.abc import Mapping

import numpy as np

from solvers.arrays import Floats, Mask
from sweep import limits

ROUGH = "c* has a standard error above 0.1%"  # starts these notes
_AIM = 1e-3
_SPARE = 1.5  # the standard error is itself an estimate
_REMEDY = f"{ROUGH}; steps = "
_NO_REMEDY = f"{ROUGH}, and is too near a stall for any `steps` to mend that"


def precision_notes(speed: Floats, error: Floats, steps: int) -> dict[str, Mask]:
    """The error falls as 1/√steps. What would do is rounded up to a power of 4, so that notes are few."""
    excess = error / (_AIM * np.abs(speed))
    needed = np.where(excess > 1, 4 ** np.ceil(np.log2(_SPARE * steps * excess**2) / 2), 0)
    levels = np.unique(needed[(needed > 0) & (needed <= limits.RANDOM_STEPS)])
    notes = {f"{_REMEDY}{level:.0f} would do": needed == level for level in levels}
    return notes | {_NO_REMEDY: needed > limits.RANDOM_STEPS}


def precision_warning(notes: Mapping[str, int], share: str) -> str:
    """One message for all such notes. `share` says how many cells they are about."""
    levels = sorted(
        (int(text.removeprefix(_REMEDY).split()[0]), cells)
        for text, cells in notes.items()
        if text != _NO_REMEDY
    )
    if not levels:
        return f"{_NO_REMEDY} (in {share})"
    total, mended = sum(notes.values()), np.cumsum([cells for _, cells in levels])
    half = min(int(np.searchsorted(mended, total / 2)), len(levels) - 1)
    remedies = [
        f"steps = {levels[k][0]} would do"
        + (f" for {mended[k]:,}" if mended[k] < total else " for all" * (k > half))
        for k in dict.fromkeys([half, len(levels) - 1])
    ]
    rest = "; the others are too near a stall" * (_NO_REMEDY in notes)
    return f"{ROUGH} in {share}; under [model.environments], {', and '.join(remedies)}{rest}"
