"""Choose a simulation's duration, resolution and extent from the scales of the predicted wave."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.fronts.dynamics import CannotSimulate, slot_kernels
from solvers.solution import Solution


@dataclass(frozen=True)
class Settings:
    steps: int
    spacing: float
    ahead: float  # how far beyond the front individuals are followed
    s: float
    speed: float
    remarks: tuple[str, ...]


def choose(
    solution: Solution, steps: int | None = None, spacing: float | None = None, ahead: float | None = None
) -> Settings:
    """For one cell. What the user gives is kept, with a remark if it is too coarse."""
    if not solution.growing:
        raise CannotSimulate("the population declines, so there is no front; raise its fecundity or survival")
    kernels = slot_kernels(solution.model).values()
    singles = [one for kernel in kernels for share, one in kernel.pieces() if share > 0 and one.size() > 0]
    if not singles:
        raise CannotSimulate("nothing moves, so there is no front; add a dispersal rule")
    sizes = [float(single.size()) for single in singles]
    wave, remarks = solution.wave(False), []
    speed, s = float(wave.speed), float(wave.shape)
    if math.isnan(speed):
        raise CannotSimulate("the solver found no speed to size the simulation by")
    generation = float(solution.log_R0 / solution.log_lambda)
    generation = generation if 0 < generation < math.inf else solution.model.entries.stages

    if speed == math.inf:
        remarks.append(
            "a fat tail accelerates the front: it has no speed, and the run ends where it leaves the domain"
        )
        s = 0.0
        own = max(round(30 * generation), 30), max(sizes) / 4, 1500 * max(sizes)
    else:
        s = s if s < math.inf else 8 / max(sizes)
        # The leading edge diffuses at the rate u'', and takes 1 / (s² u'') steps to settle.
        u = [float(solution.growth_at(np.asarray(s * k), False)) for k in (0.98, 0.99, 1 - 1e-9)]
        diffusion = (
            min(max(np.nan_to_num((u[0] - 2 * u[1] + u[2]) / 1e-4), float(solution.log_lambda) / 4), 50)
            / s**2
        )
        own_steps = math.ceil(max(300 / (s * s * diffusion), 60 * generation, 200))
        own_steps *= 3 if solution.model.mating else 1  # the sex that runs ahead must settle first
        # Landing on nodes adds a twelfth of the spacing squared to a kernel's variance.
        finest = min(max(min(sizes), 0.1 * max(sizes)) / 6, 0.15 / s)
        if all(
            single.family.name in ("jump", "lattice") and single.geometry != "radial" for single in singles
        ):
            reach = float(np.abs(singles[0].family.atoms(*singles[0].values)[0]).max())  # type: ignore[misc]
            finest = reach / math.ceil(reach / finest)  # jumps then land on nodes
        own = (
            own_steps,
            finest,
            min(max(4 * math.sqrt(diffusion * (steps or own_steps)), 80 / s), 400 / s) + 4 * max(sizes),
        )

    if steps is not None and steps < own[0] / 3:
        remarks.append(f"{steps} steps are too few for the front to settle; {own[0]} would do")
    if spacing is not None and spacing > 2 * own[1]:
        remarks.append(
            f"a spacing of {spacing:g} is too coarse for the kernels or the wave; {own[1]:.3g} would do"
        )
    if ahead is not None and ahead < own[2] / 2:
        remarks.append(
            f"a domain that ends {ahead:g} ahead of the front is too small and slows it;"
            f" {own[2]:.3g} would do"
        )
    return Settings(steps or own[0], spacing or own[1], ahead or own[2], s, speed, tuple(remarks))
