"""The elasticities of an integral model, summed by process. Each is for 1% more of it at every size."""

import math

import numpy as np

from solvers.arrays import Floats
from solvers.gradients import Gradient
from solvers.growth.batch import flat_kernel
from solvers.growth.class_curve import AT_LIMIT
from solvers.model import Model
from sweep.studies.grammar.parameters import Values
from sweep.studies.life_cycles.size_mesh import GROWTH, SURVIVAL, Link, Mesh, midpoint_rule
from sweep.studies.study import Study

_STRETCH = 2.0**-17  # truncation and rounding are then both near 1e-10
# A stretch moves individuals, and should lose few. At the sheer edge of a density the mesh sees only a loss.
_MOST_LOST = 0.5


def by_process(study: Study, values: Values, linear: Gradient) -> Floats:
    """∂u/∂ln(process), by process and then cell, in the order of `Study.items`."""
    model = study.recipe.size_mesh
    assert model is not None
    flows, in_time = np.moveaxis(linear.by_entry, 0, -1), study.recipe.environments
    if in_time:  # each member has its own part in a process
        values, flows = in_time.members(values), linear.by_member
    mesh = model.mesh(values)
    found = {}
    for links, entries, shape in model.blocks(mesh):
        matrices = [midpoint_rule(link, values, mesh) for link in links]
        total, flow = sum(matrices), flows[..., entries].reshape(*flows.shape[:-1], *shape)
        for link, matrix in zip(links, matrices, strict=True):
            own = np.where(matrix > 0, flow * (matrix / total), 0.0)  # links may share their entries
            found[link.name] = own.sum(axis=(-2, -1))
            if link.name == SURVIVAL:
                found[GROWTH] = _by_growth(link, values, mesh, own)
    columns = [found[name] for name in model.processes]
    columns = [column.sum(axis=-1) for column in columns] if in_time else columns
    columns += [_by_distance(linear, rule) for rule in range(len(study.recipe.rules))]
    return np.stack(np.broadcast_arrays(*columns))


def _by_growth(link: Link, values: Values, mesh: Mesh, flow: Floats) -> Floats:
    """Every change of size is stretched by k, so that g(y | x) becomes g(x + (y - x)/k | x) / k."""
    longer, shorter = (
        link.stretched_at(values, mesh.sizes, math.exp(step)) for step in (_STRETCH, -_STRETCH)
    )

    def weighted_slope(above: Floats, below: Floats) -> Floats:
        slope = np.log(above / below) / (2 * _STRETCH)
        return np.asarray(np.where(np.isfinite(slope), flow * slope, 0.0).sum(axis=(-2, -1)))

    lost = weighted_slope(shorter.sum(axis=-2, keepdims=True), longer.sum(axis=-2, keepdims=True))
    is_resolved = lost <= _MOST_LOST * flow.sum(axis=(-2, -1))
    return np.where(is_resolved, weighted_slope(*map(mesh.after_eviction, (longer, shorter))), math.nan)


def _by_distance(linear: Gradient, rule: int) -> Floats:
    """Every distance of one rule is stretched by k, so that m(s) becomes m(ks): Σ flow × s (ln m)'(s)."""
    model = linear.model.environment.members if linear.model.environment else linear.model
    if not model.dispersal:  # λ and R0
        return np.zeros(linear.shape)
    if len(model.dispersal) == 1:  # speeds scale with the unit of distance, also at the end of the range of s
        return linear.value / linear.per_u
    if linear.model.environment:
        return _by_distance_in_time(linear, model, rule)
    first, last = model.first_kernel_ids[rule : rule + 2]
    usable = (np.isfinite(linear.per_u) & (linear.effect_of_limit == 0)).reshape(-1)
    kernel = flat_kernel(model.dispersal[rule], linear.shape, model.entries.stages)
    s = model.sign * np.repeat(linear.s.reshape(-1)[usable], last - first)
    slopes = np.full((usable.size, last - first), math.nan)
    if usable.any():
        own = kernel.map(lambda array: array[usable].flatten())
        slopes[usable] = (s * own.log_moments(s)[1]).reshape(-1, last - first)
    by_id = slopes.T[np.clip(model.kernel_ids - first, 0, last - first - 1)]
    flows = linear.elasticities.entries
    counts = ((first <= model.kernel_ids) & (model.kernel_ids < last))[..., None] & (flows != 0)
    total = np.where(counts, flows * by_id, 0.0).sum(axis=(0, 1))
    return np.where(usable, total, math.nan).reshape(linear.shape)


def _by_distance_in_time(linear: Gradient, members: Model, rule: int) -> Floats:
    """The same sum, over the members too. It does not hold where s* is the end of a kernel's range."""
    own, kernel_ids = members.dispersal[rule], range(*members.first_kernel_ids[rule : rule + 2])
    by_member, of_entry = linear.by_member, members.kernel_ids[0]
    flows = np.stack([by_member[..., of_entry == one].sum(axis=-1) for one in kernel_ids], axis=-1)
    kernel = own.kernel if own.by_parent else own.kernel.map(lambda array: array[..., None])
    moves = (flows > 0) & np.isfinite(linear.per_u)[..., None, None]
    terms = np.where(np.isnan(flows), math.nan, 0.0)
    if moves.any():
        kernel = kernel.select(moves)
        s = members.sign * np.broadcast_to(linear.s[..., None, None], flows.shape)[moves]
        inside = np.abs(s) < kernel.limit(members.sign) * (1 - AT_LIMIT)
        terms[moves] = np.where(inside, flows[moves] * s * kernel.log_moments(s)[1], math.nan)
    return np.asarray(terms.sum(axis=(-2, -1)))
