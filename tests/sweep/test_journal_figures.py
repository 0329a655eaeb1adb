"""Size, resolution, titles, letters, formats and the user's own settings."""

from pathlib import Path

import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

import sweep
from tests.figures import texts
from tests.studies import COARSE, one_stage, plant, span

LINES = one_stage() | {"grid": {"f": span(1, 3, 5)}}


@pytest.mark.parametrize(
    ("suffix", "start"),
    [
        ("png", b"\x89PNG"),
        ("pdf", b"%PDF"),
        ("svg", b"<?xml"),
        ("eps", b"%!PS-Adobe-3.0 EPSF"),
        ("TIF", b"II*"),
    ],
)
def test_formats(suffix, start, cli, caplog):
    cli(f"plot weed --grid removed=0,0.1 --grid pulled=0,0.1 --outputs c* --dpi 50 -o speed.{suffix}")
    contents = Path(f"speed.{suffix}").read_bytes()
    assert contents.startswith(start)
    assert {"pdf": b"/CIDFontType2", "eps": b"/FontType 42"}.get(suffix, b"") in contents  # TrueType
    assert "transparency" not in caplog.text


@pytest.mark.parametrize("size", ["76.2x50.8mm", "3x2", "7.62 cm x 5.08 cm", (3, 2)])
def test_size_and_resolution(size):
    sweep.plot(LINES, "speed.tiff", outputs=["c*"], size=size, dpi=100)
    with Image.open("speed.tiff") as picture:
        assert (picture.size, picture.info["dpi"]) == ((300, 200), (100, 100))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": (85, 60)}, "85mm"),
        ({"size": "wide"}, "85mm"),
        ({"size": (3, 2, 1)}, "85mm"),
        ({"title": "$\\frac{$"}, "dollar signs"),
        ({"dpi": 0}, "dpi"),
        ({"ax": Figure()}, "one matplotlib Axes"),
        ({"ax": Figure().add_subplot(), "size": 3}, "the figure is yours"),
        ({"ax": Figure().add_subplot(), "outputs": ["c*", "R0"]}, "2 panels"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.plot(LINES, "figure.png", **options)
    assert not list(Path().iterdir())


def test_titles_and_letters():
    figure = sweep.plot(plant() | {"grid": {"f": [2, 3]}})
    assert [axes.texts[0].get_text() for axes in figure.axes] == ["(a)", "(b)", "(c)", "(d)"]
    assert "Untitled" not in texts(figure) + texts(sweep.plot(sweep.run(plant()), kernels=True))
    named = LINES | {"title": "A weed"}
    for title, shown in ((None, "A weed\nsd = 2"), ("Mine", "Mine"), ("", "")):
        figure = sweep.plot(named, outputs=["c*"], at={"sd": 2}, title=title)
        assert (figure.get_suptitle(), list(figure.axes[0].texts)) == (shown, [])


def test_ax_takes_one_panel_and_leaves_the_rest_alone():
    figure = Figure(figsize=(5, 2))
    left, right = figure.subplots(1, 2)
    assert sweep.plot(LINES, ax=right, title="Mine") is figure
    assert (right.get_title(), right.get_ylabel().split()[0], len(right.lines)) == ("Mine", "spreading", 1)
    assert (figure.axes, left.has_data(), figure.get_suptitle()) == ([left, right], False, "")
    assert figure.get_size_inches().tolist() == [5, 2]


def test_the_users_settings_apply_and_stay():
    mine = {"font.size": 14, "font.family": "serif", "savefig.dpi": 40}
    with matplotlib.rc_context(mine | {"axes.prop_cycle": matplotlib.cycler(color=["#123456"])}):
        before = dict(dict.items(matplotlib.rcParams))
        figure = sweep.plot(LINES, "speed.png", outputs=["c*"], size=(5, 4))
        assert dict(dict.items(matplotlib.rcParams)) == before
    axes = figure.axes[0]
    assert (axes.xaxis.label.get_fontsize(), axes.xaxis.label.get_fontfamily()) == (14, ["serif"])
    assert axes.lines[0].get_color() == "#123456"
    with Image.open("speed.png") as picture:
        assert picture.size == (200, 160)


@pytest.mark.parametrize(
    "draw",
    [
        lambda **page: sweep.plot(
            "otter", grid=COARSE | {"theta": span(0.3, 0.9, 5)}, x="phi", y="theta", **page
        ),
        lambda **page: sweep.plot("two_sex", grid={"psi": span(-1, 1, 5), "p": [-10, -1, 0]}, **page),
        lambda **page: sweep.plot(sweep.sensitivity("teasel", outputs=["c*"]), **page),
    ],
    ids=["maps", "facets", "bars"],
)
def test_one_column_is_readable(draw):
    figure = draw(size="85mm")
    figure.savefig("column.png", dpi=figure.dpi)
    assert figure.get_figwidth() == pytest.approx(85 / 25.4) and figure.get_figheight() <= 9
    labels = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for axes in figure.axes:
        labels += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
    boxes = {text: text.get_window_extent() for text in labels if text.get_text()}
    for text, box in boxes.items():
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
        assert [other for other in boxes if boxes[other].overlaps(box)] == [text]
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 6.5


def test_no_spread_is_drawn_only_where_the_grid_shows_it():
    study = one_stage() | {"parameters": {"f": 2, "a": 0, "b": 0}}
    study["model"] = {"fecundity": [["f * a + b"]], "transition": [[0]]}
    grid = {"f": span(0, 1, 3), "a": span(0, 2, 11), "b": span(0, 0.1, 11)}
    figure = sweep.plot(sweep.threshold(study, "f", of="lambda", grid=grid), x="a", y="b")
    grey = figure.axes[0].collections[-1].get_paths()[0].vertices
    assert grey[:, 0].max() == pytest.approx(0.8, abs=0.01)  # λ reaches 1 from a = 0.9 on
    assert "between grid points" in texts(figure)
