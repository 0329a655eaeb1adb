"""The figures of summaries, thresholds and contours, against closed forms."""

from pathlib import Path

import numpy as np

import sweep
from tests.figures import band_at, bar_of, contour_lines, legend, texts
from tests.studies import one_stage, span

KEPT = np.linspace(0.5, 1.5, 201)


def uncertain(**grid):
    """It spreads where f × share × kept > 0.5, and `kept` is uniform from 0.5 to 1.5."""
    study = one_stage() | {"grid": grid | {"draw": {"draws": {"kept": KEPT.tolist()}}}}
    study["parameters"] |= {"share": 1.0}
    study["model"]["fecundity"] = [["f * share * kept"]]
    return study


def test_the_probability_of_spread_has_its_contours():
    study = uncertain(f=span(0.3, 2.5, 45), share=span(0.5, 1, 11))
    summary = sweep.summarize(study)
    for figure in (
        sweep.plot(summary, outputs=["probability_of_spread"]),
        sweep.plot(study, outputs=["probability_of_spread"]),
    ):
        levels, bar = bar_of(figure)
        assert (levels[0], levels[-1], bar.ax.get_ylabel()) == (0, 1, "probability of spread")
        for chance, line in zip((0.05, 0.5, 0.95), contour_lines(figure.axes[0]), strict=True):
            np.testing.assert_allclose(line.prod(axis=1), 0.5 / (1.5 - chance), rtol=0.04)
        assert [text.get_text() for text in figure.axes[0].texts] == ["0.05", "0.5", "0.95"]
    assert "stall of the median" in legend(sweep.plot(summary))
    assert "share = 0.5" in texts(sweep.plot(summary, at={"share": "0.5"}))


def test_a_threshold_curve_has_its_band_which_is_open_beyond_the_axis():
    stall = sweep.threshold(uncertain(f=span(0.1, 1.5, 4), share=[0.5, 0.8, 1]), "f")
    for source in (stall, sweep.summarize(stall)):
        axes = sweep.plot(source).axes[0]
        np.testing.assert_allclose(axes.lines[0].get_xydata(), [[0.5, 1], [0.8, 0.625], [1, 0.5]])
        np.testing.assert_allclose(band_at(axes, 1), [0.5 / 1.475, 0.5 / 0.525])
        assert band_at(axes, 0.5)[1] == axes.get_ylim()[1]
        assert axes.get_ylabel() == "f at the stall"
    assert "it spreads above the threshold" in texts(sweep.plot(stall))
    bars = sweep.plot(stall, at={"share": 1}).axes[0].patches
    assert sum(bar.get_height() for bar in bars) == KEPT.size


def test_crossings_in_opposite_directions_are_not_joined():
    study = one_stage() | {"grid": {"f": span(0, 2, 9), "kept": [-0.5, 0, 1, 5]}}
    study["model"]["fecundity"] = [["exp(-(f - kept - 0.5) ** 2)"]]
    figure = sweep.plot(sweep.threshold(study, "f"))
    half = np.sqrt(np.log(2))
    rising, falling = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_allclose(rising, [np.nan, np.nan, 1.5 - half, np.nan])
    np.testing.assert_allclose(falling, [half, 0.5 + half, np.nan, np.nan])
    assert legend(figure) == ["no spread in the whole range searched"]


def test_jumps_are_marked():
    study = one_stage() | {"grid": {"cut": [5, 500], "f": [2, 3]}}
    study["parameters"] |= {"cut": 50.0}
    rule = {"kernel": "empirical", "distances": [1, 2, 3, 4, 100], "geometry": "line", "truncate": "cut"}
    study["model"]["dispersal"] = [rule]
    for result in (sweep.threshold(study, "cut", of="c*", level=20), sweep.contour(study, of="c*", level=20)):
        figure = sweep.plot(result)
        assert legend(figure) == ["jumps past the level"]
        np.testing.assert_allclose(figure.axes[0].lines[-1].get_xydata().max(axis=1), 100, rtol=1e-4)


def test_contours_get_a_colour_for_each_value_of_a_third_axis(cli):
    grid = {"f": span(0.3, 2.5, 5), "share": span(0.5, 1, 4), "kept": [0.5, 1]}
    lines = sweep.contour(uncertain() | {"grid": grid})
    sweep.export(lines, "lines.csv")
    Path("spaced.csv").write_text(Path("lines.csv").read_text().replace(",", ", "))
    for source in (lines, "lines.csv", "spaced.csv"):
        figure = sweep.plot(source)
        assert legend(figure) == ["kept = 0.5", "kept = 1"]
        for line, product in zip(figure.axes[0].lines, (1, 0.5), strict=True):
            np.testing.assert_allclose(line.get_xydata().prod(axis=1), product)
    assert sweep.plot(lines, x="share", at={"kept": 1}).axes[0].get_xlabel() == "share"
    assert "no line" in texts(sweep.plot(sweep.contour(one_stage(), grid={"f": [2, 3], "sd": [1, 2]})))
    Path("other.csv").write_text("plot,status\n1,dead\n")
    assert "NAME.nc" in cli("plot other.csv", 2).err


def test_the_command_draws_what_other_commands_save(cli):
    cli("threshold otter_uncertainty --grid theta=0.3,0.9 --along theta -o stall.nc")
    cli("summarize otter_uncertainty --grid theta=0.3,0.9 -o summary.nc")
    for name, label in {"stall": "at the stall", "summary": "probability of spread"}.items():
        cli(f"plot {name}.nc -o {name}.svg")
        assert label in Path(f"{name}.svg").read_text(encoding="utf-8")
    assert "no use for over" in cli("plot summary.nc --over theta --outputs c* --dpi 20").err
