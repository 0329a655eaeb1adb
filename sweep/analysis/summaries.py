"""Quantiles and probabilities over a sample axis. No scenario is dropped without being counted."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from solvers.arrays import Floats, Mask
from solvers.status import Status
from sweep.analysis.answer_files import AnswerFile
from sweep.analysis.quantiles import counter, ranked_quantiles
from sweep.analysis.questions import Asker, Question
from sweep.analysis.threshold_summaries import of_thresholds
from sweep.analysis.views import Arrays, View, with_changes
from sweep.cells.blocks import Blocks, Slices, cells_per_block
from sweep.errors import InputError, entry_point, listing, unknown, warn
from sweep.files.writing import Location
from sweep.jobs.executor import ClientLike
from sweep.outputs import ITEM_DIMENSIONS, OUTPUTS, SPEEDS, output_names
from sweep.store import layout
from sweep.store.reading import as_cube
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.inputs.arrays import CHECKSUM_ATTRIBUTES, grid_mapping
from sweep.studies.inputs.grids import Grid
from sweep.studies.loading import load

_BLOCK_CELLS = 2**21  # of every output at once
_RUN_BLOCKS = 2  # in a block that is solved
_ENOUGH_BLOCKS = 256  # to keep a cluster busy
_LONGEST_BLOCK = 64  # in usual blocks; up to a minute


@entry_point
def summarize(
    source: StudyLike | xr.DataArray,
    *,
    over: str | Sequence[str] | None = None,
    quantiles: Sequence[float] = (0.025, 0.5, 0.975),
    outputs: Iterable[str] | None = None,
    at: Axes | None = None,
    grid: Axes | None = None,
    set: Settings | None = None,
    study: StudyLike | None = None,
    out: Location | None = None,
    workers: int | None = None,
    client: "ClientLike | None" = None,
    progress: bool = False,
) -> xr.Dataset:
    """Summarize a cube, a study or a result of `threshold`, over its sample axes or those named in `over`.

    Declining scenarios rank below every speed, and a quantile that falls among them is NaN. Thresholds that
    lie beyond their axis rank beyond every other one in the same way.

    Args:
        source: A cube, a study, or a result of `threshold`, saved or not. A study's cube is never stored.
        over: The axis or axes to summarize over; by default those of samples.
        quantiles: The quantiles to give, from 0 to 1.
        outputs: The outputs to give them of; by default all that the cube or the study has.
        at: Values, or lists of values, for parameters. They may lie between grid points.
        grid: Adds or replaces axes, as in `load`. With `grid` or `set`, a cube gives only its study.
        set: Fixes parameters, as in `load`.
        study: For a cube that was made with Python functions and must be solved, the study that has them.
        out: A CSV or netCDF file for the result. The same call again then carries on after an interruption.
        workers: The number of threads; by default one for each core.
        client: A dask client, whose cluster then does the work.
        progress: Whether to show how far the work is.

    Returns:
        The quantiles of each output or of the threshold, with counts of the scenarios that have no value.
        A cube or a study also gives `probability_of_spread`, the share of valid scenarios that advance and
        do not collapse.

    Example:
        >>> summary = sweep.summarize("otter_uncertainty", set={"theta": 0.5}, quantiles=[0.05, 0.95])
        >>> summary["c_star"].dims
        ('quantile',)
    """
    stored = as_cube(source)
    if stored is not None and "crossing" in stored.dims and len(stored.data_vars) == 1:
        (crossings,) = stored.data_vars.values()
        attributes = {key: one for key, one in crossings.attrs.items() if key not in CHECKSUM_ATTRIBUTES}
        source = crossings.compute().drop_attrs(deep=False).assign_attrs(attributes)
        study = stored if "study" in stored.attrs else study
    if isinstance(source, xr.DataArray) and "crossing" in source.dims:
        if outputs is not None or at or grid or set:
            raise InputError(
                "thresholds are summarized as they are; give `at=`, `grid=` and `set=` to `threshold`"
            )
        shares = _shares(quantiles)
        summary = of_thresholds(source, _dimensions(_axes_of(source), over), shares)
        summary = summary.assign_coords(_quantile_coordinate(shares))
        AnswerFile(out, study).save_thresholds(summary, str(source.name))
        return summary
    source = with_changes(source, grid, set, study)
    file = AnswerFile(out, source)
    with Asker(workers, client, progress, file.path) as asker:
        summary = find_summary(asker, source, over, quantiles, outputs, at, study)
        file.save(summary, "summarize")
    return summary


def find_summary(
    asker: Asker,
    source: StudyLike,
    over: str | Sequence[str] | None,
    quantiles: Sequence[float],
    outputs: Iterable[str] | None,
    at: Axes | None,
    with_code: StudyLike | None = None,
) -> xr.Dataset:
    shares, cube = _shares(quantiles), as_cube(source)
    outputs = [outputs] if isinstance(outputs, str) else outputs
    if cube is None:
        view = View.of(load(source, outputs=outputs), at)
        names = list(view.study.outputs)
    else:
        view, names = View.of(source, at, with_code=with_code), _held_outputs(cube, outputs)
    coordinates = layout.coordinates(view.study, view.grid)
    axes = {name: coordinates[name][2] for name in view.grid.dims}
    view, dims = view.finished(), _dimensions(axes, over)
    for name in (name for name in dims if view.grid.axes[name].kind == "stack"):
        warn(
            f"each member of {name} is taken to last for ever, so this summary is no speed in a varying"
            f' environment; if they follow each other in time, add [model.environments] with over = "{name}"'
        )
    return summary_of(asker, view, dims, shares, names)


def summary_of(asker: Asker, view: View, over: list[str], shares: Floats, outputs: list[str]) -> xr.Dataset:
    summary = _Summary(view, over, shares, outputs)
    return _labelled(view, summary, *summary.put_to(view, asker)).assign_coords(_quantile_coordinate(shares))


def _shares(quantiles: Sequence[float]) -> Floats:
    shares = np.unique(np.asarray(quantiles, float))
    if not (shares.size and ((shares >= 0) & (shares <= 1)).all()):
        raise InputError("quantiles: give numbers from 0 to 1")
    return shares


def _quantile_coordinate(shares: Floats) -> dict[str, xr.Variable]:
    return {"quantile": xr.Variable("quantile", shares, {"long_name": "quantile", "units": "1"})}


def _held_outputs(cube: xr.Dataset, outputs: Iterable[str] | None) -> list[str]:
    held = [str(name) for name in cube.data_vars if name in OUTPUTS]
    names = held if outputs is None else list(output_names(outputs, "outputs"))
    if absent := [name for name in names if name not in held]:
        raise InputError(f"outputs: the cube does not hold {absent[0]}; summarize its study instead")
    return names


_Described = Mapping[str, Mapping[str, object]]  # the attributes of each axis


def _axes_of(data: xr.Dataset | xr.DataArray) -> _Described:
    return {str(dim): data[dim].attrs for dim in data.dims if dim not in ("crossing", *ITEM_DIMENSIONS)}


def _samples(axes: _Described) -> list[str]:
    return [
        name for name, attributes in axes.items() if attributes.get("axis_kind") in ("sample", "bootstrap")
    ]


def sample_dimensions(data: xr.Dataset | xr.DataArray) -> list[str]:
    return _samples(_axes_of(data))


def _dimensions(axes: _Described, over: str | Sequence[str] | None) -> list[str]:
    names = list(axes)
    symbols = {attributes.get("symbol"): name for name, attributes in axes.items()}
    chosen = [
        symbols.get(name, name) for name in ([over] if isinstance(over, str) else over or _samples(axes))
    ]
    if not chosen:
        raise InputError(
            "there is no sample axis to summarize over;"
            f" name one of {listing(names) or 'its axes'} with `over=`"
        )
    for name in chosen:
        if name not in names:
            raise unknown("over", "axis", name, names)
    return list(dict.fromkeys(chosen))


def _without(grid: Grid, over: Sequence[str]) -> Grid:
    return Grid(axis for axis in grid.axes.values() if axis.name not in over)


def _flagged(status: np.ndarray, flags: Status) -> Mask:
    return np.asarray(status & flags.value > 0)


def _quantiles(output: str, values: Floats, declining: Any, shares: Floats) -> tuple[Floats, Any]:
    """The quantiles, and which scenarios they leave out. Those that decline rank below every speed."""
    values = values.astype(float)
    values = np.where(declining, -math.inf, values) if output in SPEEDS else values
    found = ranked_quantiles(values, shares)
    return np.where(found == -math.inf, math.nan, found) if output in SPEEDS else found, np.isnan(values)


class _Summary(Question):
    """Its blocks run over the axes that are kept, then over the samples.

    A block that has all the samples of its cells answers with their summary. Otherwise it answers with its
    values, which exact quantiles cannot do without, and the caller summarizes one cell at a time.
    """

    def __init__(self, view: View, over: list[str], shares: Floats, summarized: list[str]) -> None:
        self.over, self.summarized, self._shares = over, summarized, shares
        self.outputs = list(dict.fromkeys([*summarized, "c_star", "status"]))
        kept = _without(view.grid, over)
        self._dims, self._order, self._kept_shape = view.grid.dims, (*kept.dims, *over), kept.shape
        samples, cells = view.grid.size // kept.size, _BLOCK_CELLS
        if view.held(self.outputs) != self.outputs:
            cells = min(cells, _RUN_BLOCKS * cells_per_block(view.study, self.outputs[:-1]))
        if kept.size >= _ENOUGH_BLOCKS and cells < samples <= min(_LONGEST_BLOCK * cells, _BLOCK_CELLS):
            cells = samples
        self._splits_samples = cells < samples
        self.blocks = Blocks(tuple(len(view.grid.axes[name]) for name in self._order), cells)

    def cells(self, block: Slices) -> Slices:
        return tuple(block[self._order.index(name)] for name in self._dims)

    def answer(self, block: Slices, part: View, values: Arrays) -> Arrays:
        sampled, by_sample = [self._dims.index(name) for name in self.over], {}
        for name in self.outputs:
            moved = np.moveaxis(values[name], sampled, range(-len(sampled), 0))
            by_sample[name] = moved.reshape(*moved.shape[: -len(sampled)], -1)
        return by_sample if self._splits_samples else self._reduced(by_sample)

    def _reduced(self, values: Arrays) -> Arrays:
        """The samples along the last axis give way to quantiles, or to counts under names with a #."""
        declining = _flagged(values["status"], Status.declining)
        answer, counted = {}, {}
        for name in self.summarized:
            found, absent = _quantiles(name, values[name], declining, self._shares)
            answer[name] = np.moveaxis(found, 0, -1)
            counted[name] = absent.any(axis=-2) if OUTPUTS[name].items else absent
        invalid = _flagged(values["status"], Status.invalid | Status.not_converged)
        collapsing = _flagged(values["status"], Status.collapsing) & ~declining
        counted |= {
            "spreading": (values["c_star"] > 0) & ~(invalid | declining | collapsing),
            "declining": declining & ~invalid,
            "collapsing": collapsing & ~invalid,
            "unproven": _flagged(values["status"], Status.unproven),
            "invalid": invalid,
        }
        return answer | {
            f"#{name}": np.asarray(mask.sum(axis=-1, dtype=np.int32)) for name, mask in counted.items()
        }

    def put_to(self, view: View, asker: Asker) -> tuple[Arrays, Counter[str]]:
        """The summary of every cell that is kept, and the notes."""
        whole: Arrays = {}
        gathered: list[Arrays] = []  # the values of one cell so far
        kept = len(self._kept_shape)

        def take(block: Slices, answer: Arrays) -> None:
            if self._splits_samples:
                gathered.append(answer)
                if tuple(part.stop for part in block[kept:]) != self.blocks.shape[kept:]:
                    return
                answer = self._reduced({n: np.concatenate([one[n] for one in gathered], -1) for n in answer})
                gathered.clear()
            for name, values in answer.items():
                if name not in whole:
                    whole[name] = np.empty(self._kept_shape + values.shape[kept:], values.dtype)
                whole[name][block[:kept]] = values

        return whole, asker.ask(self, view, take, "summarizing")


def _labelled(view: View, summary: _Summary, found: Arrays, notes: Counter[str]) -> xr.Dataset:
    study, kept = view.study, _without(view.grid, summary.over)
    samples = view.grid.size // kept.size
    counts = {name[1:]: values for name, values in found.items() if name.startswith("#")}
    with np.errstate(invalid="ignore"):
        probability = counts["spreading"] / (samples - counts["invalid"])
    variables: dict[str, Any] = {
        "probability_of_spread": (
            kept.dims,
            probability,
            {"long_name": "share of valid scenarios that advance", "units": "1"},
        ),
        "scenarios": counter(kept.dims, np.full(kept.shape, samples), "scenarios"),
        "declining": counter(kept.dims, counts["declining"], "scenarios that decline"),
        "invalid": counter(kept.dims, counts["invalid"], "scenarios that are invalid or did not converge"),
    }
    if study.recipe.two_sex:
        variables["collapsing"] = counter(
            kept.dims, counts["collapsing"], "scenarios whose rear overtakes their front"
        )
    if counts["unproven"].any():
        variables["unproven"] = counter(kept.dims, counts["unproven"], "scenarios that are flagged unproven")
    coords = layout.coordinates(study, kept) | view.chosen_coordinates()
    for name in summary.summarized:
        items = [item for item in [OUTPUTS[name].items] if item]
        coords |= {item: (item, np.array(study.item_labels[item]), {"long_name": item}) for item in items}
        attributes = {
            key: value
            for key, value in layout.output_attributes(study, name).items()
            if key != "ancillary_variables"
        } | grid_mapping(study.arrays)
        variables[name] = (("quantile", *kept.dims, *items), np.moveaxis(found[name], -1, 0), attributes)
        if (counts[name] > counts["invalid"]).any():
            variables[f"{name}_missing"] = counter(
                kept.dims, counts[name], f"scenarios left out of {name}, having no value"
            )
    provenance = layout.provenance(study, f"sweep summarize over {', '.join(summary.over)}")
    return xr.Dataset(variables, coords, provenance | (layout.notes_attribute(notes) if notes else {}))
