"""Colours, labels and files that all figures share."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from sweep.files.writing import replacing
from sweep.outputs import OUTPUTS
from sweep.store import layout
from sweep.store.own_files import FIGURE_SOFTWARE
from sweep.studies.study import Study

FORMATS = (".png", ".pdf", ".svg")
# Okabe and Ito's colours, which stay apart under every common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DECLINING = "#d9d9d9"
PANEL = (4.4, 3.3)  # inches
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 11,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.use_mathtext": True,
    "hatch.linewidth": 0.4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextlib.contextmanager
def drawing(
    title: str, rows: int, columns: int, path: Path | None, panel: tuple[float, float] = PANEL
) -> Iterator[tuple[Figure, Any]]:
    """A figure and its array of panels, saved to `path` at the end."""
    with matplotlib.rc_context(_SETTINGS):
        figure = Figure(figsize=(max(panel[0] * columns, 5.5), panel[1] * rows + 0.7), layout="constrained")
        figure.suptitle(plain(title), wrap=True)
        yield figure, figure.subplots(rows, columns, squeeze=False)
        if path is not None:
            kind = path.suffix[1:].lower()
            metadata = {"Software": FIGURE_SOFTWARE} if kind == "png" else None
            with replacing(path) as partial:
                figure.savefig(partial, format=kind, dpi=200, metadata=metadata)


def plain(text: object) -> str:
    """A user's text, which must not be read as mathematics."""
    return str(text).replace("$", r"\$")


def value_text(value: Any) -> str:
    return f"{value:.6g}".replace("-", "−").replace("inf", "∞") if isinstance(value, float) else plain(value)


TICKS = FuncFormatter(lambda value, _: value_text(float(value)))


def with_unit(text: str, attributes: Mapping[str, Any]) -> str:
    return f"{text} ({plain(attributes['unit_label'])})" if "unit_label" in attributes else text


def output_label(study: Study, name: str) -> str:
    output = OUTPUTS[name]
    label = with_unit(f"{output.long_name} {output.tex}".strip(), layout.output_attributes(study, name))
    return (
        label
        if len(output.long_name) < 25
        else label.replace(output.long_name + " ", output.long_name + "\n")
    )


def symbol(study: Study, name: str) -> str:
    described = study.parameters.described.get(name)
    return plain(described.symbol or name if described else name)


def axis_label(study: Study, name: str) -> str:
    described = study.parameters.described.get(name)
    if described is None:
        attributes = layout.label_attributes(study, name)
        units = f" ({attributes['units']})" if "units" in attributes else ""
        return plain(f"{attributes.get('long_name', name)}{units}")
    # A name of a few letters is a symbol too; a longer one only repeats the long name.
    short = symbol(study, name) if described.symbol or len(name) <= 3 or not described.long_name else ""
    text = ", ".join(filter(None, [plain(described.long_name or ""), short]))
    return with_unit(text, layout.parameter_attributes(study, name))


def setting(study: Study, values: Mapping[str, Any]) -> str:
    return ", ".join(f"{symbol(study, name)} = {value_text(value)}" for name, value in values.items())
