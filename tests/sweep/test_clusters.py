"""Real worker processes, on the loopback interface."""

import os
import pickle
import sys
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import sweep
from sweep.analysis import contours, summaries, thresholds
from sweep.cells import blocks, shard_job
from sweep.cells.cube_job import CubeJob
from sweep.errors import entry_point, warn
from sweep.jobs import clusters, shared_disk
from sweep.jobs.executor import Executor
from sweep.jobs.job import Job
from sweep.store.checkpoints import Checkpoints
from sweep.store.shards import ShardStore
from tests.studies import COARSE, assert_same_cube, one_stage, span

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
SLURM = 'type = "slurm"\njobs = 4\ncores = 2\nmemory = "2GB"\n'


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_need_no_data_files_and_give_the_values_of_threads(client, cli):
    cli("init herb")
    study = sweep.load("herb.toml")
    for table in Path().glob("*.csv"):
        table.unlink()
    assert_same_cube(sweep.run(study, client=client), sweep.run(study))


def test_the_command_line_and_lazy_cubes_on_a_cluster(client, cli):
    cli(f"run teasel --scheduler {client.scheduler.address} --no-plot")
    expected = sweep.run("teasel")
    assert_same_cube(sweep.open("teasel.nc"), expected)
    assert_same_cube(sweep.lazy("teasel").compute(scheduler=client), expected)
    indices = (sweep.sobol("otter", outputs=["margin"], num=32, client=one) for one in (client, None))
    assert_same_cube(*indices)


@pytest.mark.parametrize("out", ["cube.nc", "cube.zarr"])
def test_workers_save_what_threads_would_from_pieces_of_a_study_with_a_function(out, client, monkeypatch):
    study = one_stage() | {"outputs": ["lambda", "c*"]}
    study["model"]["fecundity"] = [[lambda f: np.sqrt(f)]]
    study = sweep.load(study, set={"f": xr.DataArray(np.linspace(-1, 9, 200_000), dims="pixel")})
    monkeypatch.setattr(blocks, "MOST_CELLS", 10_000)
    monkeypatch.setattr(shard_job, "_FEWEST_SHARDS", 5)
    job = CubeJob(study)
    assert len(pickle.dumps(job.narrowed([3]))) < len(pickle.dumps(job)) / 10
    expected = sweep.run(study)
    sweep.run(study, out=out, part=(2, 3))
    for store in (Checkpoints, ShardStore):  # in this process only
        monkeypatch.setattr(store, "save", None)
    cube = sweep.run(study, out=out, client=client)
    assert_same_cube(cube, expected)
    assert cube.attrs["notes"] == expected.attrs["notes"] != "{}"


def test_workers_without_the_disk_send_blocks_back_or_are_refused_for_zarr(client):
    def hide_the_disk(hidden):
        shared_disk.real = getattr(shared_disk, "real", shared_disk.can_write_beside)
        shared_disk.can_write_beside = (lambda mark: False) if hidden else shared_disk.real

    old = sweep.run("otter", grid=COARSE, out="old.zarr").load()
    client.run(hide_the_disk, True)
    try:
        assert_same_cube(sweep.run("teasel", out="teasel.nc", client=client), sweep.run("teasel"))
        with pytest.raises(sweep.InputError, match="put the cube on a disk that they share"):
            sweep.run("teasel", out="old.zarr", client=client, overwrite=True)
    finally:
        client.run(hide_the_disk, False)
    assert_same_cube(sweep.open("old.zarr"), old)
    assert sorted(os.listdir()) == ["old.zarr", "teasel.nc"]


class Squares(Job):
    """Each file in `deaths` kills the worker that takes block 3."""

    def __init__(self, count, deaths=()):
        self.count, self.deaths = count, deaths

    def __len__(self):
        return self.count

    def __call__(self, number):
        for path in self.deaths if number == 3 else ():
            if path.exists():
                path.unlink()
                os._exit(1)
        if number % 100 == 7:
            warn("a seven", topic="sevens")
        return number**2


cloudpickle.register_pickle_by_value(sys.modules[__name__])


def test_cheap_blocks_share_tasks_and_their_warnings_return_once(client):
    found, tasks = [], set()

    def put(number, square):
        found.append(square)
        if number % 50 == 0:
            tasks.update(graph := list(client.cluster.scheduler.tasks))
            assert len(graph) < 20

    with pytest.warns(sweep.StudyWarning, match="a seven") as caught:
        entry_point(Executor(client=client).run_in_order)(Squares(20_000), put)
    assert found == [number**2 for number in range(20_000)]
    assert len(caught) == 1
    assert len(tasks) < 200


def test_a_block_that_outlives_dasks_patience_is_tried_again(client, monkeypatch):
    deaths, found = [Path("death").absolute()], {}
    deaths[0].touch()
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    Executor(client=client).run(Squares(6, deaths), found.__setitem__)
    assert not os.listdir()
    assert found == {number: number**2 for number in range(6)}
    client.wait_for_workers(2, timeout=100)


def test_answers_agree_with_threads_though_workers_see_another_file(client, monkeypatch):
    for module in (thresholds, contours, summaries):
        monkeypatch.setattr(module, "_BLOCK_CELLS", 200)
    study = sweep.load(
        "otter", grid={"phi": span(0.9, 1.1, 12), "theta": span(0.3, 0.9, 20), "alpha": [-1, 5]}
    )
    cube = sweep.run(study, out="otter.nc")
    sweep.run(study, grid={"alpha": [-1, 50]}, out="other.nc").close()
    assert sweep.verify(cube, client=client) == sweep.verify(cube)
    os.replace("other.nc", "otter.nc")
    for source in (study, cube):
        for ask in (
            partial(sweep.threshold, along="phi"),
            sweep.contour,
            partial(sweep.summarize, over="phi"),
        ):
            with pytest.warns(sweep.StudyWarning, match="invalid"):
                found = ask(source, client=client)
            xr.testing.assert_equal(found, ask(source, workers=1))
    cube.close()


def test_a_worker_of_another_version_is_refused_by_name(client):
    def pretend(version):
        from sweep import versions

        versions.real = getattr(versions, "real", versions.code_version)
        versions.code_version = (lambda: version) if version else versions.real

    address, name = next(iter(client.run(lambda dask_worker: dask_worker.name).items()))
    client.run(pretend, "0.0.1", workers=[address])
    try:
        with pytest.raises(sweep.InputError, match=f"worker {name} has 0.0.1, but this run needs"):
            sweep.run("otter", client=client, out="otter.nc")
    finally:
        client.run(pretend, None, workers=[address])
    assert not os.listdir()


@pytest.mark.parametrize(
    ("system", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_a_cluster_file_makes_a_job_script(system, directive):
    Path("cluster.toml").write_text(SLURM.replace("slurm", system) + 'queue = "short"\nhost = "127.0.0.1"')
    kind, options, jobs, _ = clusters.read_cluster_file(Path("cluster.toml"))
    with kind(**options, **({"use_stdin": True} if system == "lsf" else {})) as cluster:
        script = cluster.job_script()
    assert jobs == 4
    assert all(text in script for text in (directive, "short", "tcp://127.0.0.1", "--nthreads 2"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SLURM, "where the scheduler listens"),
        (SLURM + 'wall_time = "1:00"', "did you mean 'walltime'"),
        (SLURM.replace("slurm", "slrum"), "did you mean 'slurm'"),
        (SLURM.replace("4", "0"), "`jobs` must be"),
        (SLURM + "replacements = -1", "`replacements` must be"),
        (SLURM + 'host = "127.0.0.1"\nscheduler_options = 3', "must be a table"),
        ('type = "slurm"\nhost = "127.0.0.1"', "cores"),
    ],
)
def test_bad_cluster_files(text, message, cli):
    Path("cluster.toml").write_text(text)
    assert message in cli("run otter --cluster cluster.toml", 2).err
    assert os.listdir() == ["cluster.toml"]
