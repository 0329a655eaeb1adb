"""Parts of one run meet in one cube, whatever their order, their processors and their locks."""

import errno
import json
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import sweep
from benchmarks import kills
from solvers import Status
from sweep.cells import blocks
from sweep.cells.cube_job import CubeJob
from sweep.store import recorded_notes
from sweep.store.reading import unfinished_cube
from sweep.studies.inputs import sampling
from tests import broken_locks
from tests.processes import finish, start
from tests.studies import ROOT, assert_same_cube, document, plant, span

STUDY = plant() | {"grid": {"f": span(-1, 9, 11), "sd": span(1, 3, 7)}, "outputs": ["lambda", "c*"]}
LAW = {"sd": {"distribution": "lognormal", "meanlog": 0, "sdlog": 1}}
DRAWN = STUDY | {"grid": {"f": span(1, 9, 4), "draw": {"sample": "random", "num": 14, "parameters": LAW}}}
both = pytest.mark.parametrize("out", ["cube.nc", "cube.zarr"])
linux = pytest.mark.skipif(not broken_locks.AVAILABLE, reason="needs seccomp")


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_CELLS", 14)


@pytest.fixture
def solved(monkeypatch):
    counts, solve = Counter(), CubeJob.__call__
    monkeypatch.setattr(
        CubeJob, "__call__", lambda job, number: counts.update([number]) or solve(job, number)
    )
    return counts


@both
def test_parts_in_any_order_solve_each_block_once(out, solved, cli):
    expected = sweep.run(STUDY)
    solved.clear()
    for number in (5, 2, 5):
        view = sweep.run(STUDY, out=out, part=(number, 5))
    assert (view["status"] != Status.pending).sum() == 28
    assert "4 of 6 blocks; of 5 parts, run these again: 1,3-4" in cli(f"info {out}").out
    missing = json.loads(cli(f"info {out} --json").out)["missing"]
    assert missing == {"blocks": 4, "of_blocks": 6, "parts": [1, 3, 4], "of_parts": 5}
    sweep.run(STUDY, out=out, part=(50, 50))
    cube = sweep.run(STUDY, out=out)
    sweep.run(STUDY, out=out, part=(1, 5))
    assert solved == dict.fromkeys(range(6), 1)
    assert_same_cube(cube, expected)
    assert cube.attrs["notes"] == expected.attrs["notes"] != "{}"
    assert os.listdir() == [out]


@pytest.mark.parametrize("part", ["0/3", "4/3", "3", "1/0", "a/b", "-1/2", "1.5/2", "1/2/3", "1/99999999"])
def test_a_part_that_does_not_exist(part, cli):
    assert "error: --part" in cli(f"run otter --part={part}", 2).err
    assert not os.listdir()


def test_a_part_in_python_needs_an_output_and_two_numbers():
    for options in ({"part": (1, 2)}, {"part": "1/2", "out": "a.nc"}, {"part": (1.0, 2), "out": "a.nc"}):
        with pytest.raises(sweep.InputError, match="^part: "):
            sweep.run(STUDY, **options)


@both
def test_the_first_parts_draws_count_for_all(out, monkeypatch):
    expected, draw = sweep.run(DRAWN), sampling.draw
    sweep.run(DRAWN, out=out, part=(2, 2))
    monkeypatch.setattr(sampling, "draw", lambda *arguments: [np.nextafter(x, 9) for x in draw(*arguments)])
    sweep.run(DRAWN, out=out, part=(1, 2))
    assert_same_cube(sweep.run(DRAWN, out=out), expected)


@both
def test_a_straggler_cannot_change_a_finished_cube(out):
    sweep.run(STUDY, out=out, part=(1, 2))
    straggler = unfinished_cube(Path(out))
    results = straggler.load(0)
    results.arrays["c_star"] += 1
    sweep.run(STUDY, out=out)
    with pytest.raises(sweep.RunError):
        straggler.store.save(0, results)
    assert_same_cube(sweep.open(out), sweep.run(STUDY))
    assert os.listdir() == [out]


@both
@pytest.mark.parametrize("part", [None, (1, 2)])
def test_two_writers_where_each_node_has_its_own_locks(out, part, monkeypatch):
    solve, others = CubeJob.__call__, [out]

    def overtaken(job, number):
        if number == 2 and others:
            sweep.run(STUDY, out=others.pop())
        return solve(job, number)

    monkeypatch.setattr("sweep.store.lock.try_lock", lambda _: None)
    monkeypatch.setattr(CubeJob, "__call__", overtaken)
    assert_same_cube(sweep.run(STUDY, out=out, workers=1, part=part), sweep.run(STUDY))
    assert os.listdir() == [out]


@both
def test_the_mesh_is_checked_once_and_recorded(out, monkeypatch):
    study, checks, check = document("thistle", outputs=["lambda"]), [], recorded_notes.check_mesh
    study["model"]["integral"]["mesh"], study["grid"] = 6, {"control": [0, 0.5]}
    monkeypatch.setattr(recorded_notes, "check_mesh", lambda *given: checks.append(1) or check(*given))
    for number in (2, 1, 1):
        sweep.run(study, out=out, part=(number, 2))
    with pytest.warns(sweep.StudyWarning, match="mesh"):
        cube = sweep.run(study, out=out)
    assert len(checks) == 1
    assert "mesh" in cube.attrs["notes"] and "mesh_checked" in cube.attrs


def test_a_run_that_the_first_release_began_starts_anew(cli):
    folder = Path("cube.nc.blocks", "0123456789abcdef0123")
    folder.mkdir(parents=True)
    (folder / "run.json").write_text(
        json.dumps({"attributes": sweep.run(STUDY).attrs, "chunk": [2, 7]}, default=int)
    )
    assert "another version of spreadsweep began this run" in cli("info cube.nc", 2).err
    with pytest.warns(sweep.StudyWarning, match="another study or version"):
        assert_same_cube(sweep.run(STUDY, out="cube.nc"), sweep.run(STUDY))


def test_blocks_shrink_for_costly_kernels_unless_their_cells_share_them(monkeypatch):
    monkeypatch.undo()
    winds = {"wind_scale": span(3, 8, 4000)}
    assert CubeJob(sweep.load(document("cirsium"), grid=winds)).blocks.chunk == (400,)
    study = document("cirsium")
    study["parameters"]["unused"] = 1
    shared = sweep.load(study, grid={"unused": span(1, 2, 10)} | winds)
    assert CubeJob(shared).blocks.chunk == (10, 4000)


@linux
def test_a_cube_is_read_and_written_where_locks_are_broken():
    program = f"""
from tests.broken_locks import answer_flock_with
answer_flock_with({errno.ENOLCK})
import sweep
print(sweep.convert({str(ROOT / "tests" / "data" / "format_1.nc")!r}, "copy.nc").load().sizes["coast"])
"""
    assert int(finish(start("-c", program))[0]) > 0


@linux
def test_a_few_kills():
    trials = [("caller", ".nc", "missing"), ("part", ".zarr", "broken"), ("worker", ".zarr", "local")]
    with kills.campaign() as running:
        running.changes |= {(victim, store): 25 for victim, store, _ in trials}
        assert [running.trial(*trial, [number]) for number, trial in enumerate(trials)] == ["clean"] * 3
