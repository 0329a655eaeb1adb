"""Posterior draws as samplers save them, correlated samples, and stored draws as the truth."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sweep
from sweep.cells.cube_job import CubeJob
from sweep.files import draws, large_tables
from sweep.studies.inputs import sampling
from tests.studies import ROOT, one_stage, speed_of

RNG = np.random.default_rng(0)
FIT = pd.DataFrame(
    {"lp__": -RNG.random(60), "b[1]": RNG.uniform(1, 2, 60), "sigma": RNG.uniform(1, 2, 60)}
).round(6)
ROWS = FIT.to_csv(index=False, header=False)
ADAPTED = (
    "# Adaptation terminated\n# Step size = 0.41\n# Diagonal elements of inverse mass matrix:\n# 0.04, 0.03\n"
)
TIMING = "# \n#  Elapsed Time: 0.1 seconds (Warm-up)\n#                0.2 seconds (Total)\n# \n"
SAVED = {
    "cmdstan": f"# model = m\n#   num_samples = 60\nlp__,b.1,sigma\n{ADAPTED}{ROWS}{TIMING}",
    "with warm-up": f"# save_warmup = 1\nlp__,b.1,sigma\n-5,9,9\n-6,8,8\n{ADAPTED}{ROWS}",
    "through a spreadsheet": (
        f'sep=,\n"# save_warmup = 1",,\nlp__,b.1,sigma\n-5,9,9\n"# Adaptation terminated",,\n{ROWS}'
    ),
    "without a warm-up": f"# save_warmup = 1\n# algorithm = fixed_param\nlp__,b.1,sigma\n{ROWS}",
    "variational": f"# method = variational\nlp__,b.1,sigma\n# Stepsize adaptation complete.\n0,9,9\n{ROWS}",
    "brms": FIT.assign(**{".chain": 1, ".draw": range(1, 61)}).to_csv(index=False, quoting=2),
    "write.csv": FIT.rename(columns={"b[1]": "b.1."}).rename(index=str).to_csv(quoting=2),
    "write.csv2": FIT.to_csv(sep=";", decimal=","),
    "write.table": FIT.rename(index=str).to_csv(sep=" ", quoting=2, index_label=False),
    "windows": FIT.rename(columns=str.upper)
    .to_csv(sep="\t", index=False, lineterminator="\r\n")
    .encode("utf-16"),
    "titled": "Fit of März,,\n,,\n" + FIT.to_csv(index=False) + ",,\n\n",
    "spreadsheet errors": FIT.assign(lp__="#N/A").iloc[:, [1, 0, 2]].to_csv(index=False),
    "lines in a cell": FIT.assign(note="thinned\nby\nten").to_csv(index=False),
    "remark": FIT.to_csv(index=False) + "# thinned\n",
    "margin": "".join(f",{line}\n" for line in FIT.to_csv(index=False).splitlines()),
}


def study(source, **keys):
    model = one_stage()["model"] | {"fecundity": [["b1"]]}
    parameters = {"b1": 2, "sd": "sigma", "sigma": 1, "lp": 0}
    return {"parameters": parameters, "model": model, "grid": {"draw": {"draws": source, **keys}}}


def save(contents, name="fit.csv"):
    Path(name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return {"file": name}


def assert_is_the_fit(source, **keys):
    cube = sweep.run(study(source, **keys))
    assert set(cube.coords) == {"draw", "b1", "sigma"}
    np.testing.assert_array_equal(cube["b1"], FIT["b[1]"])
    np.testing.assert_allclose(cube["c_star"], speed_of(FIT["b[1]"], FIT["sigma"]), rtol=1e-9)


@pytest.fixture(params=["small", "large"])
def either_reader(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(draws, "_LARGE_BYTES", 0)
        monkeypatch.setattr(draws, "_HEAD_ROWS", 10)
        monkeypatch.setattr(large_tables, "_PIECE_BYTES", 200)
        monkeypatch.setattr(large_tables, "_BYTES_PER_COLUMN", 0)


@pytest.mark.parametrize("kind", SAVED)
def test_tables_as_they_are_saved(kind, either_reader):
    assert_is_the_fit(save(SAVED[kind]))


def test_other_sources():
    halves = [save(part.to_csv(), f"chain{k}.csv") for k, part in enumerate([FIT[:25], FIT[25:]])]
    assert_is_the_fit(halves)
    assert_is_the_fit({"file": ["chain0.csv", "chain1.csv"]})
    assert_is_the_fit(FIT)
    assert_is_the_fit(FIT.rename(columns={"b[1]": "seeds"}), columns={"b1": "seeds"})
    FIT.to_excel("fit.xlsx")
    assert_is_the_fit({"file": "fit.xlsx"})
    warm_up = pd.DataFrame([[-5, 9, 9], ["# Adaptation terminated", None, None]], columns=FIT.columns)
    pd.concat([warm_up, FIT]).to_excel("stan.xlsx", index=False)
    assert_is_the_fit({"file": "stan.xlsx"})
    both = pd.concat([FIT.assign(species="a"), 2 * FIT.assign(species="b")])
    assert_is_the_fit(save(both.to_csv()) | {"where": {"species": "a"}})

    save("sigma 1 60\nb[1] 61 120\n", "CODAindex.txt")
    chain = "".join(
        f"{1001 + k}  {value}\n" for name in ("sigma", "b[1]") for k, value in enumerate(FIT[name])
    )
    assert_is_the_fit(save(chain, "CODAchain1.txt"))

    b = np.stack([FIT["lp__"], FIT["b[1]"]], axis=-1).reshape(2, 30, 2)
    sigma = FIT["sigma"].to_numpy().reshape(2, 30)
    posterior = xr.Dataset({"b": (("chain", "draw", "b_dim_0"), b), "sigma": (("chain", "draw"), sigma)})
    posterior.to_netcdf("fit.nc", group="posterior")
    assert_is_the_fit(posterior)
    assert_is_the_fit({"file": "fit.nc"})


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (
            FIT.set_axis(["x", "y", "z"], axis=1).to_csv(),
            r"fit.csv: none of its columns \(x, y, z\).*columns = ",
        ),
        (FIT.assign(**{"b.1": 1.0}).to_csv(), r"the columns b\[1\], b.1 all match 'b1'"),
        (FIT.to_csv(index=False) + "-1,oops,1\n", "(line 62|row 61 of the draws): 'oops'"),
        (FIT.to_csv(index=False) + "-1,1,1,5\n-1,1,1\n", "more cells than the header|Expected 3 fields"),
        (FIT.to_csv(index=False) + "-1,1.2", "last row is cut short"),
        (ROWS, "no header"),
        (f"# save_warmup = 1\nlp__,b.1,sigma\n{ROWS}{ADAPTED}", "only warm-up"),
        (f"# save_warmup = true\nlp__,b.1,sigma\n{ROWS}", "no line says where that ended"),
        (2 * SAVED["with warm-up"], "several chains"),
        (FIT.describe().T.to_csv(), "a summary of the fit will not do"),
    ],
)
def test_bad_tables_are_refused(contents, message, either_reader):
    with pytest.raises(sweep.InputError, match=message):
        sweep.load(study(save(contents)))


@pytest.mark.parametrize("either_reader", ["large"], indirect=True)
def test_a_long_row_is_refused_wherever_a_piece_begins(either_reader):
    for line in range(20, 40):
        rows = ROWS.splitlines()
        rows[line - 1] = f"0,{rows[line - 1]}"
        with pytest.raises(sweep.InputError, match=f"Expected 3 fields in line {line}, saw 4"):
            sweep.load(study(save("\n".join(["lp__,b.1,sigma", *rows, ""]))))


def test_cmdstan_output_from_a_study_file(cli):
    path = ROOT / "tests" / "data" / "stan.toml"
    assert "b_Intercept, beta1 from beta.1, beta2 from beta.2, sigma" in cli(f"check {path}").out
    cube = sweep.run(path, set={"removed": 0, "cull": 0})
    assert cube.sizes == {"draw": 20}
    seeds, young, old = (
        np.exp(cube["beta1"]),
        *(stats.logistic.cdf(cube[k]) for k in ("b_Intercept", "beta2")),
    )
    np.testing.assert_allclose(cube["lambda_"], old / 2 + np.sqrt(old**2 / 4 + seeds * young), rtol=1e-10)
    assert "sigma" not in sweep.run(cube, set={"sigma": 2}).coords


def test_sobol_indices_of_nothing_but_a_posterior_are_refused():
    with pytest.raises(sweep.InputError, match="draw: the samples of b1, sigma are correlated"):
        sweep.sobol(study(FIT))
    with pytest.raises(sweep.InputError, match="draw: the samples of f, sd are correlated"):
        sweep.sobol(one_stage(), set=xr.Dataset({"f": ("draw", [1.0, 2]), "sd": ("draw", [2.0, 1])}))


def sampled(kind="random", num=4096, **keys):
    laws = {
        "f": {"distribution": "lognormal", "meanlog": 1, "sdlog": 0.3},
        "sd": {"distribution": "uniform", "low": 1, "high": 2},
    }
    return one_stage() | {"grid": {"draw": {"sample": kind, "num": num, "parameters": laws, **keys}}}


@pytest.mark.parametrize("kind", ["random", "lhs", "sobol"])
def test_correlated_samples_keep_their_distributions(kind):
    cube = sweep.lazy(sampled(kind, correlation=[[1, -0.8], [-0.8, 1]]))
    scores = (np.log(cube["f"]) - 1) / 0.3, stats.norm.ppf(cube["sd"] - 1)
    assert np.corrcoef(*scores)[0, 1] == pytest.approx(-0.8, abs=0.02)
    assert all(stats.kstest(score, "norm").pvalue > 0.01 for score in scores)
    if kind == "lhs":
        assert np.unique(np.floor((cube["sd"] - 1) * 4096)).size == 4096
    assert "sd" not in sweep.lazy(cube, set={"sd": 1}).coords
    with pytest.raises(sweep.InputError, match="draw: the samples of f, sd are correlated.*`correlation`"):
        sweep.sobol(cube)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5]], "2 rows of 2, in the order f, sd"),
        ([[2, 0], [0, 1]], "cov2cor"),
        ([[1, 2], [2, 1]], "semi-definite"),
    ],
)
def test_impossible_correlations_are_refused(matrix, message):
    with pytest.raises(sweep.InputError, match=f"grid.draw.correlation: .*{message}"):
        sweep.load(sampled(correlation=matrix))


def test_stored_draws_are_solved_again_on_another_processor(monkeypatch):
    here = sweep.run(sampled(num=50), grid={"kept": [1]})
    study = sampled(num=70_000) | {"outputs": ["lambda"]}
    grid, solve, solved = {"kept": [1, 2, 3, 4]}, CubeJob.__call__, []
    begun = sweep.lazy(study, grid=grid)

    def interrupted(job, index):
        solved.append(index)
        if len(solved) == 2:
            raise KeyboardInterrupt
        return solve(job, index)

    monkeypatch.setattr(CubeJob, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep.run(study, grid=grid, out="big.nc", workers=1)
    np.testing.assert_array_equal(sweep.open("big.nc")["f"], begun["f"])

    draw = sampling.draw
    monkeypatch.setattr(sampling, "draw", lambda *arguments: [np.nextafter(x, 9) for x in draw(*arguments)])
    resumed = sweep.run(study, grid=grid, out="big.nc", workers=1)
    assert solved.count(0) == 1
    np.testing.assert_array_equal(resumed["f"], begun["f"])
    there = sweep.run(sampled(num=50), grid={"kept": [2]})
    assert (there["f"] != here["f"]).all()
    for cube in (sweep.run(here), sweep.extend(here, {"kept": [2]}), sweep.merge([here, there])):
        np.testing.assert_array_equal(cube["f"], here["f"])


def test_without_this_processors_vector_instructions():
    from numpy._core._multiarray_umath import __cpu_dispatch__ as features

    code = f"import sweep; sweep.run({sampled()}, grid={{'kept': [1]}}, outputs=['lambda'], out='there.nc')"
    environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(features), "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    here = sweep.run(sampled(), grid={"kept": [2]}, outputs=["lambda"])
    merged = sweep.merge(["there.nc", here], out="both.nc")
    np.testing.assert_array_equal(merged["f"], sweep.open("there.nc")["f"])
    assert sweep.verify("both.nc")["cells"] == 200
