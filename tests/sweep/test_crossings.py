"""Thresholds and contours where the grid alone would mislead."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from solvers import Status
from sweep.analysis import contours, thresholds
from tests.studies import document, span

HALF_WIDTH = np.sqrt(np.log(2))  # of the stretch in which 2 exp(-x²) is above 1


def annual(fecundity, grid, **kernel):
    """One stage with λ = `fecundity`, and c* = √(2 ln λ) unless the kernel is changed."""
    rule = kernel or {"kernel": "gaussian", "sd": 1}
    return {
        "parameters": {"x": 1, "y": 1, "optimum": 3},
        "grid": grid,
        "model": {"fecundity": [[fecundity]], "transition": [[0]], "dispersal": [rule]},
    }


def cut_sample(grid):
    """c* jumps from 2.9 to 55.9 where the cut, x, lets in the distance 100."""
    return annual(
        "2 * y", grid, kernel="empirical", distances=[1, 2, 3, 4, 100], geometry="line", truncate="x"
    )


def lines_of(contour):
    return [line for _, line in contour.to_dataframe().groupby("line")]


@pytest.mark.parametrize("of", [None, "lambda"])
@pytest.mark.parametrize(("fecundity", "first"), [("2 * exp(-{})", 1), ("0.5 * exp(min({}, 5))", -1)])
def test_a_peak_or_dip_between_grid_points_gives_two_crossings(of, fecundity, first):
    optima = np.linspace(0.4, 9.6, 24)  # in the first and last steps too
    width = 0.35 if first > 0 else 0.6
    formula = fecundity.format(f"((x - optimum) / {width})**2")
    study = annual(formula, {"optimum": (optima + 0.15 * np.sign(5 - optima)).tolist(), "x": span(0, 10, 6)})
    found = sweep.threshold(study, "x", of=of)
    exact = found["optimum"].values[:, None] + width * HALF_WIDTH * np.array([-1, 1])
    np.testing.assert_allclose(found, exact, rtol=1e-9)
    assert (found["direction"] == [first, -first]).all()
    assert not found["jump"].any()


def test_a_speed_is_found_between_points_that_all_decline():
    study = annual("2 * exp(-(x - 3)**2)", {"x": [0, 2, 4.5, 6]})
    exact = 3 + np.sqrt(np.log(2) - 0.5) * np.array([-1, 1])
    np.testing.assert_allclose(sweep.threshold(study, "x", of="c*", level=1), exact, rtol=1e-9)


def test_a_peak_just_short_of_the_level_is_no_crossing():
    with pytest.warns(sweep.StudyWarning, match="stays below"):
        assert sweep.threshold(annual("0.9999 * exp(-(x - 3)**2)", {"x": [0, 2, 4.5]}), "x").isnull().all()


def test_blocks_do_not_hide_a_peak(monkeypatch):
    cube = sweep.run(annual("2 * exp(-9 * (x - optimum)**2)", {"x": span(0, 6, 7), "optimum": [2.4, 3.5]}))
    expected = sweep.threshold(cube, "x")
    monkeypatch.setattr(thresholds, "_BLOCK_CELLS", 1)
    assert expected.notnull().sum() == 4
    xr.testing.assert_allclose(sweep.threshold(cube, "x"), expected, rtol=1e-10)


def test_a_crossing_beside_a_gap_without_values():
    study = annual("x / 3.5 + 0 * sqrt(abs(x - 2) - 1)", {"x": [0.5, 3.6]})
    assert sweep.threshold(study, "x").item() == pytest.approx(3.5, rel=1e-10)


def test_a_jump_is_marked_everywhere(cli):
    study = cut_sample({"x": [5, 500], "y": [1, 2]})
    with pytest.warns(sweep.StudyWarning, match="jumps past 20"):
        found = sweep.threshold(study, "x", of="c*", level=20)
        line = sweep.contour(study, of="c*", level=20)
    np.testing.assert_allclose([*found.squeeze(), *line["x"]], 100, rtol=1e-9)
    assert found["jump"].all() and line["jump"].all()
    assert sweep.summarize(found, over="y")["jumps"] == 2

    sweep.run(study, out="cut.nc")
    options = "cut.nc --of c* --level 20"
    assert cli(f"threshold {options} --along x").out.split()[:4] == ["y", "x", "direction", "jump"]
    assert all(row["jump"] for row in json.loads(cli(f"threshold {options} --along x --json").out))
    cli(f"threshold {options} --along x -o crossings.csv")
    cli(f"contour {options} -o line.csv")
    assert pd.read_csv("crossings.csv")["jump"].all() and pd.read_csv("line.csv")["jump"].all()


def test_steep_is_not_a_jump():
    steep = sweep.threshold(annual("exp(tanh(1e7 * (x - 1.3)))", {"x": [0, 2]}), "x")
    onset = sweep.threshold(annual("x", {"x": [0.5, 2]}), "x", of="c*", level=1e-4)
    assert not steep["jump"].any() and not onset["jump"].any()


def test_a_drifting_front_jumps_to_its_speed_where_growth_begins():
    study = annual("x", {"x": [0.5, 2]}, kernel="gaussian", sd=1, mean=5)
    with pytest.warns(sweep.StudyWarning, match="jumps"):
        found = sweep.threshold(study, "x", of="c*", level=2)
    assert (found.item(), found["jump"].item()) == (pytest.approx(1), 1)


@pytest.mark.parametrize("block", [2**20, 30])
@pytest.mark.parametrize(
    ("slope", "shift", "width"), [(1, 0, 1), (-1, 10, 1), (1, 0.45, 0.3), (0.7, 1.2, 0.02)]
)
def test_a_ridge_has_two_sides(slope, shift, width, block, monkeypatch):
    monkeypatch.setattr(contours, "_BLOCK_CELLS", block)
    ridge = f"2 / (1 + ((y - {slope} * x - {shift}) / {width * HALF_WIDTH})**2)"
    lines = lines_of(sweep.contour(annual(ridge, {"x": span(0, 10, 11), "y": span(0, 10, 11)})))
    offsets = sorted((line["y"] - slope * line["x"] - shift for line in lines), key=np.mean)
    assert len(lines) == 2
    for offset, side in zip(offsets, (-1, 1), strict=True):
        np.testing.assert_allclose(offset, side * width * HALF_WIDTH, rtol=1e-8)
    assert all(np.ptp(line["x"]) > 9 for line in lines)


@pytest.mark.parametrize("height", [0.01, -0.01])
def test_a_saddle_off_the_middle_of_its_cell(height):
    study = annual(f"exp((x - 0.2) * (y - 0.3) + {height})", {"x": [0, 1], "y": [1, 0]})
    lines = lines_of(sweep.contour(study))
    assert len(lines) == 2
    assert all(np.ptp(np.sign(line["x"] - 0.2)) == 0 for line in lines)  # each keeps to its own branch


def test_closed_lines_for_each_value_of_another_axis():
    grid = {"x": span(0, 6, 7), "optimum": [2.5, 3], "y": span(0, 6, 9)}
    lines = lines_of(sweep.contour(annual("2 * exp(-(x - optimum)**2 - (y - 3)**2)", grid)))
    assert [line["optimum"].iloc[0] for line in lines] == [2.5, 3]
    for line in lines:
        np.testing.assert_allclose(
            np.hypot(line["x"] - line["optimum"], line["y"] - 3), HALF_WIDTH, rtol=1e-9
        )
        assert (line.iloc[0] == line.iloc[-1]).all()


def test_a_line_reaches_the_edge_of_the_values():
    study = annual("exp(y - 0.6 * x - 0.3) + 0 * sqrt(4.1 - x - y)", {"x": span(0, 4, 5), "y": span(0, 4, 5)})
    (line,) = lines_of(sweep.contour(study))
    np.testing.assert_allclose(line["y"], 0.6 * line["x"] + 0.3, rtol=1e-9)
    assert (line["x"].min(), line["x"].max()) == (0, pytest.approx(3.8 / 1.6, abs=1e-5))


@pytest.mark.parametrize(
    ("shape", "axis", "side"),
    [("3 * exp(-{})", (0, 10), -1), ("exp({}) / 3", (0, 10), -1), ("3 * exp(-{})", (1.5, 6), 1)],
)
def test_samples_that_cross_beyond_the_axis_keep_their_rank(shape, axis, side):
    law = {"optimum": {"distribution": "normal", "mean": 3, "sd": 1}}
    grid = {"x": span(*axis, 41), "draw": {"sample": "lhs", "num": 400, "seed": 1, "parameters": law}}
    found = sweep.threshold(annual(shape.format("((x - optimum) / 2)**2"), grid), "x")
    summary = sweep.summarize(found, quantiles=[0.5])
    exact = np.median(found["optimum"]) + side * 2 * np.sqrt(np.log(3))
    assert summary["x"].item() == pytest.approx(exact, rel=1e-9)
    assert summary["other_way"] > 0 and summary["left_out"] == 0


def test_collapsing_fronts_do_not_count_as_spread():
    cube = sweep.run(document("two_sex"), grid={"psi": [-0.5, 0, 0.5, 1]})
    assert (cube["c_star"] > 0).all()
    cube["status"][0] |= Status.collapsing.value
    summary = sweep.summarize(cube, over="psi")
    assert (summary["probability_of_spread"], summary["collapsing"]) == (0.75, 1)
