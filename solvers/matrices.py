"""Solve models that are given as plain matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import as_floats
from solvers.kernels.kernel import Kernel
from solvers.model import ONE_NEWBORN, Entries, Mating, Model, Rule
from solvers.quantities import DEFAULT, QUANTITIES, flag_gaps
from solvers.solution import Solution

DIRECTIONS = {"right": 1, "left": -1}


@dataclass(frozen=True, eq=False)
class Dispersal:
    """A kernel and the entries that carry it.

    Args:
        kernel: From `kernel` or `mixture`.
        fecundity: The entries of that matrix that it moves: True for all, False, or a boolean matrix.
        transition: The same for the transition matrix.
        sex: "female" or "male", in a model with a mating function. By default both move.
        by_parent: Whether the last axis of the kernel's parameters runs over the stage that is left.

    Example:
        >>> seeds = solvers.Dispersal(solvers.kernel("gaussian", sd=1), transition=False)
        >>> round(solvers.solve([[3]], [[0.5]], seeds)["c_star_G"].item(), 3)
        1.893
    """

    kernel: Kernel
    fecundity: ArrayLike = True
    transition: ArrayLike = True
    sex: str | None = None
    by_parent: bool = False


def solve(
    fecundity: ArrayLike,
    transition: ArrayLike,
    dispersal: Kernel | Dispersal | Sequence[Dispersal] = (),
    *,
    mating: Mating | None = None,
    R0: ArrayLike | None = None,
    direction: str = "right",
    outputs: Sequence[str] = DEFAULT,
) -> dict[str, np.ndarray]:
    """Growth rates and spreading speeds, for any number of scenarios at once.

    Args:
        fecundity: F, with rows "to" and columns "from" as its last two axes. Leading axes are scenarios,
            and broadcast against those of `transition`, the kernels' parameters, `mating` and `R0`.
        transition: T, survival and growth, in the same form.
        dispersal: A kernel that moves every entry, or one or more `Dispersal` rules.
        mating: A mating function, for two sexes.
        R0: A value to which fecundity is rescaled.
        direction: That of the spread: "right", towards positive x, or "left".
        outputs: The names of the outputs to give.

    Returns:
        An array for each output, and `status`, whose bits are those of `Status`.

    Example:
        >>> found = solvers.solve([[2]], [[0]], solvers.kernel("gaussian", sd=[1, 2]))
        >>> found["c_star"].round(3).tolist()
        [1.177, 2.355]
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
            values, per_stage = QUANTITIES[name].formula(solution), QUANTITIES[name].per_stage
            flag_gaps(solution, values, per_stage)
            results[name] = values if per_stage else np.broadcast_to(values, solution.shape).copy()
    return results | {"status": solution.status}
