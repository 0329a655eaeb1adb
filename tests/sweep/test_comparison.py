import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import integrate

import sweep
from sweep.analysis import scenario_path
from tests import reference
from tests.studies import document, one_stage, plant

A, B = {"site": "a"}, {"site": "b"}
NONE = np.zeros((2, 2))


def sites(first, second, **model):
    """A stack of two members, each given as F and T."""
    members = [
        {"name": name, "fecundity": np.array(F, float), "transition": np.array(T, float)}
        for name, (F, T) in zip("ab", (first, second), strict=True)
    ]
    rule = {"on": "fecundity", "kernel": "laplace", "scale": "scale", "mean": "drift"}
    return {
        "parameters": {"scale": 1.0, "drift": 0.0},
        "grid": {"site": {"stack": members}},
        "model": {"dispersal": [rule]} | model,
    }


def parts(*arguments, **options):
    found = sweep.compare(*arguments, **options)
    assert found["difference"] == found["second"] - found["first"]
    assert abs(found["difference"] - found["contribution"].sum()) < 1e-6
    assert found["residual"] == pytest.approx(
        float(found["difference"] - found["contribution"].sum()), abs=1e-12
    )
    return found["contribution"].to_series().to_dict()


def test_a_closed_form():
    """c* = σ √(2 ln R), with (R, σ) from (2, 1) to (8, 3)."""
    found = parts(one_stage(), {"f": 1.5, "sd": 1}, {"f": 7.5, "sd": 3})
    by_sd = integrate.quad(lambda t: 2 * np.sqrt(2 * np.log(2 + 6 * t)), 0, 1)[0]
    by_growth = integrate.quad(
        lambda t: 6 * (1 + 2 * t) / (2 + 6 * t) / np.sqrt(2 * np.log(2 + 6 * t)), 0, 1
    )[0]
    assert found == pytest.approx({"f": by_growth, "sd": by_sd}, abs=1e-7)
    assert found == pytest.approx({"f": 1.458840, "sd": 3.481752}, abs=1e-6)


def test_teasel_where_the_midpoint_has_the_wrong_sign():
    study = document("teasel")
    study["parameters"]["survival"], study["model"]["survival_scale"] = 1.0, "survival"
    found = parts(study, second={"seed_set": 0.1, "survival": 0.8, "α": 0.5})
    assert found == pytest.approx({"seed_set": -0.522916, "survival": -0.065686, "alpha": 0.419160}, abs=1e-6)
    assert sum(found.values()) == pytest.approx(-0.16944247, abs=1e-8)


def exact_gradient(x, output):
    """The gradient by (scale, drift, F₁₂, T₁₁, T₂₁, T₂₂), by a complex step in closed forms at the best s."""

    def growth(x, s):
        scale, drift, f, stay, grow, old = x
        births = f * grow * np.exp(drift * s) / (1 - (scale * s) ** 2)
        if output in ("R0", "c_star_G"):
            return np.log(births / (1 - stay) / (1 - old))
        return np.log((stay + old + np.sqrt((stay - old) ** 2 + 4 * births)) / 2)

    def value(x, s):
        if output in ("lambda_", "R0"):
            return np.exp(growth(x, 0.0))
        return growth(x, s) / (1 if output == "spread_margin" else s)

    s = reference.minimise(lambda s: value(x, s), 1e-3, 0.999 / x[0], 8)[1]
    return np.array([value(x + 1e-30j * unit, s).imag / 1e-30 for unit in np.eye(6)])


@pytest.mark.parametrize("output", ["c_star", "c_star_G", "lambda_", "R0", "spread_margin"])
def test_entries_and_parameters_agree_with_exact_derivatives(output, monkeypatch):
    first, second = np.array([1, -0.3, 3, 0, 0.4, 0.6]), np.array([2, -1, 8, 0.3, 0.2, 0.5])
    study = sites(
        *(([[0, f], [0, 0]], [[stay, 0], [grow, old]]) for _, _, f, stay, grow, old in (first, second))
    )
    nodes, weights = np.polynomial.legendre.leggauss(16)
    slopes = [exact_gradient(first + (second - first) * (node + 1) / 2, output) for node in nodes]
    names = ["scale", "drift", "F[1,2]", "T[1,1]", "T[2,1]", "T[2,2]"]
    expected = dict(zip(names, (second - first) * (weights @ slopes) / 2, strict=True))
    sides = A | {"drift": -0.3}, B | {"scale": 2, "drift": -1}
    assert parts(study, *sides, of=output) == pytest.approx(expected, abs=3e-7)
    monkeypatch.setattr(scenario_path, "_MOST_DIFFERENCED", 0)  # the way of large matrices
    backwards = parts(study, *reversed(sides), of=output)
    assert {name: -part for name, part in backwards.items()} == pytest.approx(expected, abs=3e-7)


def test_a_kink_where_another_class_takes_over():
    """λ = max(3 - t, 2 + 2t), which changes hands at t = 1/3."""
    found = parts(sites((np.diag([3, 2]), NONE), (np.diag([2, 4]), NONE)), A, B, of="lambda")
    assert found == pytest.approx({"F[1,1]": -1 / 3, "F[2,2]": 4 / 3}, abs=1e-7)


def test_a_kink_where_the_other_sex_becomes_scarce():
    """λ = min(harem × 2, 2) × f / 2, with the harem from 0.5 to 2 and f from 2 to 4."""
    study = one_stage()
    study["parameters"]["harem"] = 0.5
    study["model"] |= {"transition": [[0]], "mating": {"harem": "harem", "power": -np.inf}}
    found = parts(study, second={"harem": 2, "f": 4}, of="lambda")
    assert found == pytest.approx({"harem": 1.5 * (2 / 3 + 1 / 9), "f": 2 * (0.25 + 2 / 3)}, abs=1e-7)


def test_two_sexes_add_up_where_the_least_of_two_minima_changes():
    assert len(parts("two_sex", {"psi": -0.5, "h": 100, "p": -1}, {"psi": 0.5, "h": 50, "p": -2})) == 3


def test_an_infinite_slope_where_an_entry_leaves_zero():
    """λ = √(8t × (0.5 + 0.2t))"""
    study = sites((NONE, [[0, 0], [0.5, 0]]), ([[0, 8], [0, 0]], [[0, 0], [0.7, 0]]))
    by_survival = integrate.quad(lambda t: 0.1 * np.sqrt(8 * t / (0.5 + 0.2 * t)), 0, 1)[0]
    expected = {"F[1,2]": np.sqrt(5.6) - by_survival, "T[2,1]": by_survival}
    assert parts(study, A, B, of="lambda") == pytest.approx(expected, abs=1e-7)
    assert parts(study, B, A, of="lambda")["T[2,1]"] == pytest.approx(-by_survival, abs=1e-7)


def test_a_jump_belongs_to_the_entry_that_links_two_classes():
    rules = [{"to": [stage], "kernel": "gaussian", "sd": sd} for stage, sd in (("1", 1), ("2", 5))]
    study = sites(([[10, 0], [0, 1.1]], NONE), ([[10, 0.01], [0, 1.2]], NONE), dispersal=rules)
    with pytest.warns(sweep.StudyWarning) as caught:
        found = parts(study, A, B)
    assert re.search(r"jumps by 3.4 .* counted for F\[1,2\]", str(caught[-1].message))
    assert found["F[1,2]"] == pytest.approx(5.58325167 - 2.18300458, abs=1e-7)


def test_a_speed_at_the_limit_of_a_bounded_kernel_follows_only_its_reach():
    rng = np.random.default_rng(0)
    members = [(30 * rng.random((3, 3)), rng.random((3, 3)) / 3) for _ in "ab"]
    study = sites(
        *members, dispersal=[{"on": "fecundity", "kernel": "jump", "distance": "scale", "geometry": "line"}]
    )
    found = parts(study, A, B | {"scale": 2.5})
    assert found == pytest.approx(dict.fromkeys(found, 0) | {"scale": 1.5}, abs=1e-7)


def test_two_classes_that_tie_all_the_way_share_equally():
    found = parts(sites((2 * np.eye(2), NONE), (5 * np.eye(2), NONE)), A, B)
    assert found["F[1,1]"] == pytest.approx(found["F[2,2]"])


def test_cases_arrays_and_formulas_are_split_among_their_parameters():
    expected = parts("otter", {"phi": 1.03, "alpha": 3.5}, {"phi": 0.97, "alpha": 6})
    assert parts("otter_cases", {"coast": "sheltered"}, {"alpha": 6, "coast": "exposed"}) == pytest.approx(
        expected
    )
    bays = {"phi": xr.DataArray([1.03, 0.97], dims="bay"), "alpha": xr.DataArray([3.5, 6], dims="bay")}
    assert parts("otter", {"bay": 0}, {"bay": 1}, set=bays) == pytest.approx(expected)
    with pytest.raises(sweep.InputError, match="set phi: neither side picks a place"):
        sweep.compare("otter", second={"theta": 0.6}, set=bays)
    study = one_stage()
    study["parameters"]["sd"] = "f / 2"
    assert list(parts(study, second={"f": 4})) == ["f"]
    assert parts(study, second={"f": 4, "sd": 2}) == pytest.approx(
        parts(one_stage(), second={"f": 4, "sd": 2})
    )


def test_an_integral_model_scales_with_its_distances():
    study = document("pepperweed")
    study["model"]["integral"]["mesh"] = 40
    found = sweep.compare(study, second={"distance": 30})
    assert found["contribution"].item() == pytest.approx(found["first"].item())


@pytest.mark.parametrize("order", ["cycle", "random"])
def test_varying_environments(order):
    """With one stage and a Gaussian kernel, c* = σ √(2 × the mean of ln R), whatever the order."""
    study = one_stage() | {"grid": {"f": [1.0, 4.0]}}
    study["model"] |= {"transition": [[0]], "environments": {"over": "f", "order": order}}
    constant = parts(
        one_stage() | {"model": one_stage()["model"] | {"transition": [[0]]}}, second={"kept": 2, "sd": 3}
    )
    assert parts(study, second={"kept": 2, "sd": 3}) == pytest.approx(constant, abs=1e-6)
    with pytest.raises(sweep.InputError, match="changes in time"):
        sweep.compare(study, second={"f": 2})
    with pytest.raises(sweep.InputError, match="no agreed meaning"):
        sweep.compare(study, second={"sd": 2}, of="R0")


def chancy():
    years = {"over": "f", "order": "random", "probabilities": ["p", "1 - p"]}
    return plant(environments=years) | {"grid": {"f": [1, 4]}, "parameters": {"f": 1, "sd": 1, "p": 0.5}}


# Each end grows through one loop, and halfway neither does.
VALLEY = sites((np.diag([1.5, 0]), NONE), (np.diag([0, 1.5]), NONE))
TRIPLETS = sites((2 * np.eye(3), 0 * np.eye(3)), (5 * np.eye(3), 0 * np.eye(3)))


@pytest.mark.parametrize(
    ("study", "first", "second", "of", "message"),
    [
        ("otter", {"phi": 0.9}, {}, "c*", "in the first scenario: the population declines.*spread_margin"),
        (VALLEY, A, B, "c*", "38% of the way .* declines.*spread_margin"),
        ("otter", {}, {"phi": 1.15}, "R0", "second scenario: the sum over a lifetime is infinite"),
        ("otter", {}, {"theta": 2}, "c*", "second scenario: the model is invalid.*left"),
        ("otter", {}, {"family": "shifted_laplace"}, "c*", "no scenarios between family .* the same one"),
        (
            "poplar_lattice",
            {},
            {"lifespan": 50},
            "c*",
            "between lifespan = .* and 50.0, since it sets the stages",
        ),
        ("thistle", {}, {"mesh": 50}, "c*", "sets the stages"),
        ("two_sex", {}, {"p": -np.inf}, "c*", "finite number"),
        ("herb", {"resample": 0}, {"resample": 1}, "c*", "two resamples"),
        (sites(([[2]], [[0.1]]), (np.ones((2, 2)), NONE)), A, B, "c*", "1 and 2 stages"),
        (TRIPLETS, A, B, "c*", "do not add up"),
        (chancy(), {}, {"p": 0.3}, "c*", "p changes the chances"),
        (VALLEY, A, {}, "c*", "second: each side needs a member"),
        ("otter", {}, {"phi": 1}, "c*", "the same in both"),
        ("otter", {}, {"phy": 1}, "c*", "second: unknown parameter 'phy'; did you mean 'phi'"),
        ("otter", {}, {"phi": [1, 2]}, "c*", "takes numbers"),
        ("otter", "phi=1", {}, "c*", "give a dict"),
        ("otter", {}, {"phi": 1.1}, "s*", "cannot be split"),
    ],
)
def test_refusals(study, first, second, of, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.compare(study, first, second, of=of)


def test_the_margin_crosses_what_the_speed_cannot():
    found = parts(VALLEY, A, B, of="margin")
    assert found == pytest.approx({"F[1,1]": -np.log(2), "F[2,2]": np.log(2)}, abs=1e-7)


def test_the_command_prints_saves_and_draws(cli):
    command = "compare otter_cases --first coast=sheltered --second coast=exposed"
    rows = [line.split() for line in cli(command).out.splitlines()]
    expected = sweep.compare("otter_cases", {"coast": "sheltered"}, {"coast": "exposed"})
    assert rows[1] == ["alpha", "3.5", "7", f"{expected['contribution'].sel(source='alpha'):.6g}"]
    assert Path("otter_cases_compare.png").stat().st_size > 10_000
    xr.testing.assert_equal(sweep.open("otter_cases_compare.nc").load(), expected)
    printed = json.loads(cli(f"{command} --json --no-plot").out)
    assert [row["contribution"] for row in printed["sources"]] == expected["contribution"].values.tolist()
    assert "--of spread_margin" in cli("compare otter --second phi=0.9", 2).err
    assert "error: --second phi: " in cli("compare otter --second phi=high", 2).err
    cli("run otter --set phi=1 --no-plot")
    with pytest.raises(sweep.InputError, match="holds a cube.*`overwrite=True`"):
        sweep.compare("otter", second={"phi": 1.1}, out="otter.nc")


def test_the_bars_add_up_to_the_last_one():
    rng = np.random.default_rng(0)
    found = sweep.compare(sites(*((rng.random((3, 3)), rng.random((3, 3)) / 3) for _ in "ab")), A, B)
    axes = sweep.plot(found).axes[0]
    *lengths, total = (bar.get_width() for bar in axes.patches)
    assert axes.get_yticklabels()[-2].get_text() == "6 others"
    assert sum(lengths) == pytest.approx(total) == found["difference"].item()
