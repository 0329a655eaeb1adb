"""What a study will do and cost, found without running it."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypedDict

from sweep.analysis.kernels import KernelFigures, figures_of, shown_kernels
from sweep.analysis.views import View
from sweep.cells.notes import warn_of_mesh, warn_of_notes, warn_of_sample
from sweep.cells.preflight import check_study, trial_run
from sweep.cubes.disk import check_disk, disk_needed
from sweep.errors import entry_point
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.loading import load
from sweep.studies.study import Study


class Matches(TypedDict):
    columns: dict[str, str]  # the heading in the table, by parameter
    fixed: list[str]  # the model's parameters that keep one value


class Checked(TypedDict):
    title: str
    cells: int
    axes: dict[str, int]
    outputs: list[str]
    cube_bytes: int
    peak_bytes: int
    seconds: float
    cells_tried: int
    arrays: dict[str, list[str]]
    draws: dict[str, Matches]
    environments: str | None
    births: list[str]
    moved: dict[str, list[str]]
    kernels: list[KernelFigures]


@entry_point
def check(
    study: StudyLike,
    *,
    grid: Axes | None = None,
    set: Settings | None = None,
    outputs: str | Iterable[str] | None = None,
) -> Checked:
    """Validate a study, say how it was understood, and estimate the time and disk of its run.

    Args:
        study: Whatever `load` takes.
        grid: Adds or replaces axes, as in `load`.
        set: Fixes parameters, as in `load`.
        outputs: Replaces the study's list of outputs.

    Returns:
        A dict. Beside the `title` and `outputs`, it has the number of `cells` and the lengths of the `axes`;
        `cube_bytes` on disk, and `peak_bytes` during the run; `seconds` on one core, judged by `cells_tried`;
        the dimensions of `arrays`, the columns that `draws` matched, and the order of any `environments`;
        the entries that are `births` and those `moved` by each rule; and the `kernels`, each with the mean,
        median and 99th percentile of its distances.

    Example:
        >>> found = sweep.check("otter", set={"theta": 0.5})
        >>> found["cells"], found["births"]
        (201, ['F[pup,adult]'])
    """
    loaded = load(study, set=set, grid=grid, outputs=outputs)
    check_study(loaded)
    check_disk(loaded, Path())
    cube_bytes, checkpoint_bytes = disk_needed(loaded)
    seconds, cells_tried, notes = trial_run(loaded)
    warn_of_mesh(loaded, loaded.grid)
    warn_of_notes(notes, cells_tried, tried=True)
    warn_of_sample(loaded, loaded.grid)
    built, environments = loaded.typical, loaded.recipe.environments
    labels = built.cycle.entry_labels()
    return Checked(
        title=loaded.title,
        cells=loaded.grid.size,
        axes=dict(zip(loaded.grid.dims, loaded.grid.shape, strict=True)),
        outputs=list(loaded.outputs),
        cube_bytes=cube_bytes,
        peak_bytes=cube_bytes + checkpoint_bytes,
        seconds=seconds,
        cells_tried=cells_tried,
        arrays={name: list(array.dims) for name, array in loaded.parameters.arrays.items()},
        draws={
            name: _matches(loaded, name, entry.get("columns", {}))
            for name, entry in loaded.entries().items()
            if loaded.written.axes[name].kind == "draws"
        },
        environments=str(environments) if environments else None,
        births=list(itertools.compress(labels, built.cycle.entries.birth)),
        moved={rule.place: list(itertools.compress(labels, rule.picked)) for rule in built.members.dispersal},
        kernels=[figures_of(kernel) for kernel in shown_kernels(View.of(loaded, quiet=True))],
    )


def _matches(study: Study, axis: str, headings: Mapping[str, str]) -> Matches:
    numbers = [name for name, formula in study.parameters.formulas.items() if not formula.names]
    varying = {*study.parameters.timed, *study.varied}
    return Matches(
        columns={name: headings.get(name, name) for name in study.written.axes[axis].parameters},
        fixed=[name for name in numbers if name in study.recipe.used and name not in varying],
    )
