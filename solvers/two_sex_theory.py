"""The two-sex models whose speed the formula cannot vouch for. They are flagged `unproven`."""

from dataclasses import replace

import numpy as np

from solvers.arrays import Mask
from solvers.growth.batch import batches
from solvers.growth.classes import stage_classes
from solvers.growth.rates import GROWING, GrowthRates
from solvers.model import Model


def outside_the_theory(model: Model, wanted: Mask, immortal: Mask) -> Mask:
    """Where one sex can be ahead in numbers that no mating explains, if the sexes move differently.

    It gets there from stages that feed the breeding ones and are not refilled by them, or by multiplying
    alone. In the second case it also crowds the other sex, which linear theory leaves out.
    """
    entries = model.entries
    differs = model.kernel_ids[0] != model.kernel_ids[1]
    if not differs.any():
        return np.zeros((), bool)
    found = wanted & _multiplies_alone(model, immortal)
    if model.table.extremes[0] > 0 and _is_one_class(model):
        return found
    found = np.broadcast_to(found, model.shape).copy()
    for batch in batches(model, np.broadcast_to(wanted, model.shape)):
        for breeding in (one for one in batch.classes if one.has_matings):
            feeds = batch.present & breeding.upstream[entries.target]
            feeds[breeding.members] = False
            found.flat[batch.positions] |= bool(differs[feeds].any())
    return found


def _is_one_class(model: Model) -> bool:
    classes = stage_classes(model.entries, np.ones(len(model.entries), bool))
    return len(classes) == 1 and classes[0].members.size == len(model.entries)


def _multiplies_alone(model: Model, immortal: Mask) -> Mask:
    """ρ(T + C) > 1. Unless clones count as offspring, that is the same as lives without end."""
    entries = model.entries
    if (entries.birth == entries.sexual).all():
        return immortal
    alone = replace(model, rates=np.where(entries.sexual, 0.0, model.rates), dispersal=(), mating=None)
    return GrowthRates(alone, per_generation=False).overall > GROWING
