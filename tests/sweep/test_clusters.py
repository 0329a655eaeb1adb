"""Real worker processes, on the loopback interface."""

import os
import pickle
import signal
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import sweep
from sweep.cells import blocks
from sweep.compute import clusters
from sweep.cubes import scheduling
from sweep.store.checkpoints import Checkpoints
from tests.studies import assert_same_cube, span

GRID = {"phi": span(0.9, 1.1, 1000), "theta": span(0.3, 0.9, 1000)}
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


def test_a_worker_that_is_killed_changes_nothing_and_the_graph_stays_small(client, monkeypatch):
    victims, tasks, save = list(client.run(os.getpid).values())[:1], [], Checkpoints.save

    def saving(checkpoints, index, results):
        tasks.append(len(client.cluster.scheduler.tasks))
        if index == 3:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))
        save(checkpoints, index, results)

    monkeypatch.setattr(Checkpoints, "save", saving)
    monkeypatch.setattr(blocks, "MOST_CELLS", 2000)
    study = sweep.load("otter", grid=GRID, outputs=["c_star"])
    cube = sweep.run(study, client=client, out="otter.nc")
    assert not victims
    assert len(tasks) == 500
    assert max(tasks) < 100
    assert_same_cube(cube, sweep.run(study))
    client.wait_for_workers(2, timeout=100)


def test_a_block_that_outlives_dasks_patience_is_tried_again(client, monkeypatch):
    def dying(packed, version, index):
        if next(deaths_left(), None):
            os._exit(1)
        return pickle.loads(packed)(index)

    def deaths_left():
        for path in folder.glob("death_*"):
            path.unlink()
            yield path

    folder = Path.cwd()
    for number in range(2):
        Path(f"death_{number}").touch()
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    monkeypatch.setattr(scheduling, "_solve_on_worker", dying)
    cube = sweep.run("teasel", client=client)
    assert not os.listdir()
    assert_same_cube(cube, sweep.run("teasel"))
    client.wait_for_workers(2, timeout=100)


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
