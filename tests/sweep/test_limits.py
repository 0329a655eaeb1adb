"""Input past a limit is refused before it is parsed whole. benchmarks/limits.py has the time and memory."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweep
from benchmarks.limits import INPUTS, write
from sweep import limits
from sweep.cells.preflight import check_study
from sweep.files.tables import read_table
from sweep.files.text import read_toml


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("stages in a stack", "2,001 stages"),
        ("axes", "25 axes"),
        ("values on a log axis", "10,000,001 values"),
        ("cells of four log axes", "cells is more than the limit"),
        ("cells, none valid", "no cell of the grid is valid"),
        ("levels of a dotted key", "levels of nesting"),
        ("rows in a sheet", "rows in a sheet"),
        ("characters in a number", "60,000 characters"),
        ("characters in what is no number", "60,001 characters"),
        ("numbers in a stack", "matrix entries"),
    ],
)
def test_input_past_a_limit(name, message, cli):
    write(INPUTS[name](), Path())
    assert message in cli("check study.toml", 2).err


def test_a_huge_grid_with_one_valid_corner_is_accepted():
    study = INPUTS["cells, none valid"]()[0].replace("-p1 * p2 * p3", "p1 * p2 * p3 - 7.9999")
    Path("study.toml").write_text(study)
    check_study(sweep.load("study.toml"))
    assert sweep.solve("study.toml", set={"p1": 2, "p2": 2, "p3": 2})["lambda_"] == pytest.approx(1e-4)


def test_arrays_are_refused_by_their_shape():
    with pytest.raises(sweep.InputError, match="100,000 stages"):
        sweep.load({"model": {"projection": np.broadcast_to(0.1, (10**5, 10**5))}})
    with pytest.raises(sweep.InputError, match="10,000,000,000 values"):
        sweep.load("otter", grid={"phi": np.broadcast_to(0.1, 10**10)})


def test_cells_are_counted_before_they_are_parsed():
    Path("table").write_bytes(b"1\n" * limits.TABLE_CELLS)
    assert read_table(Path("table")).head(1)[0].cells == ["1"]
    Path("table").write_bytes(b"1\n" * (limits.TABLE_CELLS + 1))
    with pytest.raises(sweep.InputError, match="cells is more than the limit"):
        read_table(Path("table"))


@pytest.mark.parametrize("line", ['"a, b",1\n', '"a b"   1\n', '"a\nb";1\n'])
def test_delimiters_in_quotes_do_not_count(line, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 20)
    Path("table").write_text("sep=;\n" * (";" in line) + line * 10)
    assert len(read_table(Path("table")).rows) == 10
    Path("table").write_text("sep=;\n" * (";" in line) + line * 11)
    with pytest.raises(sweep.InputError, match="cells is more than the limit"):
        read_table(Path("table"))


@pytest.mark.parametrize("name", ["", "{},", "stage {},"])
def test_stages_are_counted_in_the_first_rows(name, monkeypatch):
    def load(stages, last_line):
        rows = "".join(name.format(k + 1) + ",".join(["0.01"] * stages) + "\n" for k in range(stages))
        Path("table").write_text(rows + last_line)
        return sweep.load({"model": {"projection": {"file": "table"}, "births": {"to": first}}})

    first = name.format(1).rstrip(",") or "1"
    monkeypatch.setattr(limits, "STAGES", 30)
    assert len(load(30, "").document["model"]["projection"]) == 30
    with pytest.raises(sweep.InputError, match="31 stages is more than the limit"):
        load(31, '"a quotation mark that would be refused\n\n\n\n\n\n')


def test_text_and_comments_in_a_study_file_count_for_nothing():
    decoy = "a." * 30 + "[" * 30
    quoted = ['"\\"{}"', "'{}\\'", '"""\n"{}""""', "'''\n'{}'''", "1 # {}"]
    text = "".join(f"key{k} = {form.format(decoy)}\n" for k, form in enumerate(quoted))
    Path("study.toml").write_text(text)
    assert read_toml(Path("study.toml")) == tomllib.loads(text)


@pytest.mark.parametrize(("start", "stop"), [(1e-300, 1e300), (1e-12, 1e15), (-0.01, -1000), (0.999, 1.001)])
def test_a_long_log_axis_holds_typed_decimals(start, stop):
    axis = {"start": start, "stop": stop, "num": 20_001, "log": True}
    labels = sweep.load("otter", grid={"alpha": axis}).grid.axes["alpha"].labels
    assert labels.tolist() == [float(f"{value:.13g}") for value in np.geomspace(start, stop, 20_001)]
