"""Solve g(s, u) = 0 for u, where g is the log gain of the deciding loop. g falls as u rises.

Halley's method does most cells in one to three steps. The others go on inside a bracket, because the root
may lie next to a u below which an inner loop diverges.
"""

import math

from solvers.arrays import Floats
from solvers.compiler import compiled, inlined, internal
from solvers.growth.elimination.gain import resolution
from solvers.growth.elimination.mating import Couple, load_mating, run_couple
from solvers.growth.elimination.program import Fields, Loops, Problem, load_group, run
from solvers.vectors import (
    WIDTH,
    State,
    Truths,
    Vector,
    count,
    isnan,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)

_MAX_STEPS = 300  # bisection alone would need about a hundred
_FREE_STEPS = 4  # most cells are done by then; only the others pay for a bracket
_LOG_BISECTION_FROM = 7  # from this step on, a root is probably very close to a divergence
_BISECTION_FROM = 11  # from this step on, Halley's method is trusted only one time in three
_HALLEY_FACTOR = 4.0  # far from the root his correction is unreliable, so it may change a step only so much
_SHORTEST_STRIDE = 0.1  # towards an open end of the bracket
_CLOSED, _FINISHED = 2, 4  # widths of the bracket, in resolutions of u
_STRIDE_RESOLUTIONS = 1e5  # where u is so large that this is longer


class Root(State):
    loops: Loops  # at `u`
    couple: Couple
    u: Vector  # the next to be tried, and in the end the root
    low: Vector
    high: Vector
    is_open: Truths
    slope: Vector  # du/ds at the root
    curvature: Vector


@compiled
def find_roots(
    fields: Fields, mating: Floats | None, tolerance: float, guess: Floats, memory: Floats, out: Floats
) -> None:
    """Fill rows u, u' and u''. u is +∞ where no root exists, and NaN where none was found.

    `tolerance` is that of the `Plan`, and `memory` that of one `Root`.
    """
    problem, root = Problem(*fields), Root(memory, 0)
    for start in range(0, guess.size, WIDTH):
        load_group(problem, start)
        if mating is not None:
            load_mating(root.couple.mating, mating, start)
        root.u = load(guess, start)
        root.low, root.high = -math.inf, math.inf
        root.slope, root.curvature = math.nan, math.nan
        root.is_open = True
        for iteration in range(_MAX_STEPS):
            if mating is None:
                run(problem, 0, root.u, root.loops)
                smooth_for = -root.loops.to_divergence
            else:
                run_couple(problem, root.u, root.couple, root.loops)
                smooth_for = root.couple.smooth_for
            _step(root, tolerance, smooth_for, iteration, mating is None)
            if not count(root.is_open):
                break
        store(out[0], start, where(root.is_open, math.nan, root.u))
        store(out[1], start, root.slope)
        store(out[2], start, root.curvature)


@inlined
def _finish(condition: Truths, root: Root, step: Vector) -> None:
    """The root is one short `step` away. Differentiating g(s, u(s)) = 0 gives

    u' = -g_s / g_u  and  u'' = -(g_ss + 2 g_su u' + g_uu u'²) / g_u.
    """
    gain = root.loops.gain
    per_gain = -1 / (gain.du + gain.duu * step)
    slope = (gain.ds + gain.dsu * step) * per_gain
    curvature = (gain.dss + (2 * gain.dsu + gain.duu * slope) * slope) * per_gain
    root.u = where(condition, root.u + step, root.u)
    root.slope = where(condition, slope, root.slope)
    root.curvature = where(condition, curvature, root.curvature)
    root.is_open = root.is_open & ~condition


@internal
def _step(root: Root, tolerance: float, smooth_for: Vector, iteration: int, convex: bool) -> None:
    """Finish the cells that are one short step from their root, and move the others."""
    gain, newton, converges = root.loops.gain, root.loops.step, ~root.loops.diverges
    slope_change = gain.duu / gain.du * newton  # relative, along Newton's step
    halley = newton / minimum(maximum(1 + slope_change / 2, 1 / _HALLEY_FACTOR), _HALLEY_FACTOR)
    close = (
        converges
        & (abs(slope_change) < tolerance)
        & (abs(gain.g) < tolerance - resolution(root.u) * gain.du)
        & (abs(halley) < tolerance * smooth_for)
    )
    if count(root.is_open & close):
        _finish(root.is_open & close, root, halley)
    free = converges & (iteration < _FREE_STEPS)
    trial = root.u + halley
    root.u = where(root.is_open & free, trial, root.u)
    if count(root.is_open & ~free):
        _step_in_bracket(root.is_open & ~free, root, trial, iteration, convex)


@inlined
def _step_in_bracket(chosen: Truths, root: Root, trial: Vector, iteration: int, convex: bool) -> None:
    """Narrow the bracket, and go to `trial` if that lies inside it."""
    newton, diverges = root.loops.step, root.loops.diverges
    hopeless = chosen & (isnan(newton) | (diverges & (newton == math.inf)))
    root.u = where(hopeless, newton, root.u)
    root.is_open = root.is_open & ~hopeless
    chosen = chosen & ~hopeless

    u, tiny = root.u, resolution(root.u)
    too_low = diverges | (root.loops.gain.g >= 0)
    low, high = where(too_low, maximum(root.low, u), root.low), where(too_low, root.high, u)
    # The tangent of a convex log gain reaches 0 before the gain does. That of an inner loop is always convex.
    low = where(convex, maximum(low, u + root.loops.to_divergence), low)
    low = where(diverges | convex, maximum(low, u + newton), low)
    root.low, root.high = where(chosen, low, root.low), where(chosen, high, root.high)

    useful = ~diverges & (low <= trial) & (trial < high) & (trial != u)
    must_bisect = (high - low < math.inf) & (iteration >= _BISECTION_FROM and iteration % 3 != 0)
    trial = where(useful & ~must_bisect, trial, _inside(root, low, high, iteration))
    # A bracket that has closed is tried just below its lower end, so at most 3 resolutions from its upper.
    # Finish from below: there the deciding loop is the right one, even if the root is at a divergence.
    trial = where(high - low <= _CLOSED * tiny, minimum(low, high) - tiny, trial)
    _finish(chosen & too_low & (high - u <= _FINISHED * tiny), root, 0.0)
    root.u = where(chosen & root.is_open, trial, root.u)


@inlined
def _inside(root: Root, low: Vector, high: Vector, iteration: int) -> Vector:
    """The middle of the bracket, or a stride towards its open end."""
    middle, tiny = (low + high) / 2, resolution(root.u)
    if iteration >= _LOG_BISECTION_FROM and iteration % 2:
        divergence = root.u + root.loops.to_divergence
        log_middle = divergence + sqrt(maximum(low - divergence, tiny) * (high - divergence))
        divergence_is_near = low - divergence < high - low
        middle = where(divergence_is_near & (low < log_middle) & (log_middle < high), log_middle, middle)
    stride = maximum(maximum(_STRIDE_RESOLUTIONS * tiny, _SHORTEST_STRIDE), abs(root.loops.step))
    return where(high - low < math.inf, middle, where(high == math.inf, low + stride, high - stride))
