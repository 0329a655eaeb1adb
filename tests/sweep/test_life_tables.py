"""A life table gives the λ of the Euler–Lotka equation, however it is written."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import sweep

FROM_BIRTH = "x,px,mx\n0,0.6,0\n1,0.5,2\n2,0.4,3\n3,0,2\n"


def study(table, survival="px", fecundity="mx", **ages):
    Path("life.csv").write_text(table, encoding="utf-8")
    rates = {
        key: {"file": "life.csv", "column": rate} if isinstance(rate, str) else rate
        for key, rate in (("survival", survival), ("fecundity", fecundity))
    }
    dispersal = [{"on": "fecundity", "kernel": "laplace", "scale": 1}]
    return {"model": {"ages": {"lifespan": 4} | rates | ages, "dispersal": dispersal}}


def solve(*table, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error", sweep.StudyWarning)
        return sweep.run(study(*table, **keys))


def euler_lotka(alive, births):
    ages = np.arange(len(alive))
    return brentq(lambda rate: np.sum(np.multiply(alive, births) * rate**-ages) - 1, 0.01, 100, xtol=1e-14)


@pytest.mark.parametrize("lifespan", [3, 4])
@pytest.mark.parametrize(
    ("table", "survival"),
    [
        *(
            (FROM_BIRTH.replace("x", name, 1), "px")
            for name in ("x", "X", "age", "Age (years)", "Alter", "t")
        ),
        ("x,lx,mx\n0,1,0\n1,0.6,2\n2,0.3,3\n3,0.12,2\n", "lx"),
        ("x,l(x),mx\n0,1000,\n1,600,2\n2,300,3\n3,120,2\n4,0,\n", "l(x)"),
        ("x,lx,mx\n1,0.6,2\n2,0.3,3\n3,0.12,2\n4,0,0\n", "lx"),
        ("age,Survivorship (lx),mx\n0,1,0\n1,0.6,2\n2,0.3,3\n3,0.12,2\n", "Survivorship (lx)"),
        ("x,qx,mx\n0,0.4,0\n1,0.5,2\n2,0.6,3\n3,1,2\n", "qx"),
        ("age class,px,mx\n0-1,0.6,–\n1-2,0.5,2\n2-3,0.4,3\n3-4,–,2\n", "px"),
        ("mx,px,edad\n2,NA,3\n3,0.4,2\n2,0.5,1\n0,0.6,0\n", "px"),
        ('"","X","x","px","mx"\n"1",1,0,0.6,0\n"2",2,1,0.5,2\n"3",3,2,0.4,3\n"4",4,3,0,2\n', "px"),
    ],
)
def test_a_life_table_from_birth(table, survival, lifespan):
    cell = solve(table, survival, lifespan=lifespan)
    assert cell["lambda_"] == pytest.approx(1.78099785)
    assert cell["c_star"] == pytest.approx(1.52543163)
    assert cell["R0"] == pytest.approx(0.6 * 2 + 0.3 * 3 + 0.12 * 2)


@pytest.mark.parametrize("seed", range(5))
def test_random_life_tables(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 20)
    survival, births = rng.uniform(0.2, 1, count), np.append(0, rng.uniform(0, 4, count - 1))
    alive = np.append(1, survival[:-1].cumprod())
    rows = "".join(f"{x},{alive[x]},{survival[x]},{births[x]}\n" for x in rng.permutation(count))
    for column in ("lx", "px"):
        cell = solve("x,lx,px,mx\n" + rows, column, lifespan=int(count) - 1)
        assert cell["lambda_"] == pytest.approx(euler_lotka(alive, births))


def test_a_rate_from_birth_beside_one_that_is_not_in_the_table():
    assert solve(FROM_BIRTH, survival=0.5)["lambda_"] == pytest.approx(
        euler_lotka([1, 0.5, 0.25, 0.125], [0, 2, 3, 2])
    )
    assert solve(FROM_BIRTH, fecundity=3, maturity=2)["lambda_"] == pytest.approx(
        euler_lotka([1, 0.6, 0.3, 0.12], [0, 0, 3, 3])
    )
    listed = solve("", [0.6, 0.5, 0.4], [0, 2, 3, 2], first_age=0)
    assert listed["lambda_"] == pytest.approx(1.78099785)


@pytest.mark.parametrize(
    "table",
    [
        "x,px,mx\n1,0.6,0\n2,0.5,2\n3,,3\n",
        "class,mean age,px,mx\n1,0.5,0.6,0\n2,1.5,0.5,2\n3,2.5,0,3\n",
        "age,px,mx\n3,0,3\n1,0.6,0\n2,0.5,2\n",
        ",age,px,mx\n0,1,0.6,0\n1,2,0.5,2\n2,3,0,3\n",
        "x,px,mx\n1,0.6,0\n2,0.5,2\n3,0.4,3\n4,0.1,9\n",
    ],
)
def test_ages_from_one_are_the_classes_of_a_leslie_matrix(table):
    assert solve(table, lifespan=3)["R0"] == pytest.approx(2.1)
    assert solve(table, fecundity=[0, 2, 3], lifespan=3)["R0"] == pytest.approx(2.1)


def test_survivorship_from_age_one():
    assert solve("x,lx,mx\n1,1,0\n2,0.6,2\n3,0.3,3\n", "lx", lifespan=3)["R0"] == pytest.approx(2.1)
    for table, heading, message in [
        ("x,lx,mx\n1,50,0\n2,30,2\n3,15,3\n", "lx", "taken for all that were born"),
        ("x,survivorship,mx\n1,0.6,0\n2,0.5,2\n3,0,3\n", "survivorship", "as which it is read"),
    ]:
        with pytest.warns(sweep.StudyWarning, match=message):
            assert sweep.run(study(table, heading, lifespan=3))["R0"] == pytest.approx(2.1)


def test_columns_of_a_data_frame():
    frame = pd.DataFrame({"age": [0, 1, 2, 3], "lx": [1, 0.6, 0.3, 0.12], "mx": [0, 2, 3, 2]})
    indexed = frame.set_index("age")
    assert solve("", indexed["lx"], indexed[["mx"]])["lambda_"] == pytest.approx(1.78099785)
    assert solve("", frame["lx"], frame["mx"], first_age=0)["lambda_"] == pytest.approx(1.78099785)
    assert solve("", pd.Series([0.6, 0.5]), pd.Series([0, 2, 3]), lifespan=3)["R0"] == pytest.approx(2.1)


def test_fecundity_from_maturity():
    table = "x,px,mx\n1,0.6,0\n2,0.5,2\n3,,3\n"
    assert solve(table, fecundity=[2, 3], lifespan=3, maturity=2)["R0"] == pytest.approx(2.1)
    assert solve("x,mx\n2,2\n3,3\n", [0.6, 0.5], lifespan=3, maturity=2)["R0"] == pytest.approx(2.1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("px,mx\n0.6,0\n0.5,2\n,3\n", "no column of ages"),
        (",px,mx\n0,0.6,0\n1,0.5,2\n2,0,3\n", "taken for row numbers"),
        ("x,px,mx\n0,0.6,0\n5,0.5,2\n10,0,3\n", "rise by 5"),
        ("x,px,mx\n0,0.6,0\n1,0.5,2\n2+,0.4,3\n", "nobody stays in the class 2+"),
    ],
)
def test_doubtful_life_tables(table, message):
    with pytest.warns(sweep.StudyWarning) as caught:
        assert sweep.run(study(table, lifespan=3))["R0"] == pytest.approx(2.1)
    assert any(message in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (FROM_BIRTH.replace("0.6,0", "0.6,1"), {}, "newborns cannot breed"),
        (FROM_BIRTH.replace("3,0,2", "5,0,2"), {}, "give each age a row"),
        (FROM_BIRTH + "1,0.2,1\n", {}, "age 1 occurs twice.*`where`"),
        (FROM_BIRTH.replace("0.5", ""), {}, "survival at age 1 is empty"),
        (FROM_BIRTH, {"fecundity": [2, 3, 2]}, "nothing says where `fecundity` starts"),
        (FROM_BIRTH, {"survival": [0.5, 0.4, 0], "first_age": 1}, "needed from age 0"),
        ("x,s,mx\n0,1,0\n1,0.6,2\n2,0.3,3\n", {"survival": "s"}, "call it `lx`"),
        ("x,lx,mx\n0,1,0\n1,0.3,2\n2,0.6,3\n", {"survival": "lx"}, "rises or is negative at age 2"),
        ("x,lx,mx\n0,0.6,0\n1,0.5,2\n", {"survival": "lx"}, "must be 1 at age 0"),
        ("x,lx,mx\n0,inf,0\n1,0.5,2\n", {"survival": "lx"}, "line 2: the value is infinite"),
        ("lx,mx\n1,1\n0.6,2\n0.3,3\n", {"survival": "lx"}, "at which age it starts"),
        ("i,t,px,mx\n1,0,0.6,0\n2,1,0.5,2\n", {}, "call the right one `age`"),
    ],
)
def test_ambiguous_and_broken_life_tables(table, keys, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.load(study(table, **keys))
