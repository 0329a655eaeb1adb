"""A file that spreadsweep did not write is never replaced unasked, and no writer leaves half a file."""

import os
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep.files import writing
from sweep.store.checkpoints import Checkpoints
from tests.studies import COARSE

TABLE_WRITERS = [
    "export otter.nc",
    "export otter.nc --outputs c* --at phi=1",
    "contour otter.nc",
    "threshold otter.nc --along phi",
    "threshold otter.nc --along theta",
    "summarize otter.nc --over theta",
]


@pytest.fixture
def stored():
    sweep.run("otter", grid=COARSE, out="otter.nc").close()
    return Path("otter.nc")


@pytest.mark.parametrize(
    "header",
    [
        "plot,status",
        "road,crossing",
        "phi,lambda_",
        "site,lambda_,status",
        "line,phi,theta,seen by",
        "c_star",
    ],
)
def test_a_table_that_shares_some_of_our_columns_stays(header, stored, cli):
    Path("field.csv").write_text(f"{header}\n1\n")
    for command in TABLE_WRITERS:
        assert "not a table that sweep wrote" in cli(f"{command} -o field.csv", 2).err
    assert Path("field.csv").read_text() == f"{header}\n1\n"


def test_our_tables_replace_each_other(stored, cli):
    for command in [*TABLE_WRITERS, *TABLE_WRITERS[:1] * 2]:
        cli(f"{command} -o result.csv")
    assert Path("result.csv").read_text() == cli("export otter.nc").out


def test_a_table_of_the_study_stays(cli):
    cli("init herb")
    cli("run herb.toml --set washed=0.2 --no-plot")
    contents = Path("herb_matrix.csv").read_bytes()
    cli("export herb.nc -o herb_matrix.csv", 2)
    assert "an input" in cli("run herb.toml -o herb_matrix.csv --overwrite --no-plot", 2).err
    assert Path("herb_matrix.csv").read_bytes() == contents


@pytest.mark.parametrize("name", ["Archive.NC", "archive.nc"])
def test_a_result_replaces_a_result_but_no_cube_and_no_copy(name, stored, cli):
    commands = [f"threshold otter.nc --along phi -o {name}", f"summarize otter.nc --over phi -o {name}"]
    for command in commands:
        cli(command)
    for contents in (bytes(xr.load_dataset(name).to_netcdf(engine="scipy")), stored.read_bytes(), b"notes"):
        Path(name).write_bytes(contents)
        for command in commands:
            assert "choose another output" in cli(command, 2).err
        assert Path(name).read_bytes() == contents


@pytest.mark.parametrize(
    ("command", "figure"),
    [
        ("run otter --set phi=1 --outputs c* -o coast.nc --overwrite", "coast"),
        ("plot otter --curves", "otter_curves"),
        ("simulate otter --steps 10", "otter_front"),
    ],
)
def test_a_derived_name_never_takes_a_photo(command, figure, cli):
    photo = Path(f"{figure}.png")
    photo.write_bytes(b"\x89PNG\r\n\x1a\na photo")
    for _ in range(2):
        assert f"{figure}_2.png" in cli(command).err
    assert photo.read_bytes().endswith(b"a photo")
    assert len(list(Path().glob("*.png"))) == 2


def test_a_figure_that_the_user_names_is_replaced(cli):
    Path("mine.png").write_text("old")
    cli("plot otter --curves -o mine.png")
    assert Path("mine.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "name"),
    [("simulate otter --steps 10", "otter_front.nc"), ("sensitivity otter", "otter_sensitivity.nc")],
)
def test_a_default_name_replaces_only_the_same_kind_of_result(command, name, stored, cli):
    stored.rename(name)
    assert "--overwrite" in cli(f"{command} --no-plot", 2).err
    assert sweep.open(name).sizes["phi"] == 4
    cli(f"{command} --no-plot --overwrite")
    cli(f"{command} --no-plot")


def test_a_file_that_appears_during_a_run_stays_and_so_do_the_checkpoints(monkeypatch):
    save = Checkpoints.save

    def save_while_someone_writes(*arguments):
        save(*arguments)
        Path("otter.nc").write_text("notes")

    monkeypatch.setattr(Checkpoints, "save", save_while_someone_writes)
    with pytest.raises(sweep.InputError, match="it exists"):
        sweep.run("otter", grid=COARSE, out="otter.nc")
    assert Path("otter.nc").read_text() == "notes"
    assert list(Path("otter.nc.blocks").rglob("0.npz"))


def test_simulate_in_python_replaces_only_a_simulation():
    Path("front.nc").write_text("notes")
    with pytest.raises(sweep.InputError, match="overwrite=True"):
        sweep.simulate("otter", steps=10, out="front.nc")
    assert Path("front.nc").read_text() == "notes"
    sweep.simulate("otter", steps=10, out="front.nc", overwrite=True)
    sweep.simulate("otter", steps=12, out="front.nc")
    assert sweep.open("front.nc").attrs["steps"] == 12


@pytest.mark.parametrize("name", ["table.csv", "é" * 125 + ".csv"], ids=["short", "long"])
def test_two_writers_leave_the_whole_file_of_one(name):
    path = Path(name)
    with writing.replacing(path) as first, first.open("w") as slow:
        print("first half", file=slow, flush=True)
        with writing.replacing(path) as second:
            second.write_text("another file")
            writing.remove_abandoned(path)
        assert path.read_text() == "another file"
        print("second half", file=slow)
    assert path.read_text() == "first half\nsecond half\n"
    assert os.listdir() == [name]


def test_only_what_a_dead_writer_left_is_removed():
    dead = [f"a.nc.{writing._host()}-999999999-0123abcd.partial", "a.nc.00000000-1-0123abcd.partial"]
    others = ["a.nc.00000000-999999999-0123abcd.partial", "a.nc.mine.partial", "a.nc.partial"]
    for name in dead + others:
        Path(name).touch()
    for name in (dead[1], *others[1:]):
        os.utime(name, (0, 0))
    sweep.run("otter", grid=COARSE, out="a.nc").close()
    assert sorted(os.listdir()) == ["a.nc", *others]
