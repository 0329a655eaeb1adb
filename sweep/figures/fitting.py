"""Fit labels into the room that they have. Lengths are in inches."""

import re

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedLocator

# Mathematics, "a = 1" and a short bracket stay whole, and a symbol stays with the word before it.
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$| = |\([^()$]{1,16}\)|(?<=,) (?=\S{1,2}$)|\S)+")


def length(text: str, points: float) -> float:
    """Of its longest line. Mathematics counts by its letters."""
    font = FontProperties(size=points)
    lines = re.sub(r"\\[a-z]+|[${}^_]", "", text).split("\n")
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines) / 72


def wrapped(text: str, points: float, room: float) -> str:
    """Broken at spaces into as few lines as fit, of about equal length."""
    lines = []
    for paragraph in text.split("\n"):
        if length(paragraph, points) <= room:
            lines.append(paragraph)
            continue
        words = [
            part
            for word in _WORD.findall(paragraph)
            for part in (word.split() if length(word, points) > room and "$" not in word else [word])
        ]
        ways = [_filled(words, points, share * room) for share in (0.6, 0.7, 0.8, 0.9, 1)]
        lines += min(ways, key=lambda way: len(way))
    return "\n".join(lines)


def _filled(words: list[str], points: float, room: float) -> list[str]:
    lines = words[:1]
    for word in words[1:]:
        longer = f"{lines[-1]} {word}"
        lines[-1:] = [longer] if length(longer, points) <= room else [lines[-1], word]
    return lines


def wrap(text: Text, room: float) -> None:
    text.set_text(wrapped(text.get_text(), float(text.get_fontsize()), room))


def fit_labels(axes: Axes, width: float, height: float) -> None:
    """Wrap the title and labels of a panel of about this size, and slant names that would touch."""
    wrap(axes.title, width)
    for label, room in ((axes.xaxis.label, width), (axes.yaxis.label, height)):
        label.set_text(label.get_text().replace("\n", " "))  # it may have been wrapped for another size
        wrap(label, room)
    if not isinstance(axes.xaxis.get_major_locator(), FixedLocator):
        return
    names = axes.get_xticklabels()
    if any(1.15 * length(name.get_text(), float(name.get_fontsize())) > width / len(names) for name in names):
        for name in names:
            name.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")
