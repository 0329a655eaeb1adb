from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from sweep.cli import execute

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SWEEP_TRACEBACK", "1")


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `sweep` with words that hold no spaces, and check its exit status."""

    def run(words, status=0):
        capsys.readouterr()
        outcome = Outcome(execute(words.split()), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
