"""Damage is noticed by whatever uses a cube, and a copy that xarray saved is no damage."""

import copy
import os
import pickle
import shutil
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from benchmarks import damage
from sweep.store import netcdf
from tests.studies import COARSE, ROOT, assert_same_cube, span

USES_VALUES = [
    "info otter.nc",
    "export otter.nc",
    "summarize otter.nc --over theta",
    "plot otter.nc",
    "extend otter.nc --grid alpha=4 -o new.nc",
    "merge otter.nc otter.nc -o new.nc",
]
USES_STUDY = [
    "threshold otter.nc --along phi",
    "contour otter.nc",
    "run otter.nc -o new.nc",
    "solve otter.nc",
]
WIDE = {"phi": span(0.8, 1.05, 600), "theta": span(0.3, 0.9, 500)}  # three chunks of 200 rows


def as_format_1(path):
    """Format 1 is format 2 without these attributes."""
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = np.int32(1)
        file.delncattr("notes_crc32")
        for variable in file.variables.values():
            for name in {"crc32", "crc32_chunk"} & set(variable.ncattrs()):
                variable.delncattr(name)


@pytest.fixture(params=[1, 2], ids=["format 1", "format 2"])
def store(request):
    def run(**options):
        sweep.run("otter", out="otter.nc", **({"grid": COARSE} | options)).close()
        if request.param == 1:
            as_format_1("otter.nc")
        return Path("otter.nc")

    return run


@pytest.fixture
def stored():
    sweep.run("otter", grid=COARSE, out="otter.nc").close()
    return Path("otter.nc")


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def zero_chunk(path, name, number=0):
    with h5py.File(path) as file:
        chunk = file[name].id.get_chunk_info(number)
    overwrite(path, chunk.byte_offset, bytes(chunk.size))


def assert_refused(cli, commands, message="otter.nc"):
    for command in commands:
        assert message in cli(command, 2).err, command
    assert message in cli("verify otter.nc", 1).err
    assert os.listdir() == ["otter.nc"]


def test_a_changed_study_is_refused_on_every_load(store, cli):
    path = store()
    with netCDF4.Dataset(path, "a") as file:
        file.study = file.study.replace("5.19", "5.18")
    assert_refused(cli, USES_VALUES + USES_STUDY, "the study inside it is damaged")
    with xr.open_dataset(path) as cube, pytest.raises(sweep.InputError, match="study inside it is damaged"):
        sweep.threshold(cube, "phi")


@pytest.mark.parametrize("name", ["c_star", "phi"])
def test_a_chunk_of_zeros_is_refused_by_every_reader(name, store, cli):
    zero_chunk(store(), name)
    assert_refused(cli, USES_VALUES, f"{name} does not match its checksum")
    with pytest.raises(sweep.InputError, match="add `overwrite=True`"):
        sweep.run("otter", grid=COARSE, out="otter.nc")
    sweep.run("otter", grid=COARSE, out="otter.nc", overwrite=True).close()
    cli("verify otter.nc")


def test_damaged_draws_are_refused_where_a_step_could_do_without_them(cli):
    cli("sensitivity otter_uncertainty --sobol --num 64 --no-plot -o otter.nc")
    zero_chunk(Path("otter.nc"), "phi")
    assert_refused(cli, ["plot otter.nc", "info otter.nc --json"], "phi does not match its checksum")


def test_damage_that_plain_xarray_has_read_gets_no_fresh_checksums(store):
    zero_chunk(store(), "c_star")
    with pytest.raises(sweep.InputError, match="c_star does not match"):
        sweep.extend(xr.load_dataset("otter.nc"), {"alpha": [4]}, out="new.nc")


@pytest.mark.parametrize("name", ["c_star", "status"])
def test_a_slice_is_checked_without_the_rest(name, store):
    path = store(grid=WIDE, outputs=["c_star"])
    sound = xr.load_dataset(path)[name]
    zero_chunk(path, name)
    with sweep.open(path) as cube:
        if name == "c_star":  # in format 1, a chunk of flags that are all 0 is checked with the others
            np.testing.assert_array_equal(cube[name][200:], sound[200:])
        for read in (lambda: cube[name][5, 7].item(), cube[name].chunk().sum().compute, cube.load):
            with pytest.raises(sweep.InputError, match=f"{name} does not match its checksum"):
                read()


def test_an_edit_is_noticed_in_its_own_chunk():
    sweep.run("otter", grid=WIDE, outputs=["c_star"], out="otter.nc").close()
    with netCDF4.Dataset("otter.nc", "a") as file:
        file["c_star"][599, 499] = 1
    with sweep.open("otter.nc") as cube, pytest.raises(sweep.InputError, match="does not match"):
        cube["c_star"][400, 0].item()


def test_checked_variables_index_as_numpy_does(stored, monkeypatch):
    monkeypatch.setattr(netcdf.Blocks.__init__, "__defaults__", (10,))
    values = np.arange(210.0).reshape(5, 6, 7)
    plain = xr.Dataset({"v": (("a", "b", "c"), values)}, {"a": range(5)}, sweep.open(stored).attrs)
    netcdf.write(Path("small.nc"), plain)
    cube = sweep.open("small.nc")
    assert cube["v"].encoding["chunksizes"] == (1, 1, 7)
    position = st.integers(-5, 4)
    # xarray itself fails on a reversed slice of a file that selects nothing.
    slices = st.slices(5).filter(lambda part: all(range(length)[part] for length in values.shape))
    key = position | slices | st.lists(position, min_size=1, max_size=6)

    @settings(max_examples=60)
    @given(st.tuples(key, key, key))
    def check(keys):
        np.testing.assert_array_equal(cube["v"][keys], plain["v"][keys], strict=True)

    check()
    points = {name: xr.DataArray([4, 0, 2], dims="point") for name in "abc"}
    np.testing.assert_array_equal(cube["v"].isel(points), plain["v"].isel(points))
    assert cube["v"][:0].values.shape == (0, 6, 7)
    for twin in (pickle.loads(pickle.dumps(cube)), copy.deepcopy(cube), cube.chunk(a=2)):
        np.testing.assert_array_equal(twin["v"], values)


def test_a_cube_without_checksums_fails_and_gets_no_new_ones(store, cli):
    with netCDF4.Dataset(store(), "a") as file:
        for variable in file.variables.values():
            variable.delncattr("sha256")
    assert_refused(cli, USES_VALUES[-2:], "there is no checksum for")


@pytest.mark.parametrize("kept", [0, 5, 0.5, -1])
def test_a_truncated_cube(kept, stored, cli):
    data = stored.read_bytes()
    stored.write_bytes(data[: len(data) // 2 if kept == 0.5 else kept])
    assert_refused(cli, USES_VALUES + USES_STUDY, "not a readable netCDF file")


@pytest.mark.parametrize("field", [6, 24, 28, 32 + 8], ids=["count", "size", "filters", "corner"])
def test_a_damaged_index_of_chunks(field, stored, cli):
    """HDF5 keeps it in a B-tree without a checksum."""
    data = stored.read_bytes()
    place = data.rindex(b"TREE") + field
    overwrite(stored, place, bytes([data[place] ^ (1 if field < 32 else 4)]))
    assert_refused(cli, ["export otter.nc"])


def test_a_changed_symbol(stored, cli):
    overwrite(stored, stored.read_bytes().index("ϑ".encode()), "Α".encode())
    assert_refused(cli, ["info otter.nc"])


def test_a_header_on_which_the_library_spins(stored, cli):
    """The walk through a heap never ends at an object of length 0."""
    overwrite(stored, stored.read_bytes().index(b"GCOL") + 16, bytes(16))
    assert "not a readable netCDF file" in cli("verify otter.nc", 1).err
    assert sweep.verify(ROOT / "tests" / "data" / "format_1.nc")["cells"] == 18


@pytest.mark.parametrize("way", ["storage", "virtual", "link"])
def test_a_cube_never_makes_us_read_another_file(way, stored, cli, tmp_path_factory):
    other = str(tmp_path_factory.mktemp("elsewhere") / "other.nc")
    shutil.copy(stored, other)
    with h5py.File(stored, "a") as file:
        if way == "storage":
            file.create_dataset("extra", (4,), "f8", external=[(other, 0, 32)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(other, "phi", (4,))
            file.create_virtual_dataset("extra", layout)
        else:
            file.create_group("more")["extra"] = h5py.ExternalLink(other, "phi")
    assert_refused(cli, USES_VALUES + USES_STUDY, "another file")


@pytest.mark.parametrize("opener", [sweep.open, xr.open_dataset])
@pytest.mark.parametrize("change", ["selected", "masked"])
def test_a_copy_that_xarray_saved_keeps_working(change, opener, store, cli):
    with opener(store(grid=COARSE | {"family": ["asymmetric_laplace"]})) as cube:
        stall = sweep.threshold(cube.sel(phi=1), "theta").item()
        changed = cube.isel(phi=[1, 2]) if change == "selected" else cube.where(cube["phi"] > 0.92)
        changed.to_netcdf("copy.nc")
        assert_same_cube(sweep.open("copy.nc"), changed)
    assert sweep.threshold("copy.nc", "theta", at={"phi": 1}).item() == stall
    for command in ("info copy.nc", "export copy.nc", "run copy.nc --no-plot"):
        cli(command)
    assert "verify the cube that it came from" in cli("verify copy.nc", 1).err
    assert "no checksum confirms" in cli("extend copy.nc --grid phi=1.1 -o new.nc").err
    assert "no checksum confirmed the values from copy.nc" in sweep.open("new.nc").attrs["history"]


def test_a_few_trials_of_the_campaign():
    counts = damage.campaign("format 1", trials=2, seed=0)
    assert counts["refused"] and not any(counts[name] for name in damage.FAILURES)


def test_whole_copies_and_cubes_in_memory_verify(stored):
    xr.load_dataset(stored).to_netcdf("copy.nc")
    assert sweep.verify("copy.nc") == sweep.verify(stored)
    assert sweep.verify(sweep.run(stored)) == {"checksums": 0, "cells": 16}
