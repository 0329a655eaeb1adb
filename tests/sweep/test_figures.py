"""What the figures of cubes and studies draw."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet

import sweep
from tests.figures import band_at, bar_of, contour_lines, drifting_females, legend, texts
from tests.studies import document, one_stage, plant, span, speed_of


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


def speeds(source, **options):
    return sweep.plot(source, outputs=["c*"], **options)


@pytest.mark.parametrize("scales", [[1, 10], [10, 1]])
def test_facets_share_a_range_that_holds_them_all(scales):
    figure = speeds(one_stage(), grid={"f": span(1, 3, 5), "sd": scales}, x="f", facet="sd", hue=None)
    for axes in figure.axes:
        bottom, top = axes.get_ylim()
        assert bottom < speed_of(1, 1) and speed_of(3, 10) < top


def test_each_line_goes_on_to_its_own_stall():
    figure = speeds(one_stage(), grid={"f": span(0, 3, 5), "kept": [1, 0.3]}, x="f", hue="kept")
    for line, kept in zip(figure.axes[0].lines, (1, 0.3), strict=False):
        f, speed = (values[np.isfinite(line.get_ydata())] for values in line.get_data())
        np.testing.assert_allclose(speed, speed_of(f * kept, 1), rtol=1e-6)
        assert f[0] == pytest.approx(0.5 / kept, abs=1e-5)
        assert speed[0] < 0.003
        assert line.get_xdata()[line.get_markevery()].tolist() == [0, 0.75, 1.5, 2.25, 3]


def test_a_line_that_cannot_be_solved_again_is_extrapolated_and_says_so():
    study = one_stage() | {"grid": {"f": span(0, 1.2, 7)}}
    study["model"]["fecundity"] = [[lambda f: f]]
    figure = speeds(sweep.run(study, outputs=["lambda", "c*"]))
    np.testing.assert_allclose(figure.axes[0].lines[1].get_xydata()[-1], [0.5, 0], atol=1e-9)
    assert "extrapolated to λ = 1" in legend(figure)


@pytest.mark.parametrize(
    ("study", "output", "neutral"), [("herb", "c*", 0), ("otter", "c*_G", 0), (None, "R0", 1)]
)
def test_colours_have_equal_steps_and_change_hue_at_a_tick(study, output, neutral):
    study = study or one_stage() | {"grid": {"f": span(0.1, 30, 9), "kept": span(0.1, 1, 9)}}
    levels, bar = bar_of(sweep.plot(study, outputs=[output]))
    np.testing.assert_allclose(np.diff(levels), levels[1] - levels[0])
    assert neutral in levels and neutral in bar.get_ticks()
    (red, _, blue, _), (red_above, _, blue_above, _) = bar.cmap(bar.norm([neutral - 1e-6, neutral + 1e-6]))
    assert red > blue and red_above < blue_above


def test_a_cube_of_stage_mixes_is_drawn_as_such():
    cube = sweep.run("otter", set={"phi": 1}, grid={"theta": span(0.3, 0.6, 4)}, outputs=["stage_mix"])
    figure = sweep.plot(cube)
    assert legend(figure) == ["stage = pup", "stage = juvenile", "stage = adult"]
    np.testing.assert_allclose([line.get_ydata() for line in figure.axes[0].lines], cube["stage_mix"].T)
    (adults,) = sweep.plot(cube, at={"stage": "adult"}).axes[0].lines
    np.testing.assert_allclose(adults.get_ydata(), cube["stage_mix"].sel(stage="adult"))
    bars = sweep.plot(cube, at={"theta": 0.3}).axes[0].patches
    np.testing.assert_allclose([bar.get_width() for bar in bars], cube["stage_mix"][0])


def test_an_output_by_stage_gets_a_map_for_each():
    figure = sweep.plot(
        plant(), grid={"f": span(2, 4, 5), "sd": span(1, 2, 5)}, outputs=["stage_mix"], x="f", y="sd"
    )
    assert [axes.get_title() for axes in figure.axes[:2]] == ["young", "old"]


def test_what_cannot_be_drawn_is_named():
    with pytest.warns(sweep.StudyWarning, match="T_G is not drawn"):
        sweep.plot(plant(), outputs=["T_G"])
    with pytest.raises(sweep.InputError, match="needs samples"):
        sweep.plot("otter", outputs=["probability_of_spread"])
    with pytest.raises(sweep.InputError, match="both summarized and x"):
        sweep.plot("otter", x="phi", over="phi")


def test_parameters_that_are_all_at_zero_show_their_sensitivities():
    study = one_stage() | {"parameters": {"removed": 0.0}}
    study["model"] |= {"fecundity": [["2 * (1 - removed)"]], "dispersal": [{"kernel": "gaussian", "sd": 1}]}
    axes = sweep.plot(sweep.sensitivity(study, outputs=["lambda"])).axes[0]
    assert [bar.get_width() for bar in axes.patches] == [pytest.approx(-2)]
    assert axes.get_xlabel().startswith("sensitivity")


def test_over_chooses_what_the_band_covers():
    figure = speeds(one_stage(), grid={"f": span(1, 3, 3), "sd": span(1, 3, 41)}, over="sd")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), speed_of(np.array([1, 2, 3]), 2))
    np.testing.assert_allclose(band_at(figure.axes[0], 2), speed_of(2, np.array([1.05, 2.95])))
    assert legend(figure) == ["median and 95% of scenarios over sd"]


def test_a_raster_keeps_its_pixels_and_its_shape():
    coords = {name: (name, [0.0, 10, 20], {"units": "km"}) for name in ("y", "x")}
    f = xr.DataArray([[1, 2, 3], [0.1, np.nan, 4], [5, 6, 7]], coords, ("y", "x"))
    figure = speeds(one_stage(), set={"f": f})
    axes = figure.axes[0]
    mesh = next(drawn for drawn in axes.collections if isinstance(drawn, QuadMesh))
    np.testing.assert_allclose(mesh.get_array().filled(np.nan), speed_of(f.values, 1))
    assert (axes.get_xlabel(), axes.get_xlim(), axes.get_aspect()) == ("x (km)", (-5, 25), 1)
    assert {"invalid or not solved", "declining: λ ≤ 1"} <= set(legend(figure))
    assert len(contour_lines(axes)) == 1


def test_collapsing_and_unproven_scenarios_are_marked():
    cube = sweep.run(drifting_females())
    figure = speeds(cube)
    (marks,) = (line for line in figure.axes[0].lines if line.get_marker() == "x")
    assert marks.get_xdata().tolist() == cube["drift"][cube["status"] & 1024 > 0].values.tolist() == [3, 4]
    assert legend(figure) == ["collapsing: an introduction dies out"]
    assert "collapsing in some" in texts(speeds(drifting_females(), grid={"f": [1.5, 2]}, over="drift"))
    figure = sweep.plot(sweep.run(plant(), grid={"f": [2, 3]}), outputs=["founder_share"])
    assert "unproven" in legend(figure)


def test_random_years_have_a_band_of_their_standard_error():
    study = one_stage() | {"grid": {"kept": [0.4, 1, 2.5], "f": [2, 3]}}
    study["model"]["environments"] = {"over": "kept", "order": "random", "steps": 200}
    study["model"] |= {"fecundity": [[0, "f * kept"], [0, 0]], "transition": [[0, 0], [0.5, "0.3 * kept"]]}
    cube = sweep.run(study)
    figure = sweep.plot(cube)
    for axes, name, error in zip(
        figure.axes, ("lambda_", "c_star"), ("lambda_error", "c_star_error"), strict=True
    ):
        middle, error = cube[name].sel(f=2).item(), cube[error].sel(f=2).item()
        assert band_at(axes, 2) == pytest.approx((middle - 2 * error, middle + 2 * error))
    assert legend(figure) == ["± 2 standard errors"]


def test_an_edited_cube_is_drawn_as_it_is():
    cube = sweep.run(one_stage(), grid={"f": span(0, 3, 5)})
    for edited in (cube.assign(c_star=1000 * cube["c_star"]), cube.where(cube["f"] < 3)):
        np.testing.assert_allclose(speeds(edited).axes[0].lines[0].get_ydata(), edited["c_star"])


def test_nothing_is_solved_between_the_points_of_a_count():
    study = one_stage() | {"grid": {"f": [0, 1, 2]}}
    study["model"]["fecundity"] = [[lambda f: np.floor(f)]]
    line = speeds(study).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), speed_of(np.arange(3), 1))
    assert line.get_linestyle() == "None"
