"""Where a figure goes: its size, panels, heading, legend and file."""

import contextlib
import math
import re
import string
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import cbook
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.mathtext import MathTextParser
from numpy.typing import NDArray

from sweep.errors import InputError, shorten
from sweep.figures import style
from sweep.figures.display import StyledFigure, show_in_notebook
from sweep.figures.fitting import fit_labels, length, wrap, wrapped
from sweep.files.writing import replacing
from sweep.store.own_files import FIGURE_SOFTWARE

FORMATS = (".png", ".pdf", ".svg", ".eps", ".tif", ".tiff")
Size = float | str | Sequence[float]
Legend = dict[str, Artist]  # label to handle

# Lengths are in inches.
PANEL = (4.4, 3.3)
_UNITS = {"mm": 1 / 25.4, "cm": 1 / 2.54, "in": 1.0}
_SIDES = (1.0, 40.0)  # the shortest and longest side of a figure
_LEAST_WIDTH = 5.5  # by default, so that a legend has room
_NARROWEST = 0.55  # of a panel's usual width
_PAGE_HEIGHT = 9.0
_MARGIN = 0.55  # of a panel, for its ticks and labels
_LINE_HEIGHT = 1.4 / 72
_MOST_PIXELS = 2 * 10**8


@dataclass(frozen=True)
class Canvas:
    """What the user chose about the page. None leaves the choice to the figure."""

    path: Path | None = None
    ax: Axes | None = None
    width: float | None = None
    height: float | None = None
    dpi: float | None = None
    title: str | None = None

    @classmethod
    def of(
        cls, path: Path | None, ax: Axes | None, size: Size | None, dpi: float | None, title: str | None
    ) -> "Canvas":
        if ax is not None and not isinstance(ax, Axes):
            raise InputError(f"ax: give one matplotlib Axes, not {type(ax).__name__}")
        if ax is not None and size is not None:
            raise InputError("size: with `ax` the figure is yours; set its size where you make it")
        if dpi is not None and not (isinstance(dpi, int | float | np.number) and 10 <= dpi <= 2400):
            raise InputError(f"dpi: {shorten(dpi)} is out of range; give a number from 10 to 2400")
        if title is not None:
            _check_title(title)
        if size is None and style.is_users("figure.figsize"):
            return cls(path, ax, *matplotlib.rcParams["figure.figsize"], dpi, title)  # type: ignore[call-arg]
        return cls(path, ax, *_inches(size), dpi, title)

    @contextlib.contextmanager
    def drawing(
        self, heading: str, rows: int, columns: int, panel: tuple[float, float] = PANEL
    ) -> Iterator["Sheet"]:
        """Panels to draw on, each of the size `panel` by default. At the end the figure is saved or shown."""
        if self.ax is None:
            drawing = self._own_figure(heading, rows, columns, panel)
        elif rows * columns == 1:
            drawing = self._users_panel(self.ax)
        else:
            raise InputError(
                f"ax: this figure has {rows * columns} panels; choose one with `outputs=` and `at=`,"
                " or leave out `ax`"
            )
        with drawing as sheet:
            yield sheet
        if self.path is not None:
            self._save(sheet.figure, self.path)
        elif isinstance(sheet.figure, StyledFigure) and self.ax is None:
            show_in_notebook(sheet.figure)

    @contextlib.contextmanager
    def _users_panel(self, ax: Axes) -> Iterator["Sheet"]:
        figure = ax.figure.figure  # type: ignore[union-attr]  # the whole, also of a subfigure
        others = set(figure.axes) - {ax}
        sheet = Sheet(figure, np.array([[ax]]), {}, [])
        yield sheet
        title = "\n".join(filter(None, [ax.get_title(), *sheet.notes])) if self.title is None else self.title
        if title:
            ax.set_title(title)
        for axes in {ax, *figure.axes} - others:
            fit_labels(axes, ax.bbox.width / figure.dpi, ax.bbox.height / figure.dpi)
        if sheet.legend:
            ax.legend(sheet.legend.values(), sheet.legend, fontsize="small", frameon=True, framealpha=1)

    @contextlib.contextmanager
    def _own_figure(
        self, heading: str, rows: int, columns: int, panel: tuple[float, float]
    ) -> Iterator["Sheet"]:
        width = self.width or max(panel[0] * columns, _LEAST_WIDTH)
        across = self._panels_across(width, rows, columns, panel)
        lines = math.ceil(columns / across)  # that one row of panels takes on the page
        settings = style.settings(small=width / across < 3.6 and self.width is not None)
        with matplotlib.rc_context(settings):
            figure = StyledFigure(settings, layout="constrained")
            places = figure.add_gridspec(rows * lines, across)
            grid = np.empty((rows, columns), object)
            for row, column in np.ndindex(rows, columns):
                grid[row, column] = figure.add_subplot(
                    places[row * lines + column // across, column % across]
                )
            sheet = Sheet(figure, grid, {}, [])
            yield sheet

            notes = "\n".join(filter(None, [heading, *sheet.notes]))
            trimmings = _add_heading(figure, notes if self.title is None else self.title, width)
            trimmings += _add_legend(figure, sheet.legend, width)
            panels = [axes for axes in grid.flat if axes in figure.axes]
            _add_letters(panels)
            height = self._height(rows * lines, panel[1], width / across / panel[0], trimmings)
            figure.set_size_inches(width, height)
            # Maps of fixed shape leave room unused, which a colour bar must not take.
            fixed = any(axes.get_aspect() != "auto" for axes in panels)
            engine = ConstrainedLayoutEngine(compress=fixed, w_pad=0.06)
            figure.set_layout_engine(engine)
            for axes in figure.axes:
                fit_labels(axes, width / across - _MARGIN, (height - trimmings) / (rows * lines) - _MARGIN)
            if self.width:  # long names may leave a narrow panel much less room than that
                engine.execute(figure)
                for axes in panels:
                    fit_labels(axes, axes.bbox.width / figure.dpi, axes.bbox.height / figure.dpi)

    def _height(self, lines: int, usual: float, scale: float, trimmings: float) -> float:
        """For lines of panels that are `scale` times their usual width, a heading and a legend."""
        if self.height:
            return self.height
        height = lines * (_MARGIN + (usual - _MARGIN) * min(scale, 1)) + trimmings + 0.1
        return min(height, _PAGE_HEIGHT) if self.width and lines <= 5 else height

    def _panels_across(self, width: float, rows: int, columns: int, panel: tuple[float, float]) -> int:
        """A row of panels that is too wide for the page goes on in the next line."""
        if self.height is None:
            most = max(int(width / (_NARROWEST * panel[0])), 1)
            return math.ceil(columns / math.ceil(columns / most))
        height = self.height

        def scale(across: int) -> float:
            return min(width / across / panel[0], height / (rows * math.ceil(columns / across)) / panel[1])

        return max(range(columns, 0, -1), key=scale)

    def _save(self, figure: Figure, path: Path) -> None:
        kind = path.suffix[1:].lower()
        dpi = self.dpi or style.resolution(200 if kind == "png" else 300)
        if kind in ("png", "tif", "tiff") and figure.get_size_inches().prod() * dpi**2 > _MOST_PIXELS:
            raise InputError(f"{path}: it would have over {_MOST_PIXELS:,} pixels; lower `dpi=` or `size=`")
        options: dict[str, object] = {"format": kind, "dpi": dpi}
        if kind == "png":
            options["metadata"] = {"Software": FIGURE_SOFTWARE}
        if kind in ("tif", "tiff"):
            options["pil_kwargs"] = {"compression": "tiff_lzw"}
        # Given a path, matplotlib would write the temporary name into an EPS.
        with replacing(path) as partial, partial.open("wb") as file, contextlib.ExitStack() as stack:
            if kind == "eps":
                stack.enter_context(_opaque(figure))
            figure.savefig(file, **options)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Sheet:
    """A figure while it is being drawn."""

    figure: Figure
    grid: NDArray[Any]  # panels by row and column; remove those that stay empty
    legend: Legend  # shared by all panels
    notes: list[str]  # what a reader must know, such as the values of fixed axes; they follow the heading


@contextlib.contextmanager
def _opaque(figure: Figure) -> Iterator[None]:
    """EPS would draw a translucent band in its full colour, so meanwhile it gets the colour that it shows."""
    translucent = [band for band in figure.findobj(PolyCollection) if band.get_alpha()]
    bands = [(band, band.get_alpha(), np.asarray(band.get_facecolor())) for band in translucent]
    for band, _, face in bands:
        band.set(alpha=None, facecolor=1 - face[:, 3:] * (1 - face[:, :3]))
    try:
        yield
    finally:
        for band, alpha, face in bands:
            band.set(alpha=alpha, facecolor=face)


def _check_title(title: str) -> None:
    """Text between dollar signs is mathematics, which would fail only once it is drawn."""
    if not isinstance(title, str):
        raise InputError(f'title: give text, or "" for none, not {shorten(title)}')
    for line in title.split("\n"):
        if cbook.is_math_text(line) and not matplotlib.rcParams["text.usetex"]:
            try:
                MathTextParser("path").parse(line)
            except ValueError:
                raise InputError(
                    "title: the mathematics between its dollar signs cannot be read; write a plain one as \\$"
                ) from None


def _inches(size: Size | None) -> tuple[float | None, float | None]:
    if size is None:
        return None, None
    try:
        if isinstance(size, str):
            units = re.findall("|".join(_UNITS), size.lower())
            numbers = re.split("[x×,]", re.sub("|".join(_UNITS), "", size.lower()))
            (unit,) = set(units) or {"in"}
            sides = [round(float(number) * _UNITS[unit], 12) for number in numbers]
        else:
            sides = np.array(size, float, ndmin=1).tolist()
        valid = len(sides) in (1, 2) and all(_SIDES[0] <= side <= _SIDES[1] for side in sides)
    except (ValueError, TypeError):
        valid = False
    if not valid:
        raise InputError(
            f"size: {shorten(size)} is no size of a figure; give a width, or a width and a height, from"
            f" {_SIDES[0]:g} to {_SIDES[1]:g} inches, or with a unit as in 85mm or 170x120mm"
        )
    return sides[0], sides[1] if len(sides) == 2 else None


def _add_heading(figure: Figure, heading: str, width: float) -> float:
    """Returns the height that it takes."""
    if not heading:
        return 0.0
    text = figure.suptitle(heading)
    wrap(text, width - 0.2)
    return (text.get_text().count("\n") + 1.3) * float(text.get_fontsize()) * _LINE_HEIGHT


def _add_legend(figure: Figure, legend: Mapping[str, Artist], width: float) -> float:
    """Below the panels, in as many columns as fit. Returns the height that it takes."""
    if not legend:
        return 0.0
    points = style.points("legend.fontsize")
    handle = 4.3 * points / 72  # with the space on either side
    labels = [wrapped(label, points, width - handle) for label in legend]
    lengths = np.array([length(label, points) + handle for label in labels])
    columns = max(
        count
        for count in range(1, len(labels) + 1)
        if count == 1 or sum(column.max() for column in np.array_split(lengths, count)) <= width - 0.3
    )
    figure.legend(legend.values(), labels, loc="outside lower center", ncols=columns, columnspacing=1.5)
    return (math.ceil(len(labels) / columns) + 0.7) * 1.1 * points * _LINE_HEIGHT


def _add_letters(panels: Sequence[Axes]) -> None:
    if not 1 < len(panels) <= len(string.ascii_lowercase):
        return
    for letter, axes in zip(string.ascii_lowercase, panels, strict=False):
        axes.annotate(
            f"({letter})",
            (0, 1),
            (-4, 6),
            xycoords="axes fraction",
            textcoords="offset points",
            horizontalalignment="right",
            fontweight="bold",
        )
