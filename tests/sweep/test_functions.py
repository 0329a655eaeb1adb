"""Python functions in place of expressions."""

import functools
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import sweep
from sweep.cells.cube_job import CubeJob
from sweep.studies.grammar.fingerprints import Fingerprint
from tests.studies import ROOT, assert_same_cube, one_stage, plant, span, speed_of


def with_fecundity(function, **grid):
    study = one_stage() | {"grid": grid or {"f": [0.2, 1, 2], "sd": [1, 2]}}
    study["model"]["fecundity"] = [[function]]
    return study


def scaled(by):
    return lambda f: by * f


def test_functions_stand_wherever_expressions_do():
    def written(one):
        study = plant(
            fecundity=[[0, one("f * g", lambda f, g: f * g)], [0, 0]],
            adjust=[{"on": "transition", "times": one("1 / g", lambda g: 1 / g)}],
            fecundity_scale=one("2", lambda: 2),
            mating={"harem": one("f", lambda f, unused=1: f)},
            dispersal=[
                {"on": "fecundity", "kernel": "gaussian", "sd": one("sqrt(sd)", lambda sd: np.sqrt(sd))}
            ],
        )
        study["parameters"]["g"] = one("sd - 0.5", lambda sd: sd - 0.5)
        return sweep.run(study, grid={"f": [2, 3], "sd": [2, 3]}, outputs=["c*", "elasticity_c_star"])

    assert_same_cube(written(lambda text, code: code), written(lambda text, code: text), 1e-9)


def test_ages_and_sizes():
    def written(one):
        ages = {
            "lifespan": one("n", lambda n: n),
            "fecundity": one("age / 2", lambda age: age / 2),
            "survival": 0.5,
        }
        sizes = {
            "lower": -6,
            "upper": 10,
            "mesh": 40,
            "survival": one("plogis(size - n)", lambda size, n: special.expit(size - n)),
            "growth": one(
                "dnorm(next_size, 1 + size / 2, 1)",
                lambda next_size, size: stats.norm.pdf(next_size, 1 + size / 2),
            ),
            "fecundity": "exp(size / 3)",
            "offspring": one("dnorm(next_size, 0, 1)", lambda next_size: stats.norm.pdf(next_size)),
        }
        rules = [{"on": "fecundity", "kernel": "gaussian", "sd": 1}]
        studies = (
            {"parameters": {"n": 3}, "model": model | {"dispersal": rules}}
            for model in ({"ages": ages}, {"integral": sizes})
        )
        return [sweep.run(study, grid={"n": [3, 4]}) for study in studies]

    for found, expected in zip(
        written(lambda text, code: code), written(lambda text, code: text), strict=True
    ):
        assert_same_cube(found, expected, 1e-9)


def in_place(f):
    f *= 2
    return f


def test_a_function_cannot_change_the_inputs():
    cube = sweep.run(with_fecundity(in_place))
    np.testing.assert_allclose(cube["lambda_"].sel(sd=1), [0.9, 2.5, 4.5])
    assert cube["f"].values.tolist() == [0.2, 1, 2]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda f: math.exp(f), r"raised TypeError at .*test_functions.py, line \d+.*np.exp for math.exp"),
        (lambda f: np.ones(7), r"returned the shape \(7,\)"),
        (lambda f, sd: np.squeeze(f), r"returned the shape \(3,\)"),
        (lambda f: np.mean(f), "combined arguments"),
        (lambda f: None, "returned None"),
        (lambda ff: ff, "unknown parameter among the arguments of <lambda> 'ff'; did you mean 'f'"),
        (np.exp, "exp.* named after"),
    ],
)
def test_bad_functions_are_refused_at_their_place(function, message):
    with pytest.raises(sweep.InputError, match=f"model.fecundity.*{message}"):
        sweep.run(with_fecundity(function))


def test_a_cube_holds_no_code_and_takes_it_from_the_study(cli):
    study = with_fecundity(scaled(2), f=span(0.1, 1, 4), sd=[1, 2], draw={"draws": {"kept": [1.0, 2.0]}})
    cube = sweep.run(study, out="cube.nc", outputs=["lambda", "c*", "margin", "stage_mix"])
    record = json.loads(cube.attrs["study"])["model"]["fecundity"][0][0]["#function"]
    assert (record["name"], len(record["sha256"])) == ("<lambda>", 64)
    for command in (
        "info cube.nc --json",
        "export cube.nc",
        "summarize cube.nc",
        "plot cube.nc",
        "verify cube.nc --sample 0",
    ):
        cli(command)
    assert "study=" in cli("run cube.nc -o again.nc", 2).err
    calls = [
        functools.partial(sweep.threshold, "cube.nc", "f"),
        functools.partial(sweep.contour, "cube.nc"),
        functools.partial(sweep.verify, "cube.nc"),
        functools.partial(sweep.extend, "cube.nc", {"sd": [3]}),
    ]
    for call in calls:
        with pytest.raises(sweep.InputError, match="holds no code.*study="):
            call()
        with pytest.raises(sweep.InputError, match=r"model.fecundity\[1\]\[1\].*has changed"):
            call(study=with_fecundity(scaled(3)))
    stall, _, _, wider = (call(study=with_fecundity(scaled(2))) for call in calls)
    np.testing.assert_allclose(stall, 0.25)
    np.testing.assert_allclose(wider["c_star"].sel(f=1, sd=3), speed_of(2, 3))
    other = sweep.run(study, grid={"sd": [3]}, outputs=["lambda", "c*", "margin", "stage_mix"])
    assert_same_cube(sweep.merge([cube, other]), wider, 1e-9)
    with pytest.raises(sweep.InputError, match="differ in their model"):
        sweep.merge(
            [
                cube,
                sweep.run(
                    study | {"model": with_fecundity(scaled(3))["model"]},
                    outputs=["lambda", "c*", "margin", "stage_mix"],
                ),
            ]
        )


def test_a_study_file_cannot_hold_a_function(cli):
    record = '{ "#function" = { name = "f", arguments = [], optional = [], sha256 = "", python = "" } }'
    Path("study.toml").write_text(f"[model]\nfecundity = [[{record}]]\ntransition = [[0.5]]")
    assert "only numbers and expressions" in cli("check study.toml", 2).err


def test_resuming_notices_a_changed_value_behind_a_function(monkeypatch):
    fit = {"slope": 1.0}
    study = sweep.load(with_fecundity(lambda f: fit["slope"] * f, f=span(1, 2, 200_000)), outputs=["lambda"])
    solve = CubeJob.__call__

    def interrupted(job, index):
        if index:
            raise KeyboardInterrupt
        return solve(job, index)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(CubeJob, "__call__", interrupted)
        sweep.run(study, out="cube.nc", workers=1)
    fit["slope"] = 2.0
    with pytest.warns(sweep.StudyWarning, match="unfinished run of another study"):
        cube = sweep.run(study, out="cube.nc")
    np.testing.assert_allclose(cube["lambda_"], 2 * cube["f"] + 0.5)
    fit["slope"] = 3.0
    with pytest.raises(sweep.InputError, match="not this study's cube"):
        sweep.run(study, out="cube.nc")


def test_a_function_that_fills_its_own_cache_is_still_the_same():
    calls, fit = [], {"slope": 1.0}

    def counted(f):
        calls.append(f.size)
        return fit["slope"] * f

    study = with_fecundity(counted)
    cube = sweep.run(study)
    for _ in range(2):
        np.testing.assert_allclose(sweep.threshold(cube, "f", study=study), 0.5)
    fit["slope"] = 2.0
    with pytest.raises(sweep.InputError, match="has changed"):
        sweep.threshold(cube, "f", study=study)


SOURCE = """
import functools, numpy as np, pandas as pd
from scipy import interpolate, stats
spline = interpolate.CubicSpline([0, 1, 2], [1, 20, 3])
table = pd.DataFrame({"a": [21.0], "b": ["x"]})
law = stats.norm(22, 1)
class Fit:
    offset = 23
    def __init__(self): self.slope = 24
    def predict(self, f): return self.slope * f + self.offset + 25
fit = Fit()
@functools.cache
def helper(depth=26): return 27 if depth < 1 else helper(depth - 1)
def rate(f):
    parts = spline(f), table["a"][0], law.cdf(f), fit.predict(f), helper(), 1 in {"a", "b", 28}
    return [np.exp(x) for x in parts][0]
"""


def hash_of(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    before = Fingerprint(scope["rate"]).digest
    scope["rate"](1.0)
    assert Fingerprint(scope["rate"]).digest == before
    return before


def test_the_hash_follows_what_a_function_computes_and_nothing_else():
    changes = [(str(number), "30") for number in range(20, 29)] + [
        ("np.exp", "np.log1p"),
        ("norm", "logistic"),
    ]
    hashes = {hash_of(SOURCE.replace(*change)) for change in changes}
    assert len(hashes | {hash_of(SOURCE)}) == len(changes) + 1
    assert hash_of("\n# moved down\nunused = 1" + SOURCE) == hash_of(SOURCE)


def test_a_worker_needs_neither_the_users_module_nor_its_session(monkeypatch):
    Path("private").mkdir()
    Path("private/my_rates.py").write_text(
        SOURCE + "def seeds(f): return spline(f) + 0 * law.cdf(f) * fit.predict(f)"
    )
    monkeypatch.syspath_prepend("private")
    import my_rates

    study = sweep.load(with_fecundity(my_rates.seeds))
    Path("job").write_bytes(pickle.dumps(study.piece([slice(1, 2), slice(0, 1)])))
    code = f"""
import pickle, sys
sys.path.insert(0, {str(ROOT)!r})
from sweep.cells.cube_job import CubeJob
from sweep.studies.grammar.fingerprints import Fingerprint
print(CubeJob(pickle.load(open("job", "rb")))(0).arrays["lambda_"].item())
sys.path.insert(0, "private")
import my_rates
print(Fingerprint(my_rates.seeds).digest)
"""
    growth, digest = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True
    ).stdout.split()
    assert float(growth) == pytest.approx(20.5)
    assert digest.decode() == study.stored.functions[0].sha256
