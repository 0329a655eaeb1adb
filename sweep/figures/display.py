"""Figures that keep their style when they are saved later, and show themselves in a notebook."""

import io
import sys
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sweep.figures.style import is_users

_SCREEN_DPI = 100  # pictures have twice as many pixels, for sharp screens


class StyledFigure(Figure):
    """pyplot does not know it, so it needs no screen and is never left open."""

    def __init__(self, settings: dict[Any, Any], **options: Any) -> None:
        super().__init__(**options)
        self._settings, self.shown = settings, False

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Ticks, hatches and embedded fonts read their settings only when they are drawn.
        with matplotlib.rc_context({key: one for key, one in self._settings.items() if not is_users(key)}):
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: object) -> tuple[dict[str, bytes], dict[str, dict[str, int]]]:
        """IPython's hook. Without it, a figure is a picture only once pyplot has drawn something."""
        self.shown = True
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=2 * _SCREEN_DPI)
        width = round(self.get_figwidth() * _SCREEN_DPI)
        return {"image/png": picture.getvalue()}, {"image/png": {"width": width}}


def show_in_notebook(figure: StyledFigure) -> None:
    """Show it when the running cell ends, with any edits, unless the cell has shown it by then."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    if ipython is None or shell is None or not hasattr(shell, "kernel"):
        return

    def show() -> None:
        shell.events.unregister("post_execute", show)
        if not figure.shown:
            ipython.display.display(figure)

    shell.events.register("post_execute", show)
