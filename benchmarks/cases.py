"""The studies that are timed, each with the loop that it replaces."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sweep
from benchmarks import baselines

Document = dict[str, Any]  # a study, as its file would be parsed
FOUR = ["lambda_", "R0", "c_star", "c_star_G"]


@dataclass(frozen=True)
class Case:
    title: str
    study: Any
    loop: Callable[..., tuple[float, ...]]  # gives the study's outputs, in order
    target: int


def span(start: float, stop: float, num: int) -> dict[str, float]:
    return {"start": start, "stop": stop, "num": num}


def variant(name: str, grid: Document | None, outputs: list[str]) -> Document:
    """A bundled example with other outputs, and with another grid if one is given."""
    study = copy.deepcopy(sweep.load(name).document) | {"outputs": outputs, "thresholds": []}
    return study if grid is None else study | {"grid": grid}


def otter_grid(rows: int = 1000) -> dict[str, Any]:
    """Every population on it grows."""
    return variant("otter", {"phi": span(0.95, 1.1, rows), "theta": span(0.3, 0.9, 1000)}, FOUR)


def uniform_sample(ranges: dict[str, tuple[float, float]], num: int) -> dict[str, Any]:
    laws = {name: {"distribution": "uniform", "low": a, "high": b} for name, (a, b) in ranges.items()}
    return {"draw": {"sample": "random", "num": num, "parameters": laws}}


def scattered_otter(num: int = 10**6) -> dict[str, Any]:
    ranges = {"phi": (0.95, 1.1), "theta": (0.3, 0.9), "alpha": (2, 10)}
    return variant("otter", uniform_sample(ranges, num), FOUR)


def teasel(**kernel: Any) -> dict[str, Any]:
    study = variant("teasel", {"f46": span(5, 150, 1000), "alpha": span(0.1, 1, 200)}, FOUR)
    study["parameters"]["f46"], study["model"]["fecundity"][3][5] = 69.215, "f46"
    study["model"]["dispersal"][0] |= kernel
    return study


def all_cases() -> dict[str, Case]:
    poplar = variant("poplar", {"seeds": span(1, 50, 250), "persistence": span(0.99, 0.999, 100)}, FOUR[:3])
    # Beyond this range of ψ the minimum lies where the loop's m(s) overflows.
    couples = {"h": span(1, 100, 100), "p": [-10, -2, -1, -0.5, 0], "psi": span(-0.4, 0.4, 201)}
    thistle = variant("thistle", {"control": span(0, 0.4, 10), "wind": span(1, 6, 10)}, FOUR)
    thistle["parameters"]["mesh"] = 200
    measured = teasel(kernel="empirical", distances=baselines.DISTANCES.tolist(), geometry="line")
    six_axes = sweep.load("two_sex_otter", outputs=["lambda_", "c_star", "c_star_G"])
    return {
        "otter": Case("otter, 1,000 × 1,000 grid", otter_grid(), baselines.otter, 1000),
        "scattered": Case("otter, scattered samples", scattered_otter(), baselines.otter, 500),
        "teasel": Case("teasel, a swept entry", teasel(), baselines.teasel, 500),
        "poplar": Case("poplar, 130 stages", poplar, baselines.poplar, 3000),
        "two_sex": Case(
            "two sexes, one stage", variant("two_sex", couples, FOUR[::2]), baselines.two_sex, 100
        ),
        "six_axes": Case("two-sex otter, six axes", six_axes, baselines.two_sex_otter, 100),
        "integral": Case("integral model, mesh of 200", thistle, baselines.thistle, 30),
        "empirical": Case("10,000 measured distances", measured, baselines.empirical, 100),
    }
