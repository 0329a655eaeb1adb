"""Refuse a study file that is past a limit before it is parsed.

Python's TOML parser reads only about a megabyte a second, and needs memory in the square of a key's depth.
These checks see the usual way to write each thing; whatever they miss is refused after parsing.
"""

import re

import numpy as np

from sweep import limits

_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{limits.NESTING}}}")
_FIRST_ROW = re.compile(r"(fecundity|transition|clonal|projection)\s*+=\s*+\[\s*+\[([^\[\]]*+)")
_BY_AGE = re.compile(r"(fecundity|survival)\s*+=\s*+\[([^\[\]]*+)")
_STAGES = re.compile(r"(stages)\s*+=\s*+\[([^\[\]]*+)")
_KEY = re.compile(r"\n[ \t]*+([\w-]++)[ \t]*+[=.]")


def check_toml_size(text: str, place: str) -> None:
    outline = "\n" + _outline(text, place)
    if _DEEP_KEY.search(outline) or _bracket_depth(outline) > limits.NESTING + 1:
        raise limits.exceeded(place, limits.NESTING, "levels of nesting")
    # A list by age may also hold age 0.
    for pattern, spare, what in ((_FIRST_ROW, 0, "stages"), (_STAGES, 0, "stages"), (_BY_AGE, 1, "ages")):
        for match in pattern.finditer(outline):
            items = match[2].rstrip(", \t\n").count(",") + 1
            limits.check(f"{place}: {match[1]}", items - spare, limits.STAGES, what)
    for rules in ("model.dispersal", "model.adjust"):
        limits.check(f"{place}: {rules}", outline.count(f"[[{rules}]]"), limits.DISPERSAL_RULES, "rules")
    for table, limit, what in (
        ("parameters", limits.PARAMETERS, "parameters"),
        ("grid", limits.AXES, "axes"),
    ):
        section = outline.partition(f"\n[{table}]")[2].partition("\n[")[0]
        names = {*_KEY.findall(section), *re.findall(rf"\n\[{table}\.([\w-]++)", outline)}
        limits.check(f"{place}: {table}", len(names), limit, what)


def _outline(text: str, place: str) -> str:
    """The file without its comments, and with a letter in place of each quoted text."""

    def stand_in(match: re.Match[str]) -> str:
        start, end = match.span()
        if text[start] == "#":
            return ""
        if end - start > limits.TEXT_CHARACTERS + 2:
            line = text.count("\n", 0, start) + 1
            raise limits.exceeded(f"{place}, line {line}", limits.TEXT_CHARACTERS, "characters in quotes")
        return "q"

    return _TEXT_OR_COMMENT.sub(stand_in, text)


def _bracket_depth(outline: str) -> int:
    letters = np.frombuffer(outline.encode(), np.uint8)
    opening = (letters == ord("[")) | (letters == ord("{"))
    closing = (letters == ord("]")) | (letters == ord("}"))
    steps = (opening.astype(np.int8) - closing)[opening | closing]
    return int(steps.cumsum(dtype=np.int32).max(initial=0))
