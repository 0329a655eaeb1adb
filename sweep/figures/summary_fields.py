"""Fields from a summary. Single scenarios are read the same way, as a summary of one without quantiles."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from solvers.solution import GROWING
from sweep.analysis.views import MARGIN
from sweep.figures import fields, style
from sweep.figures.fields import PROBABILITY, Field
from sweep.outputs import ERRORS, SPEEDS

_FAR = 1e3  # stands for an infinite growth or margin, so that their zeros can be interpolated


class Quantiles:
    """The quantile nearest to the median, and the band between the outermost ones."""

    def __init__(self, data: xr.Dataset, among: str = "samples") -> None:
        self.sampled = "quantile" in data.coords
        self._shares = np.atleast_1d(data["quantile"].values) if self.sampled else np.array([0.5])
        self._middle = int(np.abs(self._shares - 0.5).argmin())
        self.central = bool(self._shares[self._middle] == 0.5)
        self.median = self.sampled and self.central
        self.band = f"{100 * np.ptp(self._shares):.4g}% of {among}" if self.sampled else fields.ERROR_BAND

    def middle(self, array: xr.DataArray) -> xr.DataArray:
        return array.isel(quantile=self._middle, missing_dims="ignore")

    def ends(self, data: xr.Dataset, name: str) -> list[xr.DataArray]:
        """Of the band: over samples, or else from a standard error. There may be none."""
        if self._shares.size > 1:
            return [data[name].isel(quantile=int(pick(self._shares))) for pick in (np.argmin, np.argmax)]
        if self.sampled or ERRORS.get(name) not in data:
            return []
        return [data[name] + side * fields.ERRORS_IN_BAND * data[ERRORS[name]] for side in (-1, 1)]

    def label(self, text: str) -> str:
        return text if self.central else f"{self._shares[self._middle]:g} quantile of the {text}"


def summary_field(data: xr.Dataset, name: str, roles: Mapping[str, str], among: str = "samples") -> Field:
    """`among` says what was summarized."""
    quantiles = Quantiles(data, among)
    flagged = {"collapsing": fields.COLLAPSING} if name in (*SPEEDS, MARGIN) else {}
    flagged |= {"unproven": fields.UNPROVEN} if name in (*SPEEDS, PROBABILITY, "founder_share") else {}
    marks = {
        key: mark.in_some() if quantiles.sampled else mark for key, mark in flagged.items() if key in data
    }
    found = {key: data[key] > 0 for key in marks}
    solved = xr.DataArray(True)
    if "invalid" in data and "scenarios" in data:
        solved = data["invalid"] < data["scenarios"]
        found["invalid"], marks["invalid"] = ~solved, fields.INVALID
    if name == PROBABILITY:
        return Field(name, fields.PROBABILITY_LABEL, fields.bare(found | {"value": data[name]}), roles, marks)

    found["value"] = quantiles.middle(data[name])
    if ends := quantiles.ends(data, name):
        low, high = ends
        # Samples that decline rank below every speed, so a band that reaches them is open below.
        found["low"] = low.where(low.notnull() | high.isnull(), -math.inf) if name in SPEEDS else low
        found["high"] = high
    if (growth := _growth(data, quantiles)) is not None:
        found["growth"] = growth.where(solved)
        if name in (*SPEEDS, MARGIN):
            margins = _margins(data, quantiles, found["value"], growth)
            found |= {key: margin.where(solved) for key, margin in margins.items()}
    label = quantiles.label(style.output_label(name, data[name].attrs))
    return Field(name, label, fields.bare(found), roles, marks, quantiles.band, quantiles.median)


def _growth(data: xr.Dataset, quantiles: Quantiles) -> xr.DataArray | None:
    if not quantiles.central:
        return None
    if "lambda_" in data:
        return quantiles.middle(data["lambda_"]).clip(0, _FAR) - 1 - GROWING
    if {"declining", "invalid", "scenarios"} <= set(data):
        return 0.5 - data["declining"] / (data["scenarios"] - data["invalid"]) - GROWING
    return None


def _margins(
    data: xr.Dataset, quantiles: Quantiles, speed: xr.DataArray, growth: xr.DataArray
) -> dict[str, xr.DataArray]:
    if MARGIN in data:
        margins = [quantiles.middle(data[MARGIN]), *quantiles.ends(data, MARGIN)]
        names = ("margin", "margin_low", "margin_high")
        return {key: one.clip(-_FAR, _FAR) - GROWING for key, one in zip(names, margins, strict=False)}
    # These have the margin's sign, and roughly its zeros.
    stalls = ((speed <= 0) & (growth > 0)).any()
    return {"margin": speed.where(growth > 0, growth).clip(-_FAR, _FAR) if stalls else growth}
