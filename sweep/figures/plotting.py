"""`plot`: tell what kind of result it was given, and hand it to the figure for that kind."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes as MatplotlibAxes
from matplotlib.figure import Figure

from sweep.analysis.views import View, with_changes
from sweep.errors import InputError, entry_point, listing, warn
from sweep.figures.canvas import FORMATS, Canvas, Size
from sweep.figures.comparisons import plot_comparison
from sweep.figures.contours import is_contour, plot_contours, read_contours
from sweep.figures.kernels import plot_kernels
from sweep.figures.overview import plot_cube
from sweep.figures.rankings import plot_indices
from sweep.figures.request import ROLES, Request
from sweep.figures.summaries import is_summary, plot_summary
from sweep.figures.surfaces import has_surfaces, plot_surfaces
from sweep.figures.thresholds import plot_thresholds, threshold_name
from sweep.figures.waves import plot_front
from sweep.files.writing import Location, check_output
from sweep.outputs import ITEM_DIMENSIONS
from sweep.store.reading import as_cube, files_of
from sweep.studies.arguments import Axes, Settings, StudyLike
from sweep.studies.loading import load, stored_study
from sweep.studies.study import Study


@dataclass(frozen=True)
class Kind:
    """A kind of result, other than a cube."""

    name: str
    matches: Callable[[xr.Dataset], bool]
    draw: Callable[[xr.Dataset, Request, Canvas], Figure]
    options: Collection[str] = ()  # the fields of a request that it uses


KINDS = (
    Kind("contours", is_contour, plot_contours, [*ROLES, "at", "over"]),
    Kind("thresholds", lambda result: bool(threshold_name(result)), plot_thresholds, [*ROLES, "at", "over"]),
    Kind("a summary", is_summary, plot_summary, ["outputs", *ROLES, "at"]),
    Kind("a comparison", lambda result: "contribution" in result.data_vars, plot_comparison),
    Kind("elasticities over size", has_surfaces, plot_surfaces, ["outputs", "at"]),
    Kind("a simulation", lambda result: "front" in result.data_vars, plot_front),
    Kind("Sobol indices", lambda result: "first_order" in result.data_vars, plot_indices, ["outputs"]),
)


@entry_point
def plot(
    source: StudyLike | xr.DataArray,
    out: Location | None = None,
    *,
    outputs: Iterable[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    facet: str | None = None,
    at: Axes | None = None,
    over: str | Iterable[str] | None = None,
    set: Settings | None = None,
    grid: Axes | None = None,
    study: StudyLike | None = None,
    curves: bool = False,
    kernels: bool = False,
    ax: MatplotlibAxes | None = None,
    size: Size | None = None,
    dpi: float | None = None,
    title: str | None = None,
) -> Figure:
    """Draw a study, a cube, or any other result.

    Args:
        source: A study, a cube, a result of another function of this package, or the path of one.
        out: A file to save the figure in: PNG, PDF, SVG, EPS or TIFF.
        outputs: What to draw. Over samples, `probability_of_spread` is an output too.
        x: The horizontal axis. Alone it gives lines.
        y: The vertical axis, for maps.
        hue: An axis with a line for each value.
        facet: An axis with a panel for each value.
        at: Values for other axes. An axis that has no role is fixed near its parameter's value, and the
            title says so.
        over: The axes to summarize as a median and a 95% band; by default those of samples.
        set: Values for parameters of a study or a cube, which is then solved again.
        grid: Axes to add or replace, likewise.
        study: For a cube that was made with Python functions, the study that has them. It is needed only
            for what the cube does not hold.
        curves: Whether to draw c(s) and c_G(s) instead, at the parameters' values or those in `at`.
        kernels: Whether to draw the tail of each dispersal kernel instead.
        ax: A matplotlib Axes to draw one panel in.
        size: The width, or the width and height, in inches; or text with a unit, as "85mm" or "17x12cm".
        dpi: Pixels per inch in the file.
        title: Replaces the title; "" leaves it out.

    Returns:
        The matplotlib figure, which a notebook shows. Any rcParams that you have changed apply to it.

    Example:
        >>> figure = sweep.plot("otter", "speed.pdf", outputs=["c*"], at={"phi": 1}, size="85mm", title="")
    """
    if curves and kernels:
        raise InputError("`curves=True` and `kernels=True` are two figures; ask for one at a time")
    request = Request(_names(outputs), x, y, hue, facet, _names(over), at, study)
    result = _as_result(source)
    kind = None if result is None else next((kind for kind in KINDS if kind.matches(result)), None)
    if result is not None and kind is not None and not (set or grid or curves or kernels):
        _leave_out_unused(request, kind.name, kind.options)
        path = None if out is None else check_output(out, FORMATS, files_of(result))
        return kind.draw(result, request, Canvas.of(path, ax, size, dpi, title))

    cube_or_study = source if result is None or isinstance(source, xr.DataArray) else result
    cube_or_study = with_changes(cube_or_study, grid, set, study)  # type: ignore[arg-type]  # it refuses an array
    at = {key: value for key, value in (at or {}).items() if key not in ITEM_DIMENSIONS}
    if curves:
        cube_or_study, at = _one_scenario(cube_or_study, at, study), None
    view = View.of(cube_or_study, at, quiet=kernels, with_code=study)
    path = None if out is None else check_output(out, FORMATS, view.study.files)
    canvas = Canvas.of(path, ax, size, dpi, title)
    if kernels:
        _leave_out_unused(request, "kernels", ["at"])
        return plot_kernels(view, canvas)
    return plot_cube(view, request, canvas)


def _names(given: str | Iterable[str] | None) -> list[str] | None:
    return None if given is None else [given] if isinstance(given, str) else list(given)


def _as_result(source: StudyLike | xr.DataArray) -> xr.Dataset | None:
    """The dataset that `source` is or names; None for a study."""
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=source.name or "values")
    if isinstance(source, str | Path) and Path(source).suffix.lower() == ".csv":
        return read_contours(Path(source).expanduser())
    return as_cube(source)


def _one_scenario(source: StudyLike, at: Axes, with_code: StudyLike | None) -> Study:
    written = stored_study(source, with_code) if isinstance(source, xr.Dataset) else source
    return load(written, set=at).without_grid()  # type: ignore[arg-type]  # it refuses a list


def _leave_out_unused(request: Request, kind: str, options: Collection[str]) -> None:
    if unused := [name for name in request.given() if name not in options]:
        takes = f"; it takes {listing(options)}" if options else ""
        warn(f"a figure of {kind} has no use for {listing(unused)}{takes}")
