"""Choose the method that supplies a class's curve. A new kind of model enters here."""

from solvers.growth.batch import Batch
from solvers.growth.class_curve import ClassCurve, OneKernelCurve, Subject
from solvers.growth.classes import StageClass
from solvers.growth.curve import Curve
from solvers.growth.dense.couple import DenseCoupleCurve
from solvers.growth.dense.lifetimes import Lifetimes
from solvers.growth.dense.newton import NewtonCurve
from solvers.growth.dense.renewal import RenewalCurve
from solvers.growth.elimination.curve import EliminationCurve, TwoSexCurve
from solvers.growth.elimination.network import network
from solvers.growth.elimination.plan import plan
from solvers.growth.environments.curve import product_curve

LONGEST_PROGRAM = 30_000  # instructions; beyond it, the dense methods are faster than elimination
_LONGEST_WITH_CLONES = 3_000_000


def sexes_of(batch: Batch, stage_class: StageClass) -> tuple[int, ...]:
    """Both sexes count where they mate. A class that only survives or clones itself follows the females."""
    return (0, 1) if batch.model.mating and stage_class.has_matings else (0,)


def curve_of(subject: Subject) -> Curve:
    if environment := subject.batch.model.environment:
        return product_curve(subject, environment.order)
    if subject.origin is not None and len(subject.sexes) == 1:
        kernel_id = OneKernelCurve.sole_kernel(subject)
        if kernel_id is not None:
            return OneKernelCurve(subject, kernel_id, _general_curve)
    return _general_curve(subject)


def _general_curve(subject: Subject) -> ClassCurve:
    model, members, two_sex = subject.batch.model, subject.stage_class.members, len(subject.sexes) == 2
    # The dense method for two sexes takes every birth through the mating function.
    needs_elimination = two_sex and (model.entries.birth != model.entries.sexual).any()
    longest = _LONGEST_WITH_CLONES if needs_elimination else LONGEST_PROGRAM
    if members.size <= longest and not (two_sex and model.placement.newborns_move_by_parent):
        loops = network(model.entries, subject.stage_class, subject.per_generation, two_sex)
        if program := plan(loops, longest):
            return (TwoSexCurve if two_sex else EliminationCurve)(subject, loops, program)
    if needs_elimination:
        raise ValueError('this life cycle is too dense for two sexes with clones; use clones = "survival"')
    if two_sex:
        return DenseCoupleCurve(subject)
    lifetimes = Lifetimes.of(subject.batch, subject.stage_class, subject.sexes[0])
    return NewtonCurve(subject) if lifetimes is None else RenewalCurve(subject, lifetimes)
