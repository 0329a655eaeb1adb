"""What Sobol indices vary: parameters with distributions, and discrete axes as factors over their points."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError, listing
from sweep.studies.inputs.axes import Axis
from sweep.studies.loading import load
from sweep.studies.study import Study

DESIGN = "design"
Table = dict[str, Any]  # a part of a study's document


class Design(NamedTuple):
    study: Study  # its one axis is the Saltelli design
    factors: list[str]  # in the order of the design's matrices
    held: dict[str, str]  # what the model uses and the design does not vary, each as "name = value"


def make_design(
    study: Study,
    given: Mapping[str, Mapping[str, object]] | None,
    fixed: Mapping[str, object],
    outputs: tuple[str, ...],
    num: int | None,
    seed: int | None,
) -> Design:
    """`given` are the caller's distributions, and `fixed` the parameters that the caller has set."""
    entries = {name: entry for name, entry in study.entries().items() if name in study.grid.axes}
    laws = dict(given or {}) or _stated_laws(study, fixed)
    by_range = not laws
    if by_range:
        ranged = [axis for axis in study.grid.axes.values() if _has_range(study, axis)]
        laws = {axis.name: _even_law(axis, entries[axis.name]) for axis in ranged}
    with_law = [study.parameters.name(key, "parameters") for key in laws]

    factors, single = {}, {}
    for name, entry in entries.items():
        axis = study.grid.axes[name]
        if axis.kind != "stack" and not set(axis.columns).isdisjoint(with_law):
            continue
        if not given and axis.kind == "sample" and "correlation" in entry:
            raise _correlated(name, axis.parameters, "remove `correlation`, or give")
        if len(axis) == 1 and not axis.random:
            single[name] = axis.labels.item()
        elif axis.kind == "stack" or (not given and (by_range or _is_discrete(study, axis))):
            factors[name] = {"cases": _cases(axis.parameters)} if axis.kind == "draws" else entry
    if not given:
        factors |= _array_factors(study, with_law)
    if not laws and not factors:
        raise InputError("there is nothing to vary; give distributions under [sensitivity.parameters]")
    if not laws and len(factors) == 1:  # whole draws would explain everything, and say nothing
        name, entry = next(iter(factors.items()))
        from_arrays = name not in entries and any(
            axis.random for axis in study.grid.axes.values() if axis.kind == "array"
        )
        if from_arrays or "draws" in entries.get(name, ()):
            raise _correlated(name, [key for key in entry["cases"][0] if key != "name"], "give")

    spec = study.spec.sensitivity
    design = {
        "sample": "saltelli",
        "num": spec.num if num is None else num,
        "seed": spec.seed if seed is None else seed,
        "parameters": laws,
        **({"factors": factors} if factors else {}),
    }
    designed = load(load(study, set=single).with_only({DESIGN: design}), outputs=outputs)
    return Design(designed, [*with_law, *factors], _held(designed))


def _stated_laws(study: Study, fixed: Mapping[str, object]) -> Table:
    """Those of [sensitivity], or else those of the sample axes whose parameters are independent."""
    gone = {study.parameters.find(key) or "" for key in fixed}
    stated = study.document.get("sensitivity", {}).get("parameters", {})
    laws = {key: law for key, law in stated.items() if study.parameters.find(key) not in gone}
    samples = [study.entries()[name] for name, axis in study.grid.axes.items() if axis.kind == "sample"]
    independent = [entry for entry in samples if "correlation" not in entry]
    return laws or {key: law for entry in independent for key, law in entry["parameters"].items()}


def _has_range(study: Study, axis: Axis) -> bool:
    continuous = axis.numeric and axis.name not in study.recipe.structural
    return continuous and len(axis) > 1 and bool(np.isfinite(axis.labels).all())


def _even_law(axis: Axis, entry: Table | list[float]) -> Table:
    kind = "loguniform" if isinstance(entry, dict) and entry.get("log") else "uniform"
    return {"distribution": kind, "low": float(axis.labels.min()), "high": float(axis.labels.max())}


def _is_discrete(study: Study, axis: Axis) -> bool:
    return axis.kind != "sample" and (not axis.numeric or axis.name in study.recipe.structural)


def _correlated(axis: str, parameters: Iterable[str], remedy: str) -> InputError:
    return InputError(
        f"{axis}: the samples of {listing(parameters)} are correlated, and Sobol indices need independent"
        f" parameters; {remedy} each a distribution under [sensitivity.parameters]"
    )


def _cases(columns: Mapping[str, np.ndarray]) -> list[Table]:
    rows = zip(*(column.ravel().tolist() for column in columns.values()), strict=True)
    return [{"name": number, **dict(zip(columns, row, strict=True))} for number, row in enumerate(rows)]


def _array_factors(study: Study, with_law: list[str]) -> Table:
    """Arrays that share dimensions are one factor, such as `chain_draw`, so that their values stay paired."""
    groups: list[set[str]] = []
    for name in (str(name) for name in study.arrays if name not in {*with_law, *study.parameters.timed}):
        dims = set(study.arrays[name].dims)
        linked = [group for group in groups if not dims.isdisjoint(study.arrays[list(group)].dims)]
        groups = [group for group in groups if group not in linked] + [{name}.union(*linked)]
    factors = {}
    for names in map(sorted, groups):
        sizes = study.arrays[names].sizes
        columns = {name: study.arrays[name].variable.set_dims(sizes).values for name in names}
        factors["_".join(map(str, sizes))] = {"cases": _cases(columns)}
    return factors


def _held(study: Study) -> dict[str, str]:
    parameters = study.parameters
    values = parameters.values({})
    computed = {name for name, formula in parameters.formulas.items() if formula.names} | parameters.timed
    names = [
        name for name in parameters.described if name in study.recipe.used - computed - set(study.varied)
    ]
    return {name: f"{name} = {values[name].item()}" for name in names}
