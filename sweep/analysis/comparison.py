"""What explains the difference between two scenarios: a life table response experiment, without its error."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from solvers.arrays import Floats
from solvers.status import Status
from sweep.analysis.path_integral import NotClosing, Split, split
from sweep.analysis.scenario_path import ScenarioPath, no_value, scenario
from sweep.cells.notes import warn_of_mesh, warn_of_notes
from sweep.cells.solving import solve_cells
from sweep.errors import InputError, entry_point, listing, warn
from sweep.files.writing import Location, check_output
from sweep.outputs import DIFFERENTIABLE, OUTPUTS, output_name
from sweep.store import layout, netcdf
from sweep.store.own_files import refuse_other_result
from sweep.studies.arguments import Settings, StudyLike
from sweep.studies.grammar.labelled import settings
from sweep.studies.grammar.parameters import Values
from sweep.studies.loading import load
from sweep.studies.study import Study

COMPARABLE = (*DIFFERENTIABLE, "spread_margin")
_CLOSES_TO = 1e-6  # of the larger of the two values, and of the parts
_NOTABLE_JUMP = 1e-3  # of all the parts together
_DOUBTS = Status.collapsing | Status.unproven


@entry_point
@np.errstate(all="ignore")
def compare(
    study: StudyLike,
    first: Mapping[str, float | str] | None = None,
    second: Mapping[str, float | str] | None = None,
    *,
    of: str = "c_star",
    set: Settings | None = None,
    out: Location | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Split the difference between two scenarios among the parameters and matrix entries that differ.

    Each part is the integral of a sensitivity along the straight path from the first scenario to the second.

    Args:
        study: Whatever `load` takes.
        first: Values of parameters, and labels that pick a case, a stack's member or a place in an array.
            Other parameters keep the study's own values.
        second: The same for the other scenario.
        of: The output: c_star, c_star_G, lambda_, R0 or spread_margin.
        set: Values for both scenarios, as in `load`.
        out: A netCDF file for the result. An earlier comparison there is replaced.
        overwrite: Whether any other file there may be replaced too.

    Returns:
        The `contribution` of each `source`, whose own values are the coordinates `in_first` and `in_second`.
        `first` and `second` are the output in the two scenarios, `difference` is the second less the first,
        and `residual` is what the contributions leave of it.

    Raises:
        InputError: The output has no value somewhere on the path, or there is no path.

    Example:
        >>> parts = sweep.compare("teasel", second={"seed_set": 0.1, "alpha": 0.5})
        >>> parts["contribution"].to_series().round(3).to_dict()
        {'alpha': 0.439, 'seed_set': -0.504}
    """
    output = output_name(of, "of")
    if output not in COMPARABLE:
        raise InputError(f"of: a difference in {of} cannot be split; choose from {listing(COMPARABLE)}")
    loaded = load(study, set=set)
    loaded.offer.require([output], "of")
    loaded = load(loaded, outputs=[output])
    file = None if out is None else check_output(out, [".nc"], loaded.files)
    if file and not overwrite:
        refuse_other_result(file, ["compare"], "choose another output, or add `overwrite=True`")
    chosen = {"first": {} if first is None else first, "second": {} if second is None else second}
    sides = {side: scenario(loaded, values, side) for side, values in chosen.items()}
    for given in sides.values():
        names = {name: [value.item()] for name, value in given.items() if name in loaded.parameters.labels}
        load(loaded, grid=names)  # a new label may need checks of its own
    for key in settings(set, loaded.parameters):
        name = loaded.parameters.find(key)
        if name in loaded.varied and not any(name in given for given in sides.values()):
            raise InputError(
                f"set {key}: neither side picks a place in this array; pick one, or give one number"
            )
    path = ScenarioPath(loaded, sides["first"], sides["second"], output)
    values = np.array([_value(loaded, given, output, side) for side, given in sides.items()])
    if not path.sources:
        raise InputError("the model is the same in both scenarios; give `first=` or `second=` another value")
    warn_of_mesh(loaded, path.grid())
    parts = _closed_split(path, values, output)
    titles = {side: ", ".join(f"{k} = {v}" for k, v in one.items()) for side, one in chosen.items()}
    result = _labelled(loaded, path, parts.parts, values, output).assign_attrs(titles)
    if file:
        netcdf.write(file, result)
    return result


def _value(study: Study, given: Values, output: str, side: str) -> float:
    """The output in one of the two scenarios, with the warnings that a run of it would give."""
    results = solve_cells(study, given, (), [output])
    if not np.isfinite(results.arrays[output]):
        raise no_value(output, f"in the {side} scenario", results)
    if doubts := (Status(int(results.arrays["status"])) & _DOUBTS).names():
        warn(f"the {side} scenario is flagged {listing(doubts)}")
    warn_of_notes(results.notes, None)
    return float(results.arrays[output])


def _closed_split(path: ScenarioPath, values: Floats, output: str) -> Split:
    symbol = OUTPUTS[output].symbol
    refusal = InputError(
        f"the parts do not add up to the difference, because {symbol} is rough or has a corner all along the"
        " path, as where three loops of the life cycle tie; let fewer parameters differ at a time"
    )
    try:
        found = split(path)
    except NotClosing:
        raise refusal from None
    total = np.abs(found.parts).sum()
    if abs(values[1] - values[0] - found.parts.sum()) > _CLOSES_TO * max(total, *np.abs(values)):
        raise refusal
    if sudden := [path.sources[k] for k in np.flatnonzero(np.abs(found.jumps) > _NOTABLE_JUMP * total)]:
        warn(
            f"{symbol} jumps by {found.jumps.sum():.3g} on the way, as it can where an entry leaves 0;"
            f" the jump is {'shared among' if sudden[1:] else 'counted for'} {listing(sudden)}"
        )
    return found


def _labelled(study: Study, path: ScenarioPath, parts: Floats, values: Floats, output: str) -> xr.Dataset:
    described, symbol = layout.output_attributes(study, output), OUTPUTS[output].symbol
    units = {key: described[key] for key in ("units", "unit_label") if key in described}
    difference = values[1] - values[0]
    variables: dict[str, tuple[tuple[str, ...], Floats, str]] = {
        "contribution": (("source",), parts, f"contribution to the difference in {symbol}"),
        "first": ((), values[0], f"{symbol} in the first scenario"),
        "second": ((), values[1], f"{symbol} in the second scenario"),
        "difference": ((), difference, f"{symbol} in the second scenario less that in the first"),
        "residual": ((), difference - parts.sum(), "the difference less all contributions"),
    }
    in_first, in_second = path.ends()
    labelled = {
        name: (dims, data, {"long_name": text, **units}) for name, (dims, data, text) in variables.items()
    }
    return xr.Dataset(
        labelled,
        {
            "source": ("source", np.array(path.sources), {"long_name": "parameter or matrix entry"}),
            "in_first": ("source", in_first, {"long_name": "its value in the first scenario"}),
            "in_second": ("source", in_second, {"long_name": "its value in the second scenario"}),
        },
        layout.provenance(study, "sweep compare") | {"of": output},
    )
