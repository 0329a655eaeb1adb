"""`--cluster` against scripts that stand in for SLURM's commands."""

import os
import shlex
from pathlib import Path

import dask
import pytest
from distributed import Worker

import sweep
from sweep.jobs import clusters
from sweep.jobs.batch_jobs import BatchJobs
from tests.studies import ROOT, assert_same_cube

SLURM = 'type = "slurm"\ncores = 1\nmemory = "2GB"\nhost = "127.0.0.1"\n'
ACCEPT = 'tail -n 3 "$1" | grep dask_worker >> submitted; echo Submitted batch job $(wc -l < submitted)'
REFUSE = "echo 'sbatch: error: invalid partition specified: short' >&2; exit 1"
RUN = "run teasel --cluster cluster.toml --no-plot"


@pytest.fixture
def slurm(monkeypatch):
    """Writes the commands and the cluster file."""

    def install(keys="", sbatch=ACCEPT, squeue=""):
        Path("cluster.toml").write_text(SLURM + keys)
        for name, text in {"sbatch": sbatch, "squeue": squeue, "scancel": "echo $1 >> cancelled"}.items():
            Path("bin", name).write_text(f"#!/bin/sh\n{text}\n")
            Path("bin", name).chmod(0o755)

    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}{os.pathsep}{os.environ['PATH']}")
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "50ms"}):
        yield install


def workers_that_leave(monkeypatch, count):
    """The first `count` jobs get a worker that takes no work and leaves. To be quick, it is no process."""
    submit = BatchJobs.submit

    async def visit(address, name):
        async with Worker(address, name=name, host="127.0.0.1", dashboard_address="127.0.0.1:0") as worker:
            worker.stream_handlers["compute-task"] = lambda **_: None

    def submit_and_visit(jobs):
        submit(jobs)
        lines = Path("submitted").read_text().splitlines()
        words = shlex.split(lines[-1])
        if len(lines) <= count:
            jobs._cluster.sync(visit, words[3], words[words.index("--name") + 1])

    monkeypatch.setattr(BatchJobs, "submit", submit_and_visit)


def cancelled():
    return Path("cancelled").read_text().split()


def test_jobs_that_end_are_replaced(slurm, cli, monkeypatch):
    loopback = 'worker_extra_args = ["--host 127.0.0.1", "--no-dashboard", "--dashboard-address 127.0.0.1:0"]'
    # The third job is a real worker, which leaves with the scheduler.
    start = f"PYTHONPATH={ROOT} $(tail -n 1 submitted) > worker.log 2>&1 &"
    slurm(f"nanny = false\n{loopback}", sbatch=f"{ACCEPT}; if [ $(wc -l < submitted) = 3 ]; then {start} fi")
    workers_that_leave(monkeypatch, 2)
    assert "batch job 2 ended; replacement 2 of 10" in cli(RUN).err
    assert cancelled() == ["1", "2", "3"]
    assert_same_cube(sweep.open("teasel.nc"), sweep.run("teasel"))


def test_replacements_have_a_limit(slurm, cli, monkeypatch):
    slurm("replacements = 1", squeue="echo 2 TIMEOUT")
    workers_that_leave(monkeypatch, 9)
    assert "job 2 ended (TIMEOUT), and the limit of 1 `replacements` is reached" in cli(RUN, 1).err
    assert cancelled() == ["1", "2"]


def test_jobs_that_never_connect_are_not_replaced_and_the_wait_is_mentioned(slurm, cli, monkeypatch):
    slurm("jobs = 2", squeue="echo 1 FAILED; [ -e asked ] && echo 2 FAILED || echo 2 PENDING; touch asked")
    monkeypatch.setattr(clusters, "_SILENT_SECONDS", 0.1)
    err = cli(RUN, 1).err
    assert "job 1 ended (FAILED), and is not replaced; 1 remain" in err
    assert "error: cluster.toml: the last batch job 2 ended (FAILED), and no worker ever connected" in err


def test_a_refusal_gives_the_reason_and_cancels_the_other_jobs(slurm, cli, caplog):
    slurm("jobs = 5", sbatch=f"[ -e submitted ] && {{ {REFUSE}; }}; {ACCEPT}")
    reason = "sbatch refused a job: sbatch: error: invalid partition specified: short"
    assert cli(RUN, 1).err.splitlines()[-1] == f"error: cluster.toml: {reason}"
    assert cancelled() == ["1"]
    assert not [record for record in caplog.records if record.exc_info]


def test_a_machine_without_the_batch_system(slurm, cli, monkeypatch):
    slurm()
    monkeypatch.setenv("PATH", str(Path.cwd()))
    assert "sbatch cannot be run (No such file or directory)" in cli(RUN, 1).err
