"""Ways to look at a figure, and a study for it."""

import numpy as np
from matplotlib.contour import ContourSet
from matplotlib.text import Text

from tests.studies import span


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def texts(figure):
    return " | ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def contour_lines(axes):
    """The vertices of each line, from the first that was drawn."""
    sets = [drawn for drawn in axes.collections if isinstance(drawn, ContourSet) and not drawn.filled]
    return [path.vertices for drawn in sets for path in drawn.get_paths()]


def bar_of(figure):
    """The levels of the last colour bar, and the bar."""
    bar = figure.axes[-1]._colorbar
    return np.asarray(bar.norm.boundaries), bar


def band_at(axes, x):
    vertices = axes.collections[0].get_paths()[0].vertices
    heights = vertices[np.isclose(vertices[:, 0], x), 1]
    return heights.min(), heights.max()


def drifting_females():
    """With a drift of 4, an introduction collapses."""
    rules = [
        {"sex": "male", "kernel": "gaussian", "sd": 1},
        {"sex": "female", "kernel": "gaussian", "sd": 1, "mean": "drift"},
    ]
    return {
        "parameters": {"drift": 0.0, "f": 1.5},
        "grid": {"drift": span(0, 4, 5)},
        "model": {"fecundity": [["f"]], "transition": [[0]], "mating": {"power": -1}, "dispersal": rules},
    }
