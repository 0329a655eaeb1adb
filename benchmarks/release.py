"""The slow models, solved by this checkout and by an earlier commit in turns, on one core.

python -m benchmarks.release [CASE ...] [--against COMMIT] [--matrices FILE]
"""

import argparse
import contextlib
import gzip
import io
import json
import os
import pickle
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.cases import FOUR, Document, otter_grid, teasel, uniform_sample, variant
from benchmarks.timing import duration, header, row

FIRST_RELEASE = "006ec49"
_ROOT = Path(__file__).parents[1]
_ROUNDS = 3
# It uses only the public functions, so that every release can run it.
_SOLVER = """
import pickle, sys, time, warnings, sweep
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek():
    study = pickle.load(sys.stdin.buffer)
    start = time.process_time()
    cube = sweep.run(study, workers=1)
    seconds = time.process_time() - start
    pickle.dump((seconds, {name: cube[name].values for name in cube.data_vars}), sys.stdout.buffer)
    sys.stdout.flush()
"""

Values = dict[str, np.ndarray]
Solver = Callable[[Document], tuple[float, Values]]


def _drawn(study: Document, ranges: dict[str, tuple[float, float]], cells: int, seed: int) -> Document:
    """Each round has other draws, so that nothing is remembered from the last."""
    study["grid"] = uniform_sample(ranges, cells)
    study["grid"]["draw"]["seed"] = seed
    return study


def _thistle(mesh: int, cells: int, seed: int) -> Document:
    study = variant("thistle", {}, FOUR)
    study["parameters"]["mesh"] = mesh
    return _drawn(study, {"growth_slope": (0.5, 0.65)}, cells, seed)


def _shaped(kernel: Document, shapes: tuple[float, float], seed: int) -> Document:
    study = teasel()
    study["parameters"]["k"] = shapes[0]
    study["model"]["dispersal"] = [{"on": "fecundity", "geometry": "radial", **kernel}]
    return _drawn(study, {"k": shapes}, 5000, seed)


def _stack(members: list[Document]) -> Document:
    seeds = {"on": "fecundity", "kernel": "laplace", "scale": 1}
    return {"outputs": FOUR, "grid": {"member": {"stack": members}}, "model": {"dispersal": [seeds]}}


def _random_members(seed: int) -> Iterator[Document]:
    """Life cycles of 2 to 12 stages, each with its own zeros."""
    rng = np.random.default_rng(seed)
    for number in range(3000):
        stages = int(rng.integers(2, 13))
        allowed = (rng.random((stages, stages)) < 0.3) | np.eye(stages, k=-1, dtype=bool)
        T = rng.random((stages, stages)) * allowed
        T *= rng.uniform(0.4, 0.98, stages) / np.maximum(T.sum(axis=0), 1e-9)
        F = np.zeros((stages, stages))
        F[0, rng.integers(1, stages) :] = rng.lognormal(1, 1)
        yield {"name": f"m{number}", "fecundity": F.tolist(), "transition": T.tolist()}


def _real_members(path: Path) -> Iterator[Document]:
    """From gzipped JSON: a list of records with `name`, `matU` and `matF`, as in COMPADRE."""
    for record in json.loads(gzip.decompress(path.read_bytes())):
        F, T = (np.array(record[key], float) for key in ("matF", "matU"))
        if np.isfinite(F + T).all():
            yield {"name": record["name"], "fecundity": F.tolist(), "transition": T.tolist()}


def studies(matrices: Path | None) -> dict[str, tuple[str, Callable[[int], Document]]]:
    """Each case's title, and its study for a given round."""
    weibull = {"kernel": "weibull", "scale": 0.3, "shape": "k"}
    lognormal = {"kernel": "lognormal", "meanlog": -1.5, "sdlog": "k", "truncate": 20}
    six_axes = variant("two_sex_otter", None, ["lambda_", "c_star", "c_star_G"])
    return {
        "mesh_200": (
            "thistle, mesh 200, another growth slope in each cell",
            lambda n: _thistle(200, 1500, n),
        ),
        "mesh_500": ("the same, mesh 500", lambda n: _thistle(500, 400, n)),
        "weibull": ("radial `weibull`, another shape in each cell", lambda n: _shaped(weibull, (1.2, 3), n)),
        "lognormal": (
            "truncated radial `lognormal`, another `sdlog` in each cell",
            lambda n: _shaped(lognormal, (0.5, 1.5), n),
        ),
        "six_axes": ("the two-sex otter", lambda _: six_axes),
        "otter": ("the otter's grid", lambda _: otter_grid(4000)),
        "stack": (
            f"a stack of unrelated {'real' if matrices else 'random'} matrices",
            lambda n: _stack(list(_real_members(matrices) if matrices else _random_members(n))),
        ),
    }


@contextlib.contextmanager
def _solver_in(folder: Path) -> Iterator[Solver]:
    settings = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _SOLVER], cwd=folder, env=settings, **pipes) as process:

        def solve(study: Document) -> tuple[float, Values]:
            pickle.dump(study, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield solve


def _difference(old: Values, new: Values) -> tuple[float, int]:
    """The greatest relative difference up to 1e-7, and the number of cells that differ by more."""
    worst = np.zeros(old["status"].shape)
    for name in old.keys() - {"status"}:
        a, b = old[name], new[name]
        floor = 1e-3 * np.median(np.abs(a[np.isfinite(a)]))  # a speed passes through 0 at a stall
        same = (a == b) | (np.isnan(a) & np.isnan(b))
        with np.errstate(invalid="ignore"):
            relative = np.nan_to_num(np.abs(a - b) / (np.abs(a) + floor), nan=np.inf)
        worst = np.maximum(worst, np.where(same, 0, relative))
    return float(worst[worst <= 1e-7].max(initial=0)), int((worst > 1e-7).sum())


def _compare(title: str, study_of: Callable[[int], Document], solvers: Sequence[Solver]) -> None:
    times = []
    for number in range(_ROUNDS + 1):
        study = study_of(number)
        (before, old), (after, new) = (solve(study) for solve in solvers)
        times.append((before, after))
    cells = old["status"].size
    before, after = (statistics.median(column) / cells for column in zip(*times[1:], strict=True))
    difference, changed = _difference(old, new)
    costs = duration(before), duration(after), f"{before / after:.1f} ×"
    row(title, f"{cells:,}", *costs, f"{difference:.0e}", f"{changed:,}")


def measure(names: Sequence[str] = (), against: str = FIRST_RELEASE, matrices: Path | None = None) -> None:
    archive = subprocess.run(["git", "archive", against], cwd=_ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        header(["study", "cells", against, "now", "ratio", "agree to", "cells that differ"])
        with _solver_in(Path(folder)) as earlier, _solver_in(_ROOT) as current:
            for name, (title, study_of) in studies(matrices).items():
                if not names or name in names:
                    _compare(title, study_of, (earlier, current))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--against", default=FIRST_RELEASE)
    parser.add_argument("--matrices", type=Path)
    given = parser.parse_args()
    measure(given.cases, given.against, given.matrices)
