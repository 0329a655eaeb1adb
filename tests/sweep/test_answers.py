"""Thresholds, contours and summaries as jobs: straight from a study, block by block."""

import json
import math
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.analysis import contours, questions, summaries, thresholds, views
from sweep.analysis.answer_files import AnswerFile
from sweep.cells import blocks, cube_job
from tests.studies import COARSE, document, one_stage, span, speed_of

DRAWS = {
    "draw": {
        "sample": "lhs",
        "num": 60,
        "parameters": {"f": {"distribution": "uniform", "low": 0, "high": 3}},
    }
}
UNCERTAIN = one_stage() | {"grid": DRAWS | {"sd": span(1, 2, 7)}}


@pytest.fixture
def solved(monkeypatch):
    """The numbers of grid cells that are solved, for a cube or for an answer."""
    counts, solve_cells = [], views.solve_cells

    def counting(study, given, shape, outputs):
        counts.append(math.prod(shape))
        return solve_cells(study, given, shape, outputs)

    for module in (views, cube_job):
        monkeypatch.setattr(module, "solve_cells", counting)
    return counts


@pytest.mark.parametrize("block", [7, 70, 1000])
@pytest.mark.parametrize("make", [sweep.load, sweep.lazy])
def test_a_summary_solves_each_cell_once(make, block, solved, monkeypatch):
    drawn = sweep.run(UNCERTAIN)["f"].values
    solved.clear()
    monkeypatch.setattr(blocks, "MOST_CELLS", block)
    summary = sweep.summarize(make(UNCERTAIN), quantiles=[0.1, 0.5, 0.9])
    assert sum(solved) == 60 * 7
    speeds = np.nan_to_num(speed_of(drawn[:, None], summary["sd"].values))
    np.testing.assert_allclose(summary["c_star"][1:], np.quantile(speeds, [0.5, 0.9], axis=0), rtol=1e-9)
    assert summary["c_star"][0].isnull().all()  # a sixth of the draws decline
    np.testing.assert_allclose(summary["probability_of_spread"], 5 / 6)


@pytest.mark.parametrize("over", ["draw", ["sd", "draw"]])
def test_blocks_do_not_change_a_summary_of_outputs_by_stage(over, monkeypatch):
    cube = sweep.run(UNCERTAIN, outputs=["lambda_", "stage_mix", "elasticity_c_star"])
    expected = sweep.summarize(cube, over=over)
    monkeypatch.setattr(summaries, "_BLOCK_CELLS", 25)
    xr.testing.assert_allclose(sweep.summarize(cube, over=over), expected)
    xr.testing.assert_allclose(sweep.summarize(sweep.load(cube), over=over), expected)


def test_a_lazy_cube_keeps_its_selection_and_its_changes():
    lazy, cube = sweep.lazy(UNCERTAIN), sweep.run(UNCERTAIN)
    for change in (
        lambda cube: cube.isel(draw=slice(20), sd=3),
        lambda cube: cube.where(cube["lambda_"] > 2),
        lambda cube: cube.assign(c_star=cube["R0"]),
        lambda cube: cube.assign_coords(sd=cube["sd"] * 100),
    ):
        xr.testing.assert_allclose(sweep.summarize(change(lazy)), sweep.summarize(change(cube)))


def test_a_threshold_solves_each_cell_once_even_on_a_plateau(solved, monkeypatch):
    study = one_stage() | {"grid": {"f": span(0, 2, 9), "sd": span(1, 2, 6)}}
    study["model"]["fecundity"] = [["min(f, 0.6)"]]
    monkeypatch.setattr(thresholds, "_BLOCK_CELLS", 20)
    np.testing.assert_allclose(sweep.threshold(study, "f", of="lambda", level=1.1), 0.6)
    assert solved == [18] * 3


def test_grid_and_set_change_a_study_or_a_cube():
    cube, changes = sweep.run(one_stage()), {"grid": {"f": span(0, 4, 5)}, "set": {"kept": 0.4}}
    assert sweep.threshold(cube, "f", **changes).item() == pytest.approx(1.25)
    summary = sweep.summarize(cube, over="f", quantiles=[1], outputs=["lambda"], **changes)
    assert summary["lambda_"].item() == pytest.approx(2.1)
    assert "c_star" not in summary
    line = sweep.contour(one_stage(), grid={"f": [1, 4], "sd": [1, 2]}, set={"kept": 0.4})
    np.testing.assert_allclose(line["f"], 1.25)
    assert (line["sd"].min(), line["sd"].max()) == (1, 2)
    with pytest.raises(sweep.InputError, match="summarized as they are"):
        sweep.summarize(sweep.threshold(cube, "f", **changes), set={"sd": 1})


@pytest.mark.parametrize("stored", [False, True])
def test_a_worker_gets_only_its_own_pixels(stored, monkeypatch):
    x, y = np.linspace(0, 1, 40), np.linspace(0, 1, 30)
    kept = xr.DataArray(np.add.outer([0, 0.05], np.add.outer(y, x)), {"k": [0, 1], "y": y, "x": x})
    study = sweep.load(one_stage(), set={"kept": kept / 2}, grid={"f": [0.8, 1]})
    sizes = []

    def as_on_a_worker(job, number):
        piece = pickle.loads(pickle.dumps(job.narrowed([number])))
        sizes.append(piece._parts[number].study.arrays["kept"].size)
        return piece(number)

    monkeypatch.setattr(questions, "travels_in_pieces", lambda *_: True)
    monkeypatch.setattr(questions._QuestionJob, "__call__", as_on_a_worker)
    for module in (thresholds, contours):
        monkeypatch.setattr(module, "_BLOCK_CELLS", 300)
    source = sweep.run(study) if stored else study
    stalls = sweep.threshold(source, "x", at={"k": 1, "f": 1}, of="lambda").isel(crossing=0)
    np.testing.assert_allclose(stalls, np.where(y < 0.95, 0.95 - y, np.nan))
    lines = sweep.contour(source, at={"k": 1}, of="lambda")
    np.testing.assert_allclose(lines["x"] + lines["y"] + 0.05, 1 / lines["f"])
    assert set(lines["line"].values) == {0, 1}
    assert max(sizes) < kept.size / 4


def test_crossings_among_collapsing_cells_are_marked():
    """Both sexes drift, males by `gap` more. The rear outruns the front when the gap is wide."""
    gaussian = {"kernel": "gaussian", "sd": 1}
    study = document("two_sex")
    study["parameters"] |= {"drift": 0, "gap": 0}
    study["model"]["dispersal"] = [
        gaussian | {"sex": "female", "mean": "drift"},
        gaussian | {"sex": "male", "mean": "drift + gap"},
    ]
    changes = {"grid": {"gap": [0, 20], "drift": span(-30, 30, 7)}, "set": {"p": -math.inf}}
    with pytest.warns(sweep.StudyWarning, match="rear outruns the front at 1 of 2 crossings"):
        stalls = sweep.threshold(study, "drift", **changes)
    assert stalls["collapsing"].values.tolist() == [[0], [1]]
    assert sweep.summarize(stalls, over="gap")["collapsing"] == 1
    with pytest.warns(sweep.StudyWarning, match="rear outruns the front at 2 of 5 points"):
        line = sweep.contour(study, **changes)
    assert line["collapsing"].sortby(line["gap"]).values.tolist() == [0, 0, 0, 1, 1]
    assert "collapsing" not in sweep.threshold(study, "drift", at={"gap": 0}, **changes).coords


def test_answers_carry_the_notes_of_their_cells():
    grid = COARSE | {"alpha": [-1, 5]}
    with pytest.warns(sweep.StudyWarning, match="invalid"):
        notes = sweep.run("otter", grid=grid).attrs["notes"]
    assert list(json.loads(notes).values()) == [16]
    for source in (sweep.load("otter", grid=grid), sweep.run("otter", grid=grid)):
        assert sweep.threshold(source, "theta").attrs["notes"] == notes
        assert sweep.contour(source).attrs["notes"] == notes
        assert sweep.summarize(source, over="phi").attrs["notes"] == notes


SMALL = "otter --grid phi=0.9:1.1:40 --grid theta=0.3:0.9:5 --grid alpha=-1,5 --workers 1"


def interrupted(cli, monkeypatch, command):
    """Stop a command at its third block."""
    answered = questions._answered

    def stopping(question, number, part):
        if number == 2:
            raise KeyboardInterrupt
        return answered(question, number, part)

    with monkeypatch.context() as patch:
        patch.setattr(questions, "_answered", stopping)
        assert "carries on" in cli(command, 1).err


@pytest.fixture
def small_blocks(monkeypatch):
    for module in (thresholds, contours, summaries):
        monkeypatch.setattr(module, "_BLOCK_CELLS", 80)


@pytest.mark.parametrize("command", ["threshold --along phi", "contour", "summarize --over phi"])
def test_an_interrupted_answer_resumes(command, cli, solved, small_blocks, monkeypatch):
    cli(f"{command} {SMALL} -o whole.csv")
    cells = sum(solved)
    solved.clear()
    interrupted(cli, monkeypatch, f"{command} {SMALL} -o resumed.csv")
    err = cli(f"{command} {SMALL} -o resumed.csv").err
    assert "Resuming: 2 of" in err
    assert "invalid" in err
    assert sum(solved) == cells
    assert Path("resumed.csv").read_text() == Path("whole.csv").read_text()
    assert sorted(os.listdir()) == ["resumed.csv", "whole.csv"]


@pytest.mark.parametrize(
    "change", ["--of lambda", "--at family=shifted_laplace", "--set family=shifted_laplace"]
)
def test_blocks_of_another_question_are_neither_used_nor_deleted(change, cli, small_blocks, monkeypatch):
    command = f"threshold {SMALL} --along phi -o stall.csv"
    interrupted(cli, monkeypatch, command)
    err = cli(f"{command} {change}").err
    assert "Resuming" not in err
    assert "unfinished analysis" in err
    assert "Resuming" in cli(command).err


@pytest.mark.parametrize("more", ["", "--over theta"])
def test_saved_thresholds_repeat_their_notes(more, cli):
    cli(f"threshold {SMALL} --along phi -o stall.nc {more}")
    assert "invalid: " in cli("export stall.nc").err
    assert "invalid: " in cli("info stall.nc").out


def test_blocks_are_not_resumed_for_a_cube_with_other_values(cli, small_blocks, monkeypatch):
    cli(f"run {SMALL} -o cube.nc --no-plot")
    command = "threshold cube.nc --along phi --workers 1 -o stall.csv"
    interrupted(cli, monkeypatch, command)
    assert "Resuming" in cli(command).err

    def full_disk(*_):
        raise OSError

    with sweep.open("cube.nc") as cube:
        with monkeypatch.context() as patch, pytest.raises(OSError):
            patch.setattr(AnswerFile, "save", full_disk)
            sweep.threshold(cube, "phi", out="stall.csv")
        masked = cube.where(cube["theta"] < 0.5)
        xr.testing.assert_equal(
            sweep.threshold(masked, "phi", out="stall.csv"), sweep.threshold(masked, "phi")
        )
