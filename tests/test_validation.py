"""The published values of the validation table, and its computed ones (test_docs.py solves those)."""

from decimal import Decimal

import numpy as np
import pytest

from tests.studies import ROOT

TABLE = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8").partition("|---|---|---|---|---|\n")[2]
ROWS = [[cell.strip() for cell in line[1:-1].split("|")] for line in TABLE.partition("\n\n")[0].splitlines()]
# The gaps that the page explains, as the range of published / computed.
GAPS = {
    ("otter", "stall along theta"): (1.035, 1.045),
    ("poplar", "c_star"): (0.9985, 0.9995),
    ("three ages", "c_star"): (1.09, 1.22),
}


def printed(text):
    """Numbers as a paper prints them, with half a unit of their last digits."""
    shift = -2 if text.endswith("%") else 0
    numbers = [Decimal(one).scaleb(shift) for one in text.removeprefix("about ").rstrip("%").split(",")]
    return np.array(numbers, float), np.array([0.5 * 10.0 ** one.as_tuple().exponent for one in numbers])


@pytest.mark.parametrize("row", [row for row in ROWS if row[3]], ids=lambda row: " ".join(row[:3]))
def test_a_published_value_is_met_or_its_gap_is_as_stated(row):
    study, setting, quantity, published, computed = row
    found, rounding = printed(computed)
    if published == "two peaks":  # only for weak growth
        assert found.size == (2 if "1.1" in setting else 1)
        return
    expected, allowed = printed(published)
    if (study, quantity) in GAPS:
        low, high = GAPS[study, quantity]
        assert ((low < expected / found) & (expected / found < high)).all()
    else:
        assert (np.abs(found - expected) <= np.maximum(allowed, rounding)).all()
