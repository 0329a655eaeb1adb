"""Choose the method that supplies a class's curve. A new kind of model enters here."""

from solvers.growth.batch import Batch
from solvers.growth.class_curve import ClassCurve, OneKernelCurve, Subject
from solvers.growth.classes import StageClass
from solvers.growth.dense import DenseCurve
from solvers.growth.elimination.curve import EliminationCurve, TwoSexCurve
from solvers.growth.elimination.network import network
from solvers.growth.elimination.plan import plan

LONGEST_PROGRAM = 30_000  # instructions; beyond it, LU factorisations are faster than elimination
_LONGEST_TWO_SEX_PROGRAM = 3_000_000  # two sexes have no dense method


def sexes_of(batch: Batch, stage_class: StageClass) -> tuple[int, ...]:
    """Both sexes count where they mate. A class that only survives or clones itself follows the females."""
    return (0, 1) if batch.model.mating and stage_class.has_matings else (0,)


def curve_of(subject: Subject) -> ClassCurve:
    if subject.origin is not None and len(subject.sexes) == 1:
        kernel_id = OneKernelCurve.sole_kernel(subject)
        if kernel_id is not None:
            return OneKernelCurve(subject, kernel_id, _general_curve)
    return _general_curve(subject)


def _general_curve(subject: Subject) -> ClassCurve:
    entries, two_sex = subject.batch.model.entries, len(subject.sexes) == 2
    loops = network(entries, subject.stage_class, subject.per_generation, two_sex)
    program = plan(loops, _LONGEST_TWO_SEX_PROGRAM if two_sex else LONGEST_PROGRAM)
    if program is not None:
        return (TwoSexCurve if two_sex else EliminationCurve)(subject, loops, program)
    if two_sex:
        raise ValueError("this life cycle is too dense for two sexes; use a mesh of at most 200 sizes")
    return DenseCurve(subject, network(entries, subject.stage_class, subject.per_generation, False, True))
