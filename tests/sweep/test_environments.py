"""Studies in which one axis is time."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cells import blocks
from sweep.errors import InputError, StudyWarning
from tests import reference
from tests.studies import assert_same_cube, document, flags

T = [[0.14, 0], [0.56, 0.7]]
PLAIN = ["lambda_", "c_star", "s_star", "spread_margin"]
STAY = [["p", "1 - p"], ["1 - p", "p"]]
ROUGH = {"order": "random", "steps": 256}


def two_years(axis=None, over="f", model=(), **keys):
    return {
        "parameters": {"f": 1.0, "alpha": 1.0, "p": 0.5, "kept": 1.0, "seeds": "f * kept"},
        "grid": {over: axis or [0.5, 4.5]},
        "model": {
            "fecundity": [[0, "seeds"], [0, 0]],
            "transition": T,
            "dispersal": [{"on": "fecundity", "kernel": "laplace", "scale": "alpha"}],
            "environments": {"over": over, "order": "cycle"} | keys,
            **dict(model),
        },
    }


def stacked(fecundities=(0.5, 4.5), **keys):
    members = [
        {"name": 2020 + k, "fecundity": [[0, f], [0, 0]], "transition": T} for k, f in enumerate(fecundities)
    ]
    model = {"fecundity": None, "transition": None, "fecundity_scale": "kept"}
    return two_years({"stack": members}, "year", model, **keys)


def cases(*rows, **keys):
    return two_years({"cases": [{"name": "abc"[k]} | row for k, row in enumerate(rows)]}, "year", **keys)


def in_time(name, over, axis, **keys):
    study = document(name, grid={over: axis}, outputs=None)
    study["model"]["environments"] = {"over": over, "order": "cycle"} | keys
    return study


@pytest.mark.parametrize(
    ("keys", "p", "growth", "speed"),
    [
        ({}, 0, np.log(1.78060948), 1.23183987),
        ({"order": "seasons"}, 0, 2 * np.log(1.78060948), 2 * 1.23183987),
        ({"order": "random"}, 0, 0.4389865, 0.9600867),
        ({"order": "random", "switching": STAY}, 0.1, 0.5406259, 1.1536854),
        ({"order": "random", "switching": STAY}, 0.9, 0.37605, 0.85362),
    ],
)
@pytest.mark.filterwarnings("error")
def test_reference_values(keys, p, growth, speed):
    cell = sweep.solve(two_years(**keys), set={"p": p})
    errors = ["lambda_error", "c_star_error"] if keys.get("order") == "random" else []
    assert list(cell.data_vars) == [*PLAIN, *errors, "status"] and not cell.dims
    assert abs(cell["lambda_"] - np.exp(growth)) < 3 * cell.get("lambda_error", 0) + 1e-7
    assert abs(cell["c_star"] - speed) < 3 * cell.get("c_star_error", 0) + 1e-7


@pytest.mark.parametrize("order", ["cycle", "random"])
def test_demography_and_dispersal_vary_together(order):
    rows = [{"f": 4, "alpha": 1, "p": 0}, {"f": 0.5, "alpha": 3, "p": -1}, {"f": 1.5, "alpha": 2, "p": 0.4}]
    moves = [{"kernel": "gaussian", "sd": "alpha", "mean": "p"}]
    study = cases(*rows, order=order, model={"fecundity": [["f"]], "transition": [[0]], "dispersal": moves})
    assert sweep.solve(study)["c_star"] == pytest.approx(1.64875766, abs=1e-8)


def test_a_rare_year_of_long_moves_sets_the_speed():
    model = {"fecundity": [[2]], "transition": [[0]]}
    study = two_years([1, 10], "alpha", model, probabilities=["1 - p", "p"], **ROUGH)
    speeds = sweep.run(study, grid={"p": [1e-6, 1e-2]})["c_star"]
    np.testing.assert_allclose(speeds, [7.032112, 7.491287], atol=1e-6)


def test_control_every_third_year_slows_the_teasel_more_than_every_second():
    speeds = sweep.run("teasel_control")["c_star"].sel(seed_set=0.01, every=[2, 3, 4])
    np.testing.assert_allclose(speeds, [0.50592457, 0.47117920, 0.52360656], atol=1e-8)


def test_members_come_in_the_order_that_is_written():
    def growth(*seeds):
        product = np.linalg.multi_dot([np.add(T, [[0, f], [0, 0]]) for f in reversed(seeds)])
        return reference.radius(product) ** (1 / len(seeds))

    assert abs(growth(9, 1, 1, 4, 0) / growth(0, 1, 1, 4, 9) - 1) > 0.01
    by_label = stacked((0, 1, 4, 9), sequence=[2023, 2021, "2021", 2022, 2020])
    for study in (two_years([9, 1, 1, 4, 0]), by_label):
        assert sweep.solve(study)["lambda_"] == pytest.approx(growth(9, 1, 1, 4, 0), rel=1e-12)


def test_the_columns_of_switching_are_from():
    """Bad years are a quarter of all, and one stage grows by the mean of its logarithms."""
    model = {"fecundity": [["f"]], "transition": [[0]]}
    study = two_years(model=model, switching=[[0.4, 0.2], [0.6, 0.8]], **ROUGH)
    assert sweep.solve(study)["lambda_"] == pytest.approx(0.5**0.25 * 4.5**0.75)


KINDS = {
    "values": lambda **keys: two_years(**keys),
    "stack": stacked,
    "cases": lambda **keys: cases({"f": 0.5}, {"f": 4.5}, **keys),
    "draws": lambda **keys: two_years({"draws": {"f": [0.5, 4.5]}}, "year", **keys),
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_any_axis_becomes_time_and_is_stored(kind, large, monkeypatch):
    if large:
        monkeypatch.setattr("sweep.studies.inputs.recipes.MOST_NUMBERS_AS_TEXT", 1)
    given = {"set": {"alpha": xr.DataArray([1.0, 2.0], dims="site")}, "grid": {"kept": [0.7, 1]}}
    expected = sweep.run(two_years(**ROUGH), **given)["c_star"]
    with sweep.run(KINDS[kind](**ROUGH), out="cube.nc", **given) as cube:
        assert cube["c_star"].dims == ("site", "kept") and not {"f", "year"} & set(cube.dims)
        np.testing.assert_allclose(cube["c_star"], expected, rtol=1e-10)
        np.testing.assert_allclose(sweep.run(cube)["c_star"], expected, rtol=1e-10)
        assert sweep.verify(cube)["cells"] == 4


def test_a_sample_that_is_time_keeps_its_draws(monkeypatch):
    law = {"f": {"distribution": "lognormal", "meanlog": 1, "sdlog": 0.5}}
    cube = sweep.run(two_years({"sample": "lhs", "num": 30, "parameters": law}, "year", **ROUGH))
    monkeypatch.delattr("sweep.studies.inputs.sampling.draw")
    wider = sweep.extend(cube, {"kept": [0.5]})
    assert wider["c_star"].sel(kept=1) == cube["c_star"] and sweep.verify(wider)["cells"] == 2


def test_a_dimension_of_an_array_becomes_time():
    f = xr.DataArray([[0.5, 4.5], [2, 2]], dims=("site", "year"), coords={"site": ["hill", "dale"]})
    study = two_years(over="year") | {"grid": {}, "arrays": {"f": f}}
    cube = sweep.run(study)
    constant = sweep.solve(two_years([2]))["c_star"]
    np.testing.assert_allclose(cube["c_star"], [1.23183987, constant], rtol=1e-8)
    assert_same_cube(sweep.extend(cube, {"kept": [2]}), sweep.run(study, grid={"kept": [1, 2]}), 1e-10)
    assert sweep.solve(cube, set={"site": "hill"})["c_star"] == pytest.approx(1.23183987)
    with pytest.raises(InputError, match="f: this needs one place in the array.*site"):
        sweep.solve(study)


def test_time_may_come_with_an_array_in_set():
    f = xr.DataArray([[0.5, 4.5], [2, 2]], {"site": ["hill", "dale"], "year": [2001, 2002]})
    study = two_years(over="year") | {"grid": {}}
    for given in ({"f": f}, xr.Dataset({"f": f, "unused": f})):
        assert sweep.run(study, set=given)["c_star"].sel(site="hill") == pytest.approx(1.23183987)
    assert sweep.solve(study, set={"f": f.sel(site="hill")})["c_star"] == pytest.approx(1.23183987)
    with pytest.raises(InputError, match="unknown axis 'year'"):
        sweep.run(study, set={"f": f.rename(year="time")})


@pytest.mark.parametrize("out", ["cube.zarr", "cube.nc"])
def test_parts_share_one_sequence_of_years(out, monkeypatch):
    monkeypatch.setattr(blocks, "MOST_CELLS", 2)
    study = stacked(**ROUGH) | {"arrays": {"alpha": xr.DataArray(np.linspace(1, 2, 40), dims="pixel")}}
    whole = sweep.run(study)
    for part in (2, 1):
        begun = sweep.run(study, out=out, part=(part, 3))
    assert 0 < int(begun["c_star"].count()) < 40
    with sweep.run(study, out=out) as cube:
        assert_same_cube(cube, whole)
    assert sweep.verify(out, sample=4)["cells"] == 4


@pytest.mark.parametrize(("entry", "shown"), [(np.nan, "missing"), (-1, "-1")])
def test_a_faulty_member_is_named(entry, shown):
    with pytest.raises(InputError, match=f"in 2021, the fecundity entry from 2 to 1 is {shown};"):
        sweep.load(stacked((0.5, entry)))


def test_one_member_is_a_constant_environment():
    picked = sweep.solve(stacked(), set={"year": 2021})
    with pytest.warns(StudyWarning, match="removes the axis f, so the environment is constant"):
        assert_same_cube(sweep.solve(two_years(), set={"f": 4.5}), picked, 1e-12)
    assert "R0" in picked


@pytest.mark.parametrize("keys", [{}, {"order": "random", "steps": 2048}])
@pytest.mark.parametrize(("name", "over"), [("poplar", "seeds"), ("thistle", "wind")])
def test_equal_years_of_ages_and_sizes_are_a_constant_environment(name, over, keys):
    small = {"mesh": 40} if name == "thistle" else {}
    found = sweep.run(in_time(name, over, [4, 4], **keys), set=small, outputs=PLAIN[:2])
    assert_same_cube(found, sweep.run(document(name), set=small | {over: 4}, outputs=PLAIN[:2]), 1e-7)


def test_the_mesh_check_sees_every_member():
    study = in_time("pepperweed", "spread", [0.2, 0.02])
    study["parameters"]["spread"] = 0.2
    study["model"]["integral"] |= {"growth": "dnorm(next_size, 0.5 + 0.5 * size, spread)", "mesh": 50}
    with pytest.warns(StudyWarning, match="the mesh or the range of sizes changes the answer.*set mesh = "):
        sweep.run(study)


def test_a_seed_repeats_on_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(blocks, "_WORK_IN_TIME", 1)
    study, grid = two_years(switching=STAY, **ROUGH), {"p": np.linspace(0.1, 0.9, 9), "kept": range(1, 9)}
    one, three = (sweep.run(study, grid=grid, workers=workers) for workers in (1, 3))
    assert_same_cube(one, three)
    other = sweep.run(two_years(switching=STAY, seed=1, **ROUGH), grid=grid)
    assert (other["c_star"] != one["c_star"]).all()


def test_a_rough_speed_comes_with_the_steps_that_would_do():
    with pytest.warns(StudyWarning, match=r"c\* has a standard error above 0.1% in 1 of 1 cells") as caught:
        sweep.run(two_years(order="random", steps=32), outputs=["c_star"])
    steps = int(str(caught[0].message).partition("steps = ")[2].split()[0])
    cell = sweep.run(two_years(order="random", steps=steps))
    assert 2e-4 < cell["c_star_error"] / cell["c_star"] < 1e-3


@pytest.mark.filterwarnings("error")
def test_a_threshold_along_a_probability_has_its_standard_error():
    def stall(**keys):
        study = two_years([0.05, 4.5], probabilities=["p", "1 - p"], order="random", **keys)
        return sweep.threshold(study, "p", grid={"p": [0.5, 0.8, 1]}).squeeze()

    found = xr.concat([stall(steps=512, seed=seed) for seed in range(16)], "seed")
    scores = (found - stall(steps=2**16)) / found["error"]
    assert not found["jump"].any() and 0.6 < np.sqrt((scores**2).mean()) < 1.5


@pytest.mark.filterwarnings("error")
def test_a_contour_in_random_years_has_no_false_jumps():
    study = two_years([0.05, 4.5], probabilities=["p", "1 - p"], order="random", steps=32)
    line = sweep.contour(study, grid={"p": [0.3, 0.99], "kept": np.linspace(0.5, 1, 12)})
    assert line["p"].size > 10 and not line["jump"].any()


@pytest.mark.parametrize(
    ("keys", "rtol"),
    [({"sequence": ["a", "b", "b"]}, 1e-6), ({"order": "seasons"}, 1e-6), ({"order": "random"}, 0.02)],
)
def test_elasticities_and_sensitivities_agree_with_differences(keys, rtol):
    """Each entry gets a factor and a shift as parameters, whose effects are found by solving again."""
    study = cases({"f": 0.5, "alpha": 2, "p": 0.3}, {"f": 4.5, "alpha": 1, "p": 0.7}, **keys)
    entries = [f"({rate}) * k{n} + d{n}" for n, rate in enumerate(["f", 0.14, 0.56, "p"])]
    study["parameters"] |= {f"{letter}{n}": int(letter == "k") for letter in "kd" for n in range(4)}
    study["model"] |= {"fecundity": [[0, entries[0]], [0, 0]], "transition": [[entries[1], 0], entries[2:]]}
    if rtol > 1e-3:
        study["model"]["environments"]["steps"] = 4096
    cell = sweep.sensitivity(study)
    for of in ("lambda_", "c_star"):
        for kind, letter in (("elasticity", "k"), ("sensitivity", "d")):
            by_parameter = cell[f"{kind}_{of}"]
            expected = by_parameter.sel(parameter=[f"{letter}{n}" for n in range(4)]).values
            np.testing.assert_allclose(cell[f"entry_{kind}_{of}"], expected, rtol=rtol)
            np.testing.assert_allclose(by_parameter.sel(parameter=["f", "p"]), expected[[0, 3]], rtol=1e-6)
    assert cell["elasticity_c_star"].sel(parameter="alpha") == pytest.approx(1, abs=1e-6)


def test_the_sensitivity_to_a_probability():
    model = {"fecundity": [["f"]], "transition": [[0]]}
    cell = sweep.sensitivity(two_years(model=model, probabilities=["p", "1 - p"], **ROUGH), outputs="lambda")
    assert cell["sensitivity_lambda_"].sel(parameter="p") == pytest.approx(-1.5 * np.log(9), rel=1e-3)


def test_elasticities_of_an_integral_models_processes():
    study = in_time("pepperweed", "growth", [0.3, 0.9])
    study["parameters"]["creep"] = 1.0
    study["model"]["integral"] |= {"mesh": 60, "growth": "dnorm(next_size, growth + 0.5 * size, 0.6)"}
    study["model"]["dispersal"] += [{"on": "transition", "kernel": "gaussian", "sd": "creep * growth * 9"}]
    cell = sweep.sensitivity(study, outputs="c*")
    by_process = cell["process_elasticity_c_star"].drop_sel(process="growth")
    expected = cell["elasticity_c_star"].sel(parameter=["fecundity", "survival", "distance", "creep"])
    np.testing.assert_allclose(np.sort(by_process), np.sort(expected), rtol=1e-5)


def test_sobol_indices_leave_time_alone():
    laws = {name: {"distribution": "uniform", "low": 1, "high": 2} for name in ("alpha", "kept")}
    found = sweep.sobol(stacked(), parameters=laws, outputs=["lambda_"], num=64)
    np.testing.assert_allclose(found["total"].sel(parameter=["alpha", "kept"]).squeeze(), [0, 1], atol=0.1)


def test_only_cubes_of_the_same_members_are_joined():
    cube = sweep.run(stacked(), grid={"kept": [1]})
    both = sweep.merge([cube, sweep.run(stacked(), grid={"kept": [2]})])
    assert_same_cube(both, sweep.run(stacked(), grid={"kept": [1, 2]}), 1e-10)
    with pytest.raises(InputError, match="differ in their environments"):
        sweep.merge([cube, sweep.run(stacked((0.5, 5)), grid={"kept": [2]})])
    with pytest.raises(InputError, match="grid.f: it changes in time"):
        sweep.extend(sweep.run(two_years()), {"f": [3]})


@pytest.mark.parametrize("keys", [{}, ROUGH])
def test_a_year_in_which_nothing_survives(keys):
    cell = sweep.solve(two_years([1, 0], "kept", {"survival_scale": "kept"}, **keys))
    assert (cell["lambda_"], flags(cell)) == (0, ["declining"])


def test_chances_out_of_range_make_only_their_cells_invalid():
    with pytest.warns(StudyWarning, match="every member be reached from every other; for example at p = 1"):
        cube = sweep.run(two_years(switching=STAY, **ROUGH), grid={"p": [0.5, 1]})
    assert [flags(cube.isel(p=k)) for k in (0, 1)] == [[], ["invalid"]]


def ragged():
    study = stacked()
    study["grid"]["year"]["stack"][1] |= {"fecundity": [[2]], "transition": [[0.5]]}
    return study


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (lambda: two_years(model={"mating": {"harem": 2}}), "two sexes in a varying environment"),
        (lambda: two_years(model={"R0": 2}), "model.R0: a varying environment has no R0"),
        (lambda: two_years() | {"outputs": ["R0"]}, "R0 has no agreed meaning"),
        (lambda: two_years() | {"outputs": ["c*G"]}, "c_star_G has no agreed meaning"),
        (lambda: two_years() | {"outputs": ["front_sd"]}, 'front_sd needs .* order = "random"'),
        (lambda: two_years(probabilities=[0.33, 0.66], **ROUGH), "must add up to 1, not 0.99"),
        (lambda: two_years(probabilities=[-1, 2], **ROUGH), "must be between 0 and 1"),
        (lambda: two_years(probabilities=[1], **ROUGH), "it is for 1 members, but f has 2"),
        (lambda: two_years(probabilities=["f", "1 - f"], **ROUGH), "depend on f, which changes along f"),
        (lambda: two_years(probabilities=[0.5, 0.5], switching=STAY, **ROUGH), "not both"),
        (lambda: two_years(switching=[[0.9, 0.1], [0.3, 0.7]], **ROUGH), "not 1.2, 0.8.*columns are 'from'"),
        (lambda: two_years(switching=[[1, 0.5], [0, 0.5]], **ROUGH), "every member be reached"),
        (lambda: two_years(seed=1), 'seed: it has no meaning with order = "cycle"'),
        (lambda: stacked(sequence=[2020, 2022]), "sequence: unknown label of year '2022'"),
        (lambda: stacked() | {"grid": {"alpha": [1, 2]}}, "over: unknown axis 'year'; choose from alpha"),
        (ragged, "need the same stages"),
        (lambda: in_time("thistle", "mesh", [40, 50]), "mesh sets the stages"),
        (lambda: in_time("poplar", "geometry", ["line", "radial"]), "geometry cannot change along"),
    ],
)
def test_refusals(study, message):
    with pytest.raises(InputError, match=message):
        sweep.load(study())


def test_a_parameter_may_have_the_name_of_an_output_of_random_years():
    study = document("teasel")
    study["parameters"]["front_sd"] = 1
    assert sweep.solve(study)["c_star"] == pytest.approx(0.56386118)


@pytest.mark.parametrize("order", ["cycle", "seasons"])
@pytest.mark.filterwarnings("error")
def test_a_simulated_front_goes_through_a_cycle(order):
    found = sweep.simulate(cases({"f": 0.5, "alpha": 2}, {"f": 4.5}, {"f": 0, "alpha": 9}, order=order))
    assert found["c_simulated"] == pytest.approx(found["c_star"].item(), rel=0.01)


def test_simulated_fronts_in_random_years_scatter_by_their_error():
    studies = (two_years(order="random", switching=STAY, steps=2048, seed=seed) for seed in range(12))
    runs = xr.concat(
        [sweep.simulate(one, set={"p": 0.8}, steps=300).drop_dims("position") for one in studies], "seed"
    )
    scores = (runs["c_simulated"] - runs["c_star"]) / runs["c_simulated_error"]
    assert abs(scores.mean()) < 1 and 0.5 < scores.std() < 1.6


def test_a_summary_over_a_stack_points_to_varying_environments():
    with pytest.warns(StudyWarning, match=r'no speed in a varying.*model.environments\] with over = "year"'):
        sweep.summarize("herb_years", over="year")


def test_commands_that_describe_a_study_in_time(cli):
    assert "in the cycle 1, 2, 3" in cli("check teasel_control").out
    assert "seeds" in cli("sensitivity bad_years --no-plot").out
    assert cli("threshold bad_years --along share --at persistence=0").out.split()[1:3] == ["share", "error"]
