"""Derivatives of the loop gain at a given s and u, without a search for the root."""

from solvers.arrays import Floats
from solvers.compiler import compiled
from solvers.growth.elimination.mating import lifetime_gain, load_mating, run_couple
from solvers.growth.elimination.program import Fields, Problem, Value, load_group, run, trace_back
from solvers.growth.elimination.root import Root
from solvers.vectors import WIDTH, load, store, where


@compiled
def tangents(fields: Fields, u: Floats, slope: Floats, memory: Floats, out: Floats) -> None:
    """See `CoupleCurve.tangents`. Along the line, dg/ds = g_s + `slope` × g_u."""
    problem, found = Problem(*fields), Root(memory, 0).loops
    for start in range(0, u.size, WIDTH):
        load_group(problem, start)
        for sex in range(2):
            run(problem, sex, load(u, start), found)
            store(out[sex, 0], start, found.gain.g)
            store(out[sex, 1], start, found.gain.ds + load(slope, start) * found.gain.du)
            store(out[sex, 2], start, where(found.diverges, 1.0, 0.0))


@compiled
def elasticities(
    fields: Fields,
    mating: Floats | None,
    roots: Floats,
    memory: tuple[Floats, Floats, Floats],
    out: Floats,
    of_couple: tuple[Floats, Floats, Floats],
) -> None:
    """∂u/∂ln(rate) = -(∂g/∂ln(rate)) / g_u, by sex, edge and cell. For a couple, each sex has its share of g.

    `memory` is that of a `Root` and that which `trace_back` needs. `of_couple` is filled with the last three
    fields of `Elasticities`.
    """
    (root_memory, by_register, by_edge), (matings, log_females, log_males) = memory, of_couple
    problem, root = Problem(*fields), Root(root_memory, 0)
    found, couple = root.loops, root.couple
    for start in range(0, roots.size, WIDTH):
        load_group(problem, start)
        u = load(roots, start)
        if mating is not None:
            load_mating(couple.mating, mating, start)
            run_couple(problem, u, couple, found)
            per_gain = -1 / found.gain.du
            store(matings, start, where(couple.smooth_for > 0, per_gain, 0.0))
            store(log_females, start, lifetime_gain(couple.female))
            store(log_males, start, lifetime_gain(couple.male))
        for sex in range(len(out)):
            run(problem, sex, u, found)
            trace_back(problem, found, by_register, by_edge)
            if mating is None:
                scale = -1 / found.gain.du
            else:
                scale = per_gain * (couple.male_share if sex else 1 - couple.male_share)
            for edge in range(len(by_edge)):
                store(out[sex, edge], start, where(scale == 0, 0.0, scale * Value(by_edge, edge).value))
