"""Zarr cubes: what they hold, what damage to them shows as, and which folders are replaced."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from solvers import Status
from sweep.cells import blocks, shard_job
from sweep.files.writing import new_folder
from sweep.jobs.executor import Executor
from sweep.store import zarr_cubes
from sweep.store.own_files import run_to_replace
from tests.studies import COARSE, ROOT, assert_same_cube, plant, span

STUDY = plant() | {"grid": {"f": span(0.5, 9, 11), "sd": span(1, 3, 7)}, "outputs": ["lambda", "c*"]}
SHARD = Path("cube.zarr/c_star/c.1.0")


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    """Three shards of two chunks; the last is not full."""
    monkeypatch.setattr(blocks, "MOST_CELLS", 14)
    monkeypatch.setattr(shard_job, "_FEWEST_SHARDS", 3)
    monkeypatch.setattr("sweep.store.unfinished_zarr._LEAST_CHUNK_VALUES", 1)


def run(**options):
    return sweep.run(STUDY, out="cube.zarr", **options)


@pytest.mark.parametrize("shape", [(), (7,), (5, 7), (3, 4, 5), (2, 1, 9, 2)])
def test_shards_are_runs_of_whole_blocks(shape):
    for cells, most in np.ndindex(12, 6):
        small = blocks.Blocks(shape, cells)
        shards = small.merged(most)
        assert [number for shard in shards for number in small.within(shard)] == list(range(len(small)))
        cell = np.arange(np.prod(shape)).reshape(shape)
        for shard in shards:
            inside = np.concatenate([np.ravel(cell[small[number]]) for number in small.within(shard)])
            np.testing.assert_array_equal(inside, np.ravel(cell[shard]))


def test_plain_xarray_reads_it_and_sees_what_is_pending():
    expected = sweep.run(STUDY)
    run(part=(2, 3))
    plain = xr.open_zarr("cube.zarr")
    assert (plain["status"] == Status.pending).all("sd").values.tolist() == [1] * 4 + [0] * 4 + [1] * 3
    with pytest.raises(sweep.InputError, match="unfinished"):
        sweep.verify(plain)
    assert_same_cube(run(), expected)
    assert_same_cube(xr.open_zarr("cube.zarr"), expected)
    assert_same_cube(xr.open_zarr("cube.zarr", consolidated=False), expected)
    assert sorted(os.listdir(SHARD.parent)) == ["c.0.0", "c.1.0", "c.2.0", "zarr.json"]
    assert os.listdir() == ["cube.zarr"]


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "missing": lambda: SHARD.unlink(),
    "empty": lambda: SHARD.write_bytes(b""),
    "half": lambda: SHARD.write_bytes(SHARD.read_bytes()[:120]),
    "zeros": lambda: SHARD.write_bytes(bytes(SHARD.stat().st_size)),
    "bit": lambda: flip(SHARD, 9),
    "misplaced": lambda: shutil.copy(SHARD.with_name("c.0.0"), SHARD),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_shard_is_pending_in_a_run_and_an_error_in_a_cube(damage):
    run(part=(1, 1))
    DAMAGE[damage]()
    assert sweep.info("cube.zarr")["status"]["pending"] == 28
    assert (sweep.open("cube.zarr")["status"][4:8] == Status.pending).all()
    assert_same_cube(run(), sweep.run(STUDY))
    DAMAGE[damage]()
    with pytest.raises(sweep.InputError, match="c_star"):
        sweep.open("cube.zarr")["c_star"].load()
    with pytest.raises(sweep.RunError, match="c_star"):
        sweep.verify("cube.zarr")
    with pytest.raises(sweep.InputError, match="overwrite"):
        run()


@pytest.mark.parametrize("file", ["zarr.json", "c_star/zarr.json", "f/c.0"])
def test_metadata_and_inputs_are_checked(file):
    run()
    path = Path("cube.zarr", file)
    flip(path, path.read_bytes().find(b"spreading speed") if "json" in file else 3)
    with pytest.raises(sweep.InputError, match="restore it"):
        sweep.open("cube.zarr")


def test_every_command_gives_what_it_gives_for_netcdf(cli):
    said = {}
    for kind in ("nc", "zarr"):
        grid = "--grid phi=0.95,1,1.05 --grid theta=0.3:0.9:5 --outputs c*,stage_mix --float32 --compress"
        commands = [
            f"run otter {grid} --no-plot -o a.{kind}",
            f"threshold a.{kind} --along theta",
            f"contour a.{kind}",
            f"summarize a.{kind} --over phi",
            f"extend a.{kind} --grid phi=1.1 -o b.{kind}",
            f"merge a.{kind} b.nc -o c.{kind}",
            f"verify c.{kind} --sample 3",
            f"export c.{kind} -o {kind}.csv",
        ]
        said[kind] = [cli(command).out.replace(f".{kind}", "") for command in commands]
    assert said["zarr"] == said["nc"]
    assert Path("zarr.csv").read_text() == Path("nc.csv").read_text()
    assert sweep.open("c.zarr")["c_star"].dtype == np.float32
    assert "already holds" in cli(commands[0]).err
    assert "blosc" in Path("c.zarr/c_star/zarr.json").read_text()


@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_converting_there_and_back_changes_only_the_history(name, cli, monkeypatch):
    monkeypatch.setattr("sweep.cubes.convert._SLAB_VALUES", 50)
    original = sweep.open(ROOT / "tests" / "data" / f"{name}.nc")
    there = sweep.convert(original, "there.zarr")
    assert sweep.load(there).digest == sweep.load(original).digest
    cli("convert there.zarr back.nc")
    back = sweep.open("back.nc")
    assert back.attrs["history"].count("sweep convert") == 2
    xr.testing.assert_identical(back.assign_attrs(history=original.attrs["history"]), original)
    assert "--overwrite" in cli("convert back.nc there.zarr", 2).err
    assert "is an input" in cli("convert there.zarr there.zarr --overwrite", 2).err


def test_the_stored_zarr_cube_opens():
    cube = sweep.open(ROOT / "tests" / "data" / "format_2.zarr")
    assert sweep.verify(cube) == {"checksums": len(cube.variables), "cells": 24}
    assert cube["site"].values.tolist() == ["field", "forêt"]
    np.testing.assert_allclose(
        cube["lambda_"], (cube["f"] * cube["kept"] + 0.5).broadcast_like(cube["status"])
    )


def test_a_copy_by_xarray_opens_but_vouches_for_nothing():
    run()
    selection = xr.open_zarr("cube.zarr").isel(f=[5, 6]).load()
    for variable in selection.variables.values():
        variable.encoding.pop("codecs", None)  # which early versions of xarray read but cannot write
    selection.to_zarr("copy.zarr", consolidated=False)
    assert_same_cube(sweep.open("copy.zarr"), sweep.run(STUDY).isel(f=[5, 6]))
    with pytest.raises(sweep.RunError, match="Another program saved it"):
        sweep.verify("copy.zarr")
    with pytest.raises(sweep.InputError, match="not known to be a cube that sweep wrote"):
        sweep.run(STUDY, out="copy.zarr", overwrite=True)

    file = Path("copy.zarr/c_star/zarr.json")
    metadata = json.loads(file.read_text())
    file.write_text(json.dumps(metadata | {"codecs": [{"name": "numcodecs.pickle"}]}))
    with pytest.raises(sweep.InputError, match="needs the codec"):
        sweep.open("copy.zarr")
    Path("copy.zarr/f/c/1").symlink_to(SHARD.absolute())
    with pytest.raises(sweep.InputError, match="is a link"):
        sweep.open("copy.zarr")


@pytest.mark.parametrize("notes", ["photos.zarr/notes.txt", "cube.zarr/notes.txt", "cube.zarr/f/notes.txt"])
def test_a_folder_with_anything_of_anothers_is_never_replaced(notes):
    run()
    Path(notes).parent.mkdir(exist_ok=True)
    Path(notes).write_text("field notes")
    before, out = sorted(Path().rglob("*")), Path(notes).parts[0]
    with pytest.raises(sweep.InputError, match="delete it yourself"):
        sweep.run("otter", grid=COARSE, out=out, overwrite=True)
    with pytest.raises(sweep.InputError, match="delete it yourself"):
        sweep.convert(sweep.run(STUDY), out, overwrite=True)
    assert sorted(Path().rglob("*")) == before


def test_another_run_is_replaced_only_on_request():
    Path("cube.zarr").mkdir()
    run(part=(1, 3))
    for options in ({"set": {"sd": 2}}, {"float32": True}):
        with pytest.raises(sweep.InputError, match="unfinished run"):
            run(**options)
    assert run(set={"sd": 2}, overwrite=True)["c_star"].shape == (11,)
    assert os.listdir() == ["cube.zarr"]


def test_a_file_that_takes_the_name_while_workers_are_awaited_stays(monkeypatch):
    monkeypatch.setattr(Executor, "require_shared", lambda _, path: path.write_text("notes"))
    with pytest.raises(sweep.InputError, match="it exists"):
        run()
    assert Path("cube.zarr").read_text() == "notes"
    assert_same_cube(run(overwrite=True), sweep.run(STUDY))


def test_of_two_parts_that_saw_the_old_cube_the_slower_leaves_the_new_one():
    run(set={"sd": 2})
    cube = Path("cube.zarr")
    old = run_to_replace(cube)
    run(part=(1, 3), overwrite=True)
    with new_folder(cube) as slower:
        assert not zarr_cubes.put_in_place(slower, cube, old)
    assert sweep.info(cube)["missing"]["parts"] == [2, 3]
