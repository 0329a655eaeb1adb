"""Whatever stops a run, the same command carries on to the same cube."""

import glob
import json
import os
import signal
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import sweep
from solvers import Status
from sweep.cells import blocks, cube_job
from tests.processes import finish, start, wait_for
from tests.studies import assert_same_cube, span

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")
LARGE = "run otter --grid phi=0.9:1.1:1500 --grid theta=0.3:0.9:1000 --no-plot --workers 2"
SMALL = {"phi": span(0.9, 1.1, 10), "theta": span(0.3, 0.9, 10)}


def saved():
    # Path.glob would fail on a folder that the run renames meanwhile.
    return sorted(map(Path, glob.glob("otter.nc.blocks/*/*.npz")))


def start_large(**options):
    return start("-m", "sweep", *LARGE.split(), **options)


@pytest.fixture(scope="module")
def large():
    return sweep.run("otter", grid={"phi": span(0.9, 1.1, 1500), "theta": span(0.3, 0.9, 1000)})


@pytest.fixture
def solved(monkeypatch):
    """The blocks that get solved, in a run of ten. Those in `solved.failing` are interrupted."""

    class Log(list):
        failing = ()

    def logged(job, index):
        if index in log.failing:
            raise KeyboardInterrupt
        log.append(index)
        return solve(job, index)

    log, solve = Log(), cube_job.CubeJob.__call__
    monkeypatch.setattr(blocks, "MOST_CELLS", 10)
    monkeypatch.setattr(cube_job.CubeJob, "__call__", logged)
    return log


def interrupt(solved):
    solved.failing = range(6, 10)
    with pytest.raises(KeyboardInterrupt):
        sweep.run("otter", grid=SMALL, out="otter.nc", workers=1)
    assert sorted(solved) == list(range(6))
    solved.failing = ()
    solved.clear()


def assembly_of(process):
    return any(Path().glob(f"otter.nc.*-{process.pid}-*.partial"))


@posix
def test_kills_at_random_moments_assembly_included(large, cli):
    rng, assemblies = np.random.default_rng(0), 0
    for moment in ("solving", "solving", "solving", "writing", "writing"):
        before, process = saved(), start_large()
        if moment == "solving":
            wait_for(lambda before=before: len(saved()) > len(before), process)
        else:
            wait_for(partial(assembly_of, process), process)
        time.sleep(rng.uniform(0, 0.03))
        process.kill()
        finish(process, -signal.SIGKILL)
        assemblies += assembly_of(process)
        assert set(before) <= set(saved())
        assert not Path("otter.nc").exists()
    assert assemblies >= 2
    assert "Resuming: 12 of 12" in cli(LARGE).err
    assert_same_cube(sweep.open("otter.nc"), large)
    assert os.listdir() == ["otter.nc"]


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_a_run_cleanly_and_a_second_run_is_kept_out(name, large, cli):
    process = start_large(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(saved, process)
    process.send_signal(signal.SIGSTOP)
    try:
        assert "another run is writing it" in cli(LARGE, 2).err
    finally:
        process.send_signal(getattr(signal, name))
        process.send_signal(signal.SIGCONT)
    err = finish(process, 1)[1]
    assert "the same command carries on" in err and "Traceback" not in err
    assert "Resuming" in cli(LARGE).err
    assert_same_cube(sweep.open("otter.nc"), large)


@posix
@pytest.mark.parametrize(("limit", "kept"), [(10**5, 0), (2 * 10**7, 12)], ids=["checkpoints", "assembly"])
def test_a_disk_that_takes_no_more(limit, kept, large, cli):
    import resource

    process = start_large(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert "writing failed" in finish(process, 1)[1]
    assert len(saved()) == kept
    assert not list(Path().glob("*.partial")) and not Path("otter.nc").exists()
    cli(LARGE)
    assert_same_cube(sweep.open("otter.nc"), large)


def test_only_missing_and_damaged_blocks_are_solved_again(solved):
    expected = sweep.run("otter", grid=SMALL)
    solved.clear()
    interrupt(solved)
    files = saved()
    files[0].write_bytes(files[0].read_bytes()[:-40])
    data = bytearray(files[1].read_bytes())
    data[data.rindex(b"\x93NUMPY") + 130] ^= 1
    files[1].write_bytes(data)
    files[2].write_bytes(files[3].read_bytes())
    assert_same_cube(sweep.run("otter", grid=SMALL, out="otter.nc"), expected)
    assert sorted(solved) == [0, 1, 2, 6, 7, 8, 9]


@pytest.mark.parametrize("other", ["study", "solver"])
def test_blocks_of_another_study_or_solver_are_neither_used_nor_deleted(other, solved, monkeypatch):
    interrupt(solved)
    if other == "solver":
        monkeypatch.setattr(cube_job, "code_version", lambda: "0.0")
    with pytest.warns(sweep.StudyWarning, match="unfinished run of another study or version"):
        sweep.run("otter", grid=SMALL, set={"alpha": 5.2} if other == "study" else {}, out="otter.nc")
    assert (len(solved), len(saved())) == (10, 6)


def test_an_unfinished_run_shows_its_pending_cells(solved, cli):
    interrupt(solved)
    view = sweep.open("otter.nc").compute()
    assert (view["status"] == Status.pending).all("theta").values.tolist() == [False] * 6 + [True] * 4
    assert_same_cube(view.isel(phi=slice(6)), sweep.run("otter", grid=SMALL).isel(phi=slice(6)))
    described = json.loads(cli("info otter.nc --json").out)
    assert (described["finished"], described["status"]["pending"]) == (False, 40)
    assert "unfinished" in cli("threshold otter.nc --along theta", 2).err
    cli("plot otter.nc")


def test_a_finished_cube_is_kept(solved, cli):
    cli("run otter --grid phi=1 --grid theta=0.5,0.6 --no-plot")
    contents = Path("otter.nc").read_bytes()
    assert "already holds" in cli("run otter --grid phi=1 --grid theta=0.5,0.6 --no-plot").err
    assert "--overwrite" in cli("run otter --grid phi=1.1 --no-plot", 2).err
    assert (Path("otter.nc").read_bytes(), solved) == (contents, [0])
    cli("run otter --grid phi=1.1 --grid theta=0.5 --no-plot --overwrite")
    assert sweep.open("otter.nc")["phi"] == 1.1


def test_a_grid_that_cannot_fit_is_refused_at_once(cli):
    huge = "otter --grid phi=0.9:1.1:1000000 --grid theta=0.3:0.9:1000000"
    for command in ("run", "check"):
        assert "TB of disk" in cli(f"{command} {huge}", 2).err
    with pytest.raises(sweep.InputError, match="of memory"):
        sweep.run("otter", grid={"phi": span(0.9, 1.1, 10**6), "theta": span(0.3, 0.9, 10**6)})
    assert not os.listdir()
