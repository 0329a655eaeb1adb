"""Integral models with tables against size and named helpers, and the size of their stages."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import interpolate, special

import sweep
from tests.studies import assert_same_cube, document

pytestmark = pytest.mark.filterwarnings("error::sweep.errors.StudyWarning")
SIZES = np.linspace(-2, 9, 441)
FLOWERING = "plogis(-5.5 + 1.2 * size)"


def thistle(**keys):
    study = document("thistle")
    study["parameters"]["mesh"]["value"] = 50
    study["model"]["integral"] |= keys
    return study


def survival(size):
    return special.expit(-0.8 + 0.45 * size) * (1 - special.expit(-5.5 + 1.2 * size))


def write(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path("rates.csv").write_text("\n".join([header, *rows]))


@pytest.mark.parametrize(
    ("header", "keys"),
    [("Size,s", {"column": "s"}), ("size,s", {}), ("log area,s", {"column": "s", "size": "log area"})],
)
def test_a_table_gives_what_its_formula_does_and_stays_in_the_cube(header, keys):
    shuffled = np.random.default_rng(0).permutation(SIZES)
    write(header, shuffled, survival(shuffled))
    cube = sweep.run(thistle(survival={"file": "rates.csv"} | keys))
    assert_same_cube(cube, sweep.run(thistle()), rtol=1e-4)
    Path("rates.csv").unlink()
    assert_same_cube(sweep.run(cube), cube)


def test_helpers_serve_rates_densities_links_kernels_and_each_other():
    write("size,mean", [-2, 9], [-2, 9])
    study = thistle(
        helpers={
            "seeds": "flowering * exp(4.2 + 0.45 * size) * (1 - control)",
            "flowering": FLOWERING,
            "same": {"file": "rates.csv"},
            "height": "0.6 + 0.08 * same",
        },
        survival="plogis(-0.8 + 0.45 * size) * (1 - flowering)",
        growth="dnorm(next_size, 2.2 + growth_slope * same, 0.6)",
        fecundity="seeds * establishment",
    )
    study["model"]["integral"]["links"][0]["rate"] = "seeds * burial"
    study["model"]["dispersal"][0] |= {"mean": "height * wind / falling", "shape": "(height / turbulence)**2"}
    options = {"grid": {"control": [0, 0.5], "wind": [2, 4]}, "outputs": ["c_star", "elasticity_c_star"]}
    assert_same_cube(sweep.run(study, **options), sweep.run(thistle(), **options), rtol=1e-6)


def test_beyond_its_table_a_rate_keeps_its_value_with_a_warning():
    with pytest.warns(sweep.StudyWarning, match="survival: the table has sizes from 1 to 3"):
        cube = sweep.run(thistle(survival={"size": [1, 2, 3], "value": [0.2, 0.3, 0.4]}))
    assert_same_cube(cube, sweep.run(thistle(survival="min(max(0.1 + 0.1 * size, 0.2), 0.4)")), rtol=1e-9)


def test_rows_without_a_value_are_dropped():
    write("size,s", [-2, 3, 9], [0.1, "NA", 0.32])
    with pytest.warns(sweep.StudyWarning, match="dropped 1 of 3 rows"):
        cube = sweep.run(thistle(survival={"file": "rates.csv"}))
    assert_same_cube(cube, sweep.run(thistle(survival="0.14 + 0.02 * size")), rtol=1e-9)


def test_a_function_that_refuses_other_sizes_is_not_given_up_on():
    midpoints = -2 + 0.22 * (np.arange(50) + 0.5)
    fitted = interpolate.interp1d(midpoints + 1e-9 * np.sign(midpoints), survival(midpoints))
    cube = sweep.run(thistle(survival=lambda size: fitted(size)))
    assert float(cube["c_star"]) == pytest.approx(float(sweep.run(thistle())["c_star"]))
    assert not json.loads(cube.attrs["notes"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"survival": {"file": "rates.csv", "column": "a"}}, 'no column .size.*size = "…", from x, a, b'),
        ({"survival": {"file": "rates.csv", "size": "x"}}, "`column`, from a, b"),
        ({"survival": {"file": "rates.csv", "size": "x", "column": "a"}}, "size 1 has several values"),
        ({"survival": {"file": "rates.csv", "sizes": "x"}}, "did you mean 'size'"),
        ({"survival": {"size": [1, 2], "value": [1]}}, "2 sizes and 1 values"),
        ({"survival": {"size": [], "value": []}}, "at least two sizes"),
        ({"helpers": {"a": "b", "b": "a * size"}}, "circular"),
        ({"helpers": {"wind": "size"}}, "helpers.wind: this name is in use"),
        ({"helpers": {"a": "next_size"}}, "helpers.a: unknown parameter 'next_size'"),
        (
            {
                "helpers": {"a": "size"},
                "links": [{"on": "transition", "from": "seed_bank", "to": "seed_bank", "rate": "a"}],
            },
            r"links\[1\].rate: it depends on `size`",
        ),
    ],
)
def test_refusals(keys, message):
    write("x,a,b", [1, 1, 2], [0.1, 0.2, 0.3], [1, 2, 3])
    with pytest.raises(sweep.InputError, match=message):
        sweep.load(thistle(**keys))


def test_stages_carry_their_size():
    with sweep.run(thistle(), grid={"wind": [2, 3]}, outputs=["stage_mix"], out="cube.nc") as cube:
        np.testing.assert_allclose(cube["stage_mix"]["size"], [np.nan, *np.linspace(-1.89, 8.89, 50)])
        assert cube["size"].dims == ("stage",)
    sweep.verify("cube.nc")


def test_the_sizes_follow_a_swept_range():
    study = thistle(upper="top")
    study["parameters"]["top"] = 9
    sweep.run(
        study, grid={"wind": [2, 3], "top": [9, 10]}, outputs=["c_star", "stage_mix"], out="cube.nc"
    ).close()
    cube = sweep.extend("cube.nc", {"top": [13]})
    expected = xr.DataArray([8.89, 9.88, 12.85], {"top": [9, 10, 13]})
    xr.testing.assert_allclose(cube["size"].isel(stage=-1).reset_coords(drop=True), expected)
    sweep.export("cube.nc", "cube.csv")
    assert len(Path("cube.csv").read_text().splitlines()) == 5
    assert sweep.summarize("cube.nc", over="top")["stage_mix"].sizes["stage"] == 51
