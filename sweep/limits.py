"""Limits well above real use. They turn a slip of the keyboard into a quick refusal."""

from sweep.errors import InputError

STAGES = 2000
AXES = 24
AXIS_LENGTH = 10**7
CELLS = 10**12
PARAMETERS = 1000
DISPERSAL_RULES = 200
EXPRESSION_CHARACTERS = 2000
EXPRESSION_DEPTH = 100
NESTING = 20
STUDY_BYTES = 20 * 10**6
TABLE_BYTES = 100 * 10**6
DRAWS_BYTES = 2 * 10**9
TABLE_CELLS = 10**7
WORKBOOK_BYTES = 500 * 10**6  # when unpacked
SHEET_ROWS = 2**20  # as in Excel
TEXT_CHARACTERS = 2**17  # as in Python's csv module
NUMBER_CHARACTERS = 1000
STACK_VALUES = 10**8
MEMBERS = 10**5  # of a varying environment, and steps in a cycle
RANDOM_STEPS = 2 * 10**7


def check(place: str, count: float, limit: int, what: str) -> None:
    if count > limit:
        raise exceeded(place, limit, what, count)


def exceeded(place: str, limit: int, what: str, count: float | None = None) -> InputError:
    """The error for too many of something. Without a `count`, counting stopped at the limit."""
    amount = f"{count:,}" if isinstance(count, int) and count < 10**18 else "that many"
    return InputError(f"{place}: {amount} {what} is more than the limit of {limit:,}; use fewer")
