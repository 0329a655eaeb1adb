"""Parameters that are labelled arrays: rasters, paired arrays and posteriors."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from solvers import Status
from sweep.cells.cube_job import CubeJob
from sweep.cells.solving import solve_cells
from tests.studies import assert_same_cube, one_stage, plant, span, speed_of

LAT, LON = np.linspace(50, 45, 6), np.linspace(0, 8, 9)


def raster(values=None):
    """Fecundity that rises to the south-east."""
    lat = xr.DataArray(LAT, dims="lat", attrs={"units": "degrees_north"})
    lon = xr.DataArray(LON, dims="lon")
    f = 0.13 + 0.1 * (50 - lat) + 0.05 * lon
    return f.assign_coords(lat=lat, lon=lon).assign_attrs(long_name="seeds").copy(data=values)


@pytest.mark.parametrize("lazily", [False, True])
def test_a_raster_gives_its_dimensions_to_the_cube(lazily):
    f = raster()
    cube = sweep.run(one_stage(), set={"f": f.chunk(lat=2) if lazily else f}, grid={"sd": [1, 2]})
    assert cube["c_star"].dims == ("lat", "lon", "sd")
    assert cube["lat"].attrs == {"units": "degrees_north"}
    assert cube["f"].attrs["long_name"] == "seeds"
    xr.testing.assert_allclose(cube["c_star"].drop_vars("f"), speed_of(f, cube["sd"]), rtol=1e-9)


@pytest.mark.parametrize("out", ["map.nc", "map.zarr"])
def test_a_raster_keeps_its_projection(out, cli):
    projection = {"grid_mapping_name": "latitude_longitude", "semi_major_axis": 6378137.0}
    as_gdal = {"f": raster().assign_attrs(grid_mapping="crs"), "crs": ((), b"", projection)}
    xr.Dataset(as_gdal).to_netcdf("climate.nc")
    study = one_stage()
    study["parameters"]["f"] = {"file": "climate.nc", "variable": "f"}
    as_rioxarray = raster().assign_coords(crs=((), 0, projection))
    tiles = [sweep.run(one_stage(), set={"f": tile}) for tile in (as_rioxarray[:2], as_rioxarray[2:])]
    cubes = [sweep.run(study, out=out), sweep.extend(out, {"sd": [3]}), sweep.merge(tiles)]
    for cube in cubes:
        assert projection.items() <= cube[cube["c_star"].attrs["grid_mapping"]].attrs.items()
    stalls = sweep.threshold(out, "sd", grid={"sd": [1, 2]}, of="c_star", level=0.5)
    assert stalls.attrs["grid_mapping"] in stalls.coords
    assert "crs" in sweep.contour(out).coords
    cli(f"verify {out}")
    cli(f"export {out} -o map.csv")
    assert "crs" not in Path("map.csv").read_text().splitlines()[0]


def test_saved_thresholds_are_summarized(cli):
    posterior = xr.DataArray([1.0, 2, 4], dims="draw")
    study = one_stage()
    study["parameters"]["kept"], study["model"]["fecundity"] = 1, [["f * kept"]]
    stalls = sweep.threshold(study, "kept", set={"f": posterior}, grid={"kept": [0.01, 1]}, out="stalls.nc")
    (row,) = json.loads(cli("summarize stalls.nc --json -o summary.nc").out)
    assert row["kept[0.5]"] == pytest.approx(stalls.sel(draw=1).item())
    assert "this is a saved answer" in cli("threshold stalls.nc --along kept", 2).err


def test_a_summary_of_thresholds_shows_nothing_of_its_first_sample():
    sd = xr.DataArray([[1.0, 2], [3, 4]], dims=("draw", "site"))
    stalls = sweep.threshold(one_stage(), "f", set={"sd": sd}, grid={"f": [0.01, 5]})
    assert set(sweep.summarize(stalls).coords) == {"site", "quantile"}


def test_arrays_pair_by_dimension_and_label():
    f = xr.DataArray([1.0, 2, 3], {"site": ["a", "b", "c"]})
    sd = xr.DataArray([30.0, 20, 10], {"site": ["c", "b", "a"]})
    paired = sweep.run(one_stage(), set={"f": f, "sd": sd})
    np.testing.assert_allclose(paired["c_star"], speed_of(f.values, np.array([10, 20, 30])))
    unlabelled = sweep.run(one_stage(), set={"sd": xr.DataArray([1.0, 2], dims="wind"), "f": f})
    assert unlabelled["c_star"].dims == ("wind", "site")
    with pytest.warns(sweep.StudyWarning, match="f and sd share the dimension 'site'.*`set`"):
        assert sweep.run(one_stage(), grid={"f": f, "sd": sd})["c_star"].shape == (3, 3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"f": raster(), "sd": raster()[:2]}, "f and sd: 'lat' has 6 and 2 points.*align"),
        ({"f": raster(), "sd": raster().assign_coords(lon=LON + 1)}, "'lon' has different labels"),
        ({"f": raster().rename(lat="sd")}, "cannot be called 'sd'.*rename"),
        ({"f": raster().rename(lat="status")}, "cannot be called 'status'"),
        ({"f": raster()[:0]}, "'lat' is empty"),
        ({"f": raster().astype(str)}, "f: it takes numbers"),
        ({"f": raster().values}, "xarray.DataArray, whose dimensions have names"),
        (raster().to_dataset(name="seeds"), "none of the dataset's variables .seeds."),
        (raster(), "set: give a dict"),
    ],
)
def test_bad_arrays_are_refused(given, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(one_stage(), set=given)


@pytest.mark.parametrize("call", [sweep.solve, sweep.simulate])
def test_what_takes_one_scenario_does_not_ignore_an_array(call):
    with pytest.raises(sweep.InputError, match="array"):
        call(one_stage(), set={"f": raster()})


def test_missing_pixels_are_invalid_whatever_the_model_makes_of_them():
    f = raster().where(raster()["lon"] > 0, -9999).assign_attrs(_FillValue=-9999.0)
    study = one_stage()
    study["model"]["fecundity"] = [[lambda f: np.where(f > 0.5, 2.0, 1.0)]]
    cube = sweep.run(study, set={"f": f})
    assert (cube["status"].sel(lon=0) == Status.invalid).all()
    assert (cube["c_star"].isnull() == (cube["lon"] == 0)).all()
    assert json.loads(cube.attrs["notes"]) == {"invalid: the value of f is missing (NaN)": 6}


def test_arrays_may_set_the_structure_and_text():
    ages = xr.DataArray([[5, 7], [np.nan, 5]], dims=("y", "x"))
    study = plant() | {"parameters": {"n": 5, "k": {"value": "gaussian"}}}
    rule = {"kernel": {"parameter": "k"}, "sd": 1, "scale": 1}
    study["model"] = {"ages": {"lifespan": "n", "fecundity": 1, "survival": 0.5}, "dispersal": [rule]}
    cube = sweep.run(study, set={"n": ages, "k": xr.DataArray(["gaussian", "laplace"], dims="x")})
    for y, x, n, k in [(0, 0, 5, "gaussian"), (0, 1, 7, "laplace"), (1, 1, 5, "laplace")]:
        assert cube["c_star"][y, x] == pytest.approx(
            float(sweep.solve(study, set={"n": n, "k": k})["c_star"])
        )
    assert cube["status"][1, 0] == Status.invalid


def test_a_stored_cube_holds_its_arrays(cli):
    days = np.array(["2020-01-01", "2021-06-01"], "M8[ns]")
    f = raster().expand_dims(time=days).assign_coords(height=raster().variable * 100, year=2020)
    made = sweep.run(one_stage(), set={"f": f.astype("f4")}, out="map.nc")
    assert len(made.attrs["study"]) < 1000
    np.testing.assert_array_equal(made["time"], days)
    np.testing.assert_array_equal(made["height"], raster() * 100)
    assert sweep.verify("map.nc")["checksums"] == len(made.variables)
    assert_same_cube(sweep.run("map.nc"), made)
    assert_same_cube(sweep.run(sweep.load("map.nc").document), made)
    assert (
        "already holds"
        in cli("run map.nc -o again.nc --no-plot").out + cli("run map.nc -o again.nc --no-plot").err
    )
    assert json.loads(cli("info map.nc --json").out)["axes"]["lat"]["length"] == 6
    assert cli("export map.nc --at time=2021-06-01 --at lat=50").out.count("\n2021-06-01") in (0, 9)
    with pytest.raises(sweep.InputError, match="not this study's cube"):
        sweep.run(one_stage(), set={"f": f + 1}, out="map.nc")
    with xr.open_dataset("map.nc") as plain:
        plain.isel(lat=2).to_netcdf("row.nc")
    assert_same_cube(sweep.run("row.nc").isel(lat=0), made.isel(lat=2))
    assert sweep.run("map.nc", set={"f": 2})["c_star"].dims == ()
    assert sweep.run("map.nc", set={"time": "2021-06-01", "lat": "49"})["c_star"].dims == ("lon",)


def test_a_damaged_input_is_not_solved():
    f = raster()
    sweep.run(one_stage(), set={"f": f}, out="map.nc").close()
    data, stored = Path("map.nc").read_bytes(), f.values.tobytes()
    start = data.index(stored)
    Path("map.nc").write_bytes(data[:start] + bytes(len(stored) + 4) + data[start + len(stored) + 4 :])
    with pytest.raises(sweep.InputError, match="f does not match its checksum"):
        sweep.load("map.nc")


STUDY = """
[parameters]
f = {{ value = 2, file = "climate.nc"{} }}
[model]
fecundity = [["f"]]
transition = [[0.5]]
"""


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_study_file_names_a_variable(kind, cli):
    f = raster().where(raster()["lon"] < 8)
    packed = {"bio1": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}}
    xr.Dataset({"bio1": f, "bio2": 2 * f}).to_netcdf("climate.nc", format=kind, encoding=packed)
    Path("study.toml").write_text(STUDY.format(', variable = "BIO1"'))
    np.testing.assert_allclose(sweep.run("study.toml")["lambda_"], f + 0.5)
    assert float(sweep.solve("study.toml")["lambda_"]) == pytest.approx(2.5)
    assert "input" in cli("run study.toml -o climate.nc --overwrite", 2).err
    for keys, message in [("", "it holds bio1, bio2; add variable"), (', variable = "bio"', "did you mean")]:
        Path("study.toml").write_text(STUDY.format(keys))
        assert message in cli("check study.toml", 2).err
    Path("study.toml").write_text(STUDY.format(', variable = "bio2"'))
    Path("climate.nc").write_bytes(Path("climate.nc").read_bytes()[:-200])
    assert "not a readable netCDF file" in cli("check study.toml", 2).err
    Path("climate.nc").write_bytes(b"II*\0 a GeoTIFF")
    assert "not a netCDF file" in cli("check study.toml", 2).err


def test_thresholds_of_a_map():
    cube = sweep.run(one_stage(), set={"f": raster()}, grid={"kept": span(0, 20, 5)})
    stall = sweep.threshold(cube, "kept").isel(crossing=0)
    np.testing.assert_allclose(stall, 0.5 / raster(), rtol=1e-9)
    np.testing.assert_array_equal(stall["f"], raster())
    corner = sweep.threshold(cube.isel(lat=[1, 4]).sel(lon=3), "kept").isel(crossing=0)
    np.testing.assert_allclose(corner, stall.isel(lat=[1, 4]).sel(lon=3), rtol=1e-9)
    assert sweep.threshold(cube, "kept", at={"f": 0.25, "lat": 50, "lon": 0}).item() == pytest.approx(2)


def test_contours_and_thresholds_between_pixels_are_interpolated():
    cube = sweep.run(one_stage(), set={"f": raster()})
    line = sweep.contour(cube, of="lambda")
    assert line.sizes["point"] > 8
    np.testing.assert_allclose(0.13 + 0.1 * (50 - line["lat"]) + 0.05 * line["lon"], 0.5, rtol=1e-9)
    assert line["lat"].attrs["units"] == "degrees_north"
    edge = sweep.threshold(cube, "lat", of="lambda").isel(crossing=0)
    np.testing.assert_allclose(edge[:8], 50 - (0.37 - 0.05 * LON[:8]) / 0.1, rtol=1e-9)


def test_a_posterior_is_reduced_by_default():
    rng = np.random.default_rng(0)
    posterior = xr.Dataset(
        {name: (("chain", "draw"), rng.uniform(0.2, 1.5, (2, 50))) for name in ("f", "sd", "lp")},
        {"chain": [0, 1], "draw": np.arange(50)},
    ).assign(weights=(("chain", "draw", "group"), np.ones((2, 50, 3))))
    stacked = posterior.stack(sample=("chain", "draw"))
    for given in (posterior, xr.DataTree.from_dict({"posterior": posterior}), stacked):
        cube = sweep.run(one_stage(), set=given, grid={"kept": span(0.1, 4, 5)})
        assert cube["c_star"].size == 500
        summary = sweep.summarize(cube)
        expected = (posterior["f"] * cube["kept"] > 0.5).mean(["chain", "draw"])
        np.testing.assert_allclose(summary["probability_of_spread"], expected)
    interval = sweep.summarize(sweep.threshold(cube, "kept"))["kept"]
    np.testing.assert_allclose(interval, np.quantile(0.5 / posterior["f"], [0.025, 0.5, 0.975]), rtol=1e-9)


@pytest.mark.parametrize("grid", [{}, {"sd": [1, 2]}, {"draw": {"draws": {"sd": [1.0, 2.0, 3.0]}}}])
def test_a_raster_is_drawn_as_a_map(grid):
    f = raster().where(raster()["lon"] < 8)
    figure = sweep.plot(sweep.run(one_stage(), set={"f": f}, grid=grid), outputs=["c*"])
    assert figure.axes[0].get_xlabel() == "lon"
    assert figure.axes[0].get_ylabel() == "lat (degrees_north)"


def test_a_piece_holds_only_its_own_inputs_and_solves_like_the_whole():
    rng = np.random.default_rng(1)
    members = [
        {"name": k, "transition": rng.uniform(0, 0.4, (2, 2)) * (k % 3 > 0) + 0.1 * np.eye(2)}
        for k in range(300)
    ]
    grid = {"site": {"stack": members}, "draw": {"draws": {"sd": rng.uniform(1, 2, 5000).tolist()}}}
    f = xr.DataArray(rng.uniform(2, 3, (100, 100)), dims=("y", "x"))
    study = sweep.load(plant(), set={"f": f}, grid=grid, outputs=["c*", "entry_elasticity_c_star"])
    slices = slice(40, 42), slice(7, 10), slice(297, 298), slice(4000, 4004)
    packed = pickle.dumps(study.piece(slices))
    assert len(packed) < 12_000 < len(pickle.dumps(study)) / 10
    found = CubeJob(pickle.loads(packed))(0).arrays
    expected = solve_cells(study, study.grid.block(slices), (2, 3, 1, 4), study.outputs).arrays
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values)
