"""Elasticities of integral models, by process and over size."""

import numpy as np
import pytest

import sweep
from sweep.cells.mesh_check import verdict
from tests.studies import document, plant

OUTPUTS = ["lambda_", "R0", "c_star", "c_star_G"]


@pytest.fixture(autouse=True)
def without_mesh_check(monkeypatch):
    """These meshes are coarse on purpose, and the search for a better one is slow."""
    monkeypatch.setattr(verdict, "telling_cells", lambda study, grid: [])


def thistle_with_factors(eviction):
    """Each process has a factor, one link shares its entries with `survival`, and there are two kernels."""
    study = document("thistle")
    integral, (wind,) = study["model"]["integral"], study["model"]["dispersal"]
    integral |= {"mesh": 24, "eviction": eviction}
    integral["links"].append(
        {"on": "transition", "from": "size", "to": "size", "rate": 0.05, "density": "dnorm(next_size, 2, 1)"}
    )
    integral["survival"] = f"k0 * {integral['survival']}"
    integral["growth"] = "dnorm(next_size, size + k1 * (2.2 + growth_slope * size - size), k1 * 0.6)"
    integral["fecundity"] = f"k2 * {integral['fecundity']}"
    for number, link in enumerate(integral["links"], 3):
        link["rate"] = f"k{number} * {link['rate']}"
    wind |= {key: f"k7 * {wind[key]}" for key in ("mean", "shape")}
    study["model"]["dispersal"].append(
        {"on": "transition", "from": "size", "kernel": "gaussian", "sd": "2 * k8"}
    )
    study["parameters"] |= {f"k{number}": 1.0 for number in range(9)}
    return study


@pytest.mark.parametrize("eviction", ["lose", "rescale"])
def test_each_process_agrees_with_whole_solves_of_more_of_it(eviction):
    study = thistle_with_factors(eviction)
    found = sweep.run(
        study, outputs=[f"process_elasticity_{name}" for name in OUTPUTS], grid={"wind": [3, 4]}
    )
    assert found["process"].values.tolist()[:4] == [
        "survival",
        "growth",
        "fecundity",
        "link 1: size to seed_bank",
    ]
    cases = [{"name": f"{k} {step}", f"k{k}": 1 + step} for k in range(9) for step in (1e-5, -1e-5)]
    cube = sweep.run(study, set={"wind": 4}, grid={"case": {"cases": cases}}, outputs=OUTPUTS)
    for name in OUTPUTS:
        expected = np.log(cube[name].values[::2] / cube[name].values[1::2]) / 2e-5
        np.testing.assert_allclose(found[f"process_elasticity_{name}"][1], expected, rtol=1e-5, atol=1e-7)


def test_processes_and_surfaces_do_not_depend_on_the_mesh():
    coarse, fine = (sweep.sensitivity("thistle", set={"mesh": mesh}) for mesh in (30, 90))
    by_process = fine["process_elasticity_lambda_"].to_series()
    assert by_process.drop(["growth", "dispersal"]).sum() == pytest.approx(1)
    assert by_process.idxmax() == "survival"
    assert "seed_bank" in fine["entry_elasticity_lambda_"].to_series().idxmax()
    assert fine["process_elasticity_c_star"].sel(process="dispersal") == pytest.approx(1)
    np.testing.assert_allclose(
        coarse["process_elasticity_c_star"], fine["process_elasticity_c_star"], atol=1e-4
    )
    surface = fine["elasticity_surface_lambda_"]
    np.testing.assert_allclose(coarse["elasticity_surface_lambda_"], surface[:, 1::3, 1::3], atol=1e-4)
    volumes = surface.integrate(["size", "next_size"]).sel(on=["transition", "fecundity"])
    np.testing.assert_allclose(volumes, by_process[["survival", "fecundity"]], rtol=1e-3)
    # Offspring are born at the size 1.5, from larger parents.
    peak = surface.sel(on="fecundity").to_series().idxmax()
    assert peak[0] < 3 < peak[1]


def test_growth_with_a_sheer_edge_has_no_elasticity():
    study = document("thistle")
    study["model"]["integral"] |= {"mesh": 22, "growth": "dunif(next_size, size - 0.25, size + 1.75)"}
    found = sweep.solve(study, outputs=["process_elasticity_lambda_"])["process_elasticity_lambda_"]
    assert found["process"][found.isnull()].values.tolist() == ["growth"]


def test_the_command_ranks_processes_in_place_of_entries(cli):
    printed = cli("sensitivity thistle --set mesh=20 --of c* --no-plot").out
    assert "link 2: seed_bank to seed_bank" in printed and "size_1" not in printed
    titles = [axes.get_title() for axes in sweep.plot("thistle_sensitivity.nc").axes]
    assert [title.partition(":")[0] for title in titles if title] == ["transition", "fecundity"]
    one = sweep.plot("thistle_sensitivity.nc", outputs=["elasticity_surface_c_star"], at={"on": "fecundity"})
    stored = sweep.open("thistle_sensitivity.nc")["elasticity_surface_c_star"].sel(on="fecundity")
    np.testing.assert_array_equal(one.axes[0].collections[0].get_array(), stored)


def test_a_model_without_parameters_gives_the_sensitivities_of_its_entries():
    study = {"model": plant(fecundity=[[0, 3], [0, 0]], dispersal=[{"kernel": "gaussian", "sd": 1}])["model"]}
    found = sweep.solve(study, outputs=["sensitivities"])
    assert set(found) == {"status", *(f"entry_sensitivity_{name}" for name in OUTPUTS)}
    assert found["entry_sensitivity_R0"].sel(entry="F[young,old]") == pytest.approx(0.4 / 0.9 / 0.4)
    with pytest.raises(sweep.InputError, match="ask for entry_sensitivity_R0"):
        sweep.solve(study, outputs=["sensitivity_R0"])
    with pytest.raises(sweep.InputError, match="needs an integral model"):
        sweep.solve(study, outputs=["process_elasticity_R0"])


def test_a_parameter_may_be_called_process():
    study = document("thistle")
    study["parameters"] |= {"process": 1.0, "mesh": 12}
    assert "process_elasticity_c_star" not in sweep.sensitivity(study)
    with pytest.raises(sweep.InputError, match="'process' is also the name of a parameter"):
        sweep.solve(study, outputs=["process_elasticity_c_star"])
