"""The studies that several benchmarks time."""

import copy
from typing import Any

import sweep

Document = dict[str, Any]  # a study, as its file would be parsed
FOUR = ["lambda_", "R0", "c_star", "c_star_G"]


def span(start: float, stop: float, num: int) -> dict[str, float]:
    return {"start": start, "stop": stop, "num": num}


def variant(name: str, grid: Document | None, outputs: list[str]) -> Document:
    """A bundled example with other outputs, and with another grid if one is given."""
    study = copy.deepcopy(sweep.load(name).document) | {"outputs": outputs, "thresholds": []}
    return study if grid is None else study | {"grid": grid}


def otter_grid(rows: int = 1000) -> Document:
    """Every population on it grows."""
    return variant("otter", {"phi": span(0.95, 1.1, rows), "theta": span(0.3, 0.9, 1000)}, FOUR)


def uniform_sample(ranges: dict[str, tuple[float, float]], num: int) -> Document:
    laws = {name: {"distribution": "uniform", "low": a, "high": b} for name, (a, b) in ranges.items()}
    return {"draw": {"sample": "random", "num": num, "parameters": laws}}


def scattered_otter(num: int = 10**6) -> Document:
    ranges = {"phi": (0.95, 1.1), "theta": (0.3, 0.9), "alpha": (2, 10)}
    return variant("otter", uniform_sample(ranges, num), FOUR)


def teasel(**kernel: Any) -> Document:
    study = variant("teasel", {"f46": span(5, 150, 1000), "alpha": span(0.1, 1, 200)}, FOUR)
    study["parameters"]["f46"], study["model"]["fecundity"][3][5] = 69.215, "f46"
    study["model"]["dispersal"][0] |= kernel
    return study
