"""Solve models that are given as plain matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import as_floats
from solvers.kernels.kernel import Kernel
from solvers.model import ONE_NEWBORN, Entries, Mating, Model, Rule
from solvers.quantities import DEFAULT, PER_STAGE, QUANTITIES, flag_gaps
from solvers.solution import Solution

DIRECTIONS = {"right": 1, "left": -1}


@dataclass(frozen=True, eq=False)
class Dispersal:
    """A kernel and the entries that carry it.

    `fecundity` and `transition` are each True (all entries), False, or a boolean matrix. `sex` is
    "female", "male" or None for both. With `by_parent`, the last axis of the kernel's parameters runs
    over the stage that is left.
    """

    kernel: Kernel
    fecundity: Any = True
    transition: Any = True
    sex: str | None = None
    by_parent: bool = False


def solve(
    fecundity: Any,
    transition: Any,
    dispersal: Kernel | Dispersal | Sequence[Dispersal] = (),
    *,
    mating: Mating | None = None,
    R0: Any = None,
    direction: str = "right",
    outputs: Sequence[str] = DEFAULT,
) -> dict[str, NDArray[Any]]:
    """Growth rates and spreading speeds, for any number of scenarios at once.

    `fecundity` and `transition` have rows "to" and columns "from" as their last two axes. Their leading
    axes broadcast against the parameters of the kernels, of `mating`, and `R0`, to which fecundity is
    rescaled. A bare kernel moves every entry. Returns an array per output, and `status`.
    """
    fecundity, transition = as_floats(fecundity), as_floats(transition)
    square = fecundity.shape[-1:] * 2
    if fecundity.ndim < 2 or not square[0] or not fecundity.shape[-2:] == transition.shape[-2:] == square:
        raise ValueError("fecundity and transition must be square matrices of the same size")
    if direction not in DIRECTIONS:
        raise ValueError("direction must be 'right' or 'left'")
    if unknown := [name for name in outputs if name not in QUANTITIES]:
        raise ValueError(f"there is no output '{unknown[0]}'; choose from {', '.join(QUANTITIES)}")
    if isinstance(dispersal, Kernel):
        dispersal = Dispersal(dispersal)
    entries = Entries.where(
        *((matrix != 0).reshape(-1, *square).any(axis=0) for matrix in (fecundity, transition))
    )
    rules = []
    for one in [dispersal] if isinstance(dispersal, Dispersal) else dispersal:
        masks = (np.broadcast_to(np.asarray(mask, bool), square) for mask in (one.fecundity, one.transition))
        rules.append(Rule(one.kernel, entries.gather(*masks), one.sex, one.by_parent))
    target = None if R0 is None else as_floats(R0)
    model = Model(
        entries, entries.gather(fecundity, transition), rules, mating, DIRECTIONS[direction], target
    )

    results = {}
    with np.errstate(all="ignore"):
        solution = Solution(model)
        if ONE_NEWBORN in solution.reasons():
            raise ValueError(ONE_NEWBORN)
        for name in outputs:
            values = QUANTITIES[name](solution)
            flag_gaps(solution, values, name in PER_STAGE)
            results[name] = values if name in PER_STAGE else np.broadcast_to(values, solution.shape).copy()
    return results | {"status": solution.status}
