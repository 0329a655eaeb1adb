"""An integral model's mesh and range are judged by their effect on the answers."""

import json
import re
import tomllib
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import sweep
from tests.studies import document, span


def integral(scale=10, **keys):
    """A sound model, unless `keys` change it."""
    table = {
        "lower": 0,
        "upper": 10,
        "mesh": 50,  # smaller meshes are slower, because the solver plans their elimination
        "survival": 0.7,
        "growth": "dnorm(next_size, 2 + 0.6 * size, 0.6)",
        "fecundity": "0.2 * size",
        "offspring": "dnorm(next_size, 2.5, 0.5)",
    }
    rule = {"on": "fecundity", "kernel": "laplace", "scale": scale}
    return {"model": {"integral": table | keys, "dispersal": [rule]}}


def rare_flow(density):
    return [{"on": "transition", "from": "size", "to": "size", "rate": 0.001, "density": density}]


COARSE_MESH = integral(
    upper=150,
    mesh=100,
    eviction="rescale",
    survival=0.98,
    growth="dnorm(next_size, size + 0.4 * (1 - size / 130), 0.25)",
    fecundity="0.5 * plogis((size - 30) / 3)",
    offspring="dnorm(next_size, 3, 0.8)",
)
LONG_LIFE = integral(
    upper=100,
    mesh=100,
    survival=0.985,
    growth="dnorm(next_size, size + 0.5 * (1 - 2 * (size / 90)**8) + 2 * exp(-size), 0.53)",
    fecundity="0.2 * plogis((size - 40) / 3)",
    offspring="dnorm(next_size, 8, 1.5)",
)
LEAKING = integral(
    upper=4,
    mesh=50,
    survival=0.9,
    growth="dnorm(next_size, 2 + 0.55 * size, 0.5)",
    fecundity="f * exp(size - 3)",
    offspring="dnorm(next_size, 0.1, 0.6)",
) | {"parameters": {"f": 1}, "grid": {"f": [0.001, 0.1, 10]}}
# Ellner and Schreiber (2012)
PEPPERWEED = integral(
    scale=15,
    lower=-3.5,
    upper=4.5,
    mesh=100,
    survival=0.94,
    growth="dnorm(next_size, log(exp(size) + 0.5), 0.1)",
    fecundity="0.04 * exp(2 * size)",
    offspring="30 * (max(next_size + 3, 0) * max(-2 - next_size, 0))**2",
)


def run(study, **options):
    """The cube, and the warning about its mesh, if there is one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sweep.StudyWarning)
        cube = sweep.run(study, **options)
    texts = [str(one.message) for one in caught if str(one.message).startswith("model.integral: ")]
    assert texts == [text for text in json.loads(cube.attrs["notes"]) if text.startswith("model.integral: ")]
    return cube, "".join(texts)


def advised(study, warning):
    setting = re.search(r"; set (.*?)(, or mend.*)?$", warning)[1]
    table = study["model"]["integral"] | tomllib.loads(setting.replace(", ", "\n"))
    return study | {"model": study["model"] | {"integral": table}}


@pytest.mark.parametrize(
    ("study", "says", "right"),
    [
        (COARSE_MESH, "λ is 0.9802 instead of 1.016 (3.5% off)", {"lambda_": 1.016159, "R0": 5.4656}),
        (LONG_LIFE, "R0 is 2.65 instead of 5.1 (48% off)", {"R0": 5.09935, "c_star": 0.326542}),
    ],
)
def test_the_advised_mesh_gives_the_right_values(study, says, right):
    _, warning = run(study)
    assert says in warning
    cube, warning = run(advised(study, warning))
    assert not warning
    assert {name: float(cube[name]) for name in right} == pytest.approx(right, rel=0.01)


def test_the_advised_range_gives_the_right_threshold():
    with pytest.warns(sweep.StudyWarning, match="set lower = -.*upper") as caught:
        assert sweep.threshold(LEAKING, "f").item() == pytest.approx(0.572, abs=1e-3)
    mended = advised(LEAKING, str(caught[0].message))
    assert sweep.threshold(mended, "f").item() == pytest.approx(0.02910, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "right"),
    [
        ({"upper": 5.5}, {}),
        ({"upper": 5, "eviction": "rescale"}, {}),
        ({"mesh": 6}, {}),
        # Both this mesh and the one twice as fine lose all of these flows.
        (
            {
                "fecundity": "0.2 * size + 1000 * plogis(size - 25)",
                "links": rare_flow("dnorm(next_size, 30, 1)"),
            },
            {"upper": 40, "mesh": 160},
        ),
        (
            {
                "fecundity": "0.2 * size + exp(3 * size - 20)",
                "links": rare_flow("dnorm(next_size, 9, 0.015)"),
            },
            {"upper": 12, "mesh": 600},
        ),
        # Both put the step at 5.
        ({"fecundity": "1 + 9 * (size > 5.04)"}, {"upper": 10.08, "mesh": 100}),
        ({"offspring": "2 * dnorm(next_size, 2.5, 0.5)"}, {"eviction": "rescale"}),
        ({"fecundity": "sqrt(size)", "offspring": "dnorm(next_size, 0.2, 0.5)"}, {"eviction": "rescale"}),
        (
            {"lower": 1, "fecundity": "sqrt(size)", "offspring": "dlnorm(next_size, 0.3, 0.4)"},
            {"lower": 0, "mesh": 100},
        ),
    ],
)
def test_kinds_of_fault_are_found_and_mended(keys, right):
    study = integral(**keys)
    wrong, warning = run(study)
    mended, remaining = run(advised(study, warning))
    best, _ = run(integral(**keys | (right or {"upper": 10, "mesh": 50})))
    assert not remaining
    assert max(abs(wrong[name] / best[name] - 1) for name in ("lambda_", "R0", "c_star")) > 0.01
    for name in ("lambda_", "R0", "c_star"):
        assert float(mended[name]) == pytest.approx(float(best[name]), rel=0.01)


@pytest.mark.parametrize(
    "study",
    [
        "thistle",
        PEPPERWEED | {"outputs": ["lambda_", "c_star"]},
        integral(upper=20, growth="dlnorm(next_size, 0.6 + 0.6 * log(size), 0.2)"),
        integral(fecundity="sqrt(size)", offspring="dnorm(next_size, 0.2, 0.5)", eviction="rescale"),
        integral(survival="0.5 + 0.05 * size"),
        integral(scale="10 - 0.9 * size", fecundity="2 * dnorm(size, 4, 1)", upper=10),
    ],
)
def test_sound_models_get_no_warning(study):
    assert not run(study)[1]


@pytest.mark.parametrize("make", [sweep.load, sweep.run])
def test_a_threshold_of_R0_checks_the_mesh_for_R0_and_keeps_the_verdict(make):
    study = PEPPERWEED | {"outputs": ["lambda_"], "parameters": {"unused": 0}, "grid": {"unused": [0, 1]}}
    source = make(study)
    with pytest.warns(sweep.StudyWarning, match="R0 is 107 instead"):
        assert "R0 is 107 instead" in sweep.threshold(source, "unused", of="R0").attrs["notes"]


def test_the_pepperweed_needs_a_wider_range_for_R0_alone():
    size = np.arange(-3.46, 14.5, 0.08)
    T = 0.94 * 0.08 * stats.norm.pdf(size[:, None], np.log(np.exp(size) + 0.5), 0.1)
    born = 0.08 * (np.maximum(size + 3, 0) * np.maximum(-2 - size, 0)) ** 2 / special.beta(3, 3)
    R0 = 0.04 * np.exp(2 * size) @ np.linalg.solve(np.eye(size.size) - T, born)
    cube, warning = run(PEPPERWEED)
    assert float(cube["c_star"]) == pytest.approx(5.58916193)
    assert f"answer: R0 is 107 instead of {R0:.0f} (23% off); set upper" in warning


@pytest.mark.parametrize(
    "grid",
    [
        {"a": span(0.4, 0.6, 3), "b": span(2, 3.2, 3), "c": [0.5, 0.7, 0.85]},
        {
            "place": {
                "cases": [{"name": f"p{k}", "a": 0.3 + k / 100, "b": 2 + 1.2 * (k == 29)} for k in range(32)]
            }
        },
        {name: [0, 1] for name in "def"} | {"a": [0.4, 0.6], "b": [2, 3.2]},
    ],
)
def test_a_fault_in_one_corner_is_found(grid):
    study = integral(
        lower=-1,
        upper=9.5,
        mesh=50,
        survival="c + (d + e + f) / 100",
        growth="dnorm(next_size, b + a * size, 0.6)",
        fecundity="0.1 * exp(size / 3)",
    )
    study |= {"parameters": {"a": 0.5, "b": 2, "c": 0.8} | dict.fromkeys("def", 0), "grid": grid}
    _, warning = run(study)
    assert "b = 3.2" in warning
    assert not run(advised(study, warning))[1]


def test_a_fault_in_one_pixel_is_found():
    raster = xr.DataArray(np.full((12, 13), 2.0), dims=("y", "x"))
    raster[6, 6], raster[2, 3] = np.nan, 4
    study = integral(growth="dnorm(next_size, b + 0.6 * size, 0.6)") | {"parameters": {"b": 2}}
    assert "at b = 4:" in run(study, set={"b": raster})[1]


def test_a_swept_mesh_or_range_is_judged_in_each_cell():
    study = integral(mesh="n", upper="top") | {"parameters": {"n": 50, "top": 10}}
    assert "at n = 6:" in run(study, grid={"n": [6, 50, 60]})[1]
    assert "at top = 5:" in run(study, grid={"top": [-1, 5, 10], "n": [50]})[1].replace(", n = 50", "")
    assert not run(study, grid={"n": [2.5, 50, 60], "top": [10, 12]})[1]


def test_a_mesh_near_the_limit(monkeypatch):
    monkeypatch.setattr("sweep.limits.STAGES", 60)
    assert not run(integral(mesh=60))[1]
    assert "set upper" in run(integral(mesh=60, upper=5))[1]
    narrow = integral(mesh=60, survival=0.95, growth="dnorm(next_size, 0.25 + 0.95 * size, 0.03)")
    assert "no setting was found" in run(narrow)[1]


def test_a_lifetime_sum_without_end_gets_no_setting():
    study = integral(
        mesh=12, survival=0.9, growth="dnorm(next_size, size + 0.5, 0.9)", fecundity="exp(size - 5)"
    )
    assert "no setting was found" in run(study)[1]


def test_joined_cubes_have_one_verdict_on_their_whole_grid():
    study = integral(upper="top") | {"parameters": {"top": 10}}
    cube, warning = run(study, grid={"top": [6, 10]})
    assert "top = 6:" in warning
    (note,) = json.loads(sweep.extend(cube, {"top": [5]}).attrs["notes"])
    assert "top = 5:" in note


def test_other_models_are_not_checked():
    assert "mesh_checked" not in sweep.run(document("otter")).attrs
