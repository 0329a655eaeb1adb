import numpy as np
import pytest
from matplotlib.contour import ContourSet

import sweep
from tests.studies import document, plant, span


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_otters_overview():
    figure = sweep.plot("otter")
    growth, lifetime, speed, generational, bar, _ = figure.axes
    assert [axes.get_xlabel() for axes in (growth, lifetime, speed, generational)] == [
        "survival scaling, φ"
    ] * 4
    assert (growth.get_ylabel(), speed.get_ylabel()) == (
        r"growth rate $\lambda$",
        "fraction dispersing south, ϑ",
    )
    assert bar.get_ylabel() == "spreading speed $c^*$ (km/year)"
    assert {"stall", "declining: λ ≤ 1", "stalled: grows, but does not advance"} <= set(legend(figure))
    stall = (
        [drawn for drawn in speed.collections if isinstance(drawn, ContourSet)][-1].get_paths()[0].vertices
    )
    assert stall[np.abs(stall[:, 0] - 1).argmin(), 1] == pytest.approx(0.625, abs=1e-3)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_formats(suffix, start, cli, tmp_path):
    cli(f"plot otter --at theta=0.7 --outputs c* -o speed.{suffix}")
    assert (tmp_path / f"speed.{suffix}").read_bytes().startswith(start)


def test_lines_by_colour_and_facet():
    figure = sweep.plot("two_sex", x="psi", hue="h", facet="p", outputs=["c*"])
    assert [axes.get_title() for axes in figure.axes] == [
        f"p = {p}" for p in ("−∞", "−10", "−1", "−0.1", "0")
    ]
    assert legend(figure) == ["h = 1", "h = 2", "h = 10", "h = 100"]
    assert np.interp(1, *figure.axes[2].lines[0].get_data()) == pytest.approx(0.0759525861)


def test_curves_mark_their_minima():
    figure = sweep.plot(document("otter"))
    for axes, least in zip(figure.axes, ([0.046681, 2.413602], [0.034838, 33.464216]), strict=True):
        np.testing.assert_allclose(axes.lines[-1].get_xydata()[0], least, rtol=1e-4)
        assert np.nanmin(axes.lines[0].get_ydata()) == pytest.approx(least[1], rel=1e-4)


def test_samples_give_a_band_round_the_stall():
    assert "stall: 95% of samples lie between" in legend(sweep.plot("herb", outputs=["c*"]))


@pytest.mark.parametrize(
    "study",
    [
        plant() | {"grid": {"f": span(0, 0.5, 5), "sd": span(1, 2, 5)}},
        plant(dispersal=[{"kernel": "cauchy", "scale": "sd", "geometry": "line"}])
        | {"grid": {"f": span(0, 4, 5)}},
        plant()
        | {"title": "$5 \\frac{", "grid": {"site": {"cases": [{"name": "$a^$"}, {"name": "b", "f": 4}]}}},
        plant() | {"grid": {"f": [0.1]}},
        document(
            "otter_uncertainty", grid={"draw": sweep.load("otter_uncertainty").document["grid"]["draw"]}
        ),
    ],
    ids=["all declining", "infinite", "dollars", "one cell", "only samples"],
)
def test_awkward_cubes_still_get_a_figure(study, tmp_path):
    sweep.plot(sweep.run(study), "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 5000


def test_a_band_stays_where_some_samples_decline():
    law = {"f": {"distribution": "uniform", "low": 0.5, "high": 3}}
    figure = sweep.plot(
        plant() | {"grid": {"sd": span(1, 2, 5), "draw": {"sample": "lhs", "num": 50, "parameters": law}}}
    )
    heights = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert heights.min() == 0 < figure.axes[0].lines[0].get_ydata().max() < heights.max()


def test_values_that_a_figure_leaves_out_are_counted():
    with pytest.warns(sweep.StudyWarning, match="shows 6 of the 201 values of phi"):
        sweep.plot("otter", x="theta", hue="phi", outputs=["c*"])
