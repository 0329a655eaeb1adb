"""Write reference.md from the docstrings of the public names: python docs/make_reference.py"""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import solvers
import sweep

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """\
# Python reference

`sweep` works on studies and cubes, and `solvers` on plain arrays. The examples assume
`import numpy, xarray, solvers, sweep`. `python docs/make_reference.py` makes this page from the docstrings.

Each command is the function of the same name, and each flag the argument of the same name, except for these:

| on the command line | in Python |
|---|---|
| `sweep sensitivity --sobol` | `sweep.sobol` |
| `--scheduler`, `--cluster` | `client=`, a `distributed.Client` that you have made |
| `--interval`, and `--over` on `threshold` | `sweep.summarize` with `quantiles=` and `over=` |
| the figure and the thresholds that a command adds | `sweep.plot` and `sweep.threshold`, on its result |
| `--json` | the result itself |

| type | stands for |
|---|---|
| `CubeLike` | a cube, or its path |
| `StudyLike` | the same, a `Study`, an example's name, a study file's path, or its contents as a dict |
| `Settings` | a dict of numbers, labels, formulas, functions or `xarray.DataArray`s; or a dataset |
| `Axes` | a dict of lists of values, or of tables as under `[grid]` |
| `Size` | a width or a width and a height in inches, or text such as "85mm" |
| `Law` | a kernel's name, a frozen `scipy.stats` distribution, or measured distances |
| `Location` | a path, or its text |
| `ClientLike` | a `distributed.Client` |
"""


def public() -> dict[str, Callable[..., object]]:
    """The functions first, and then the classes, of each package."""
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (sweep, solvers)
        for name in sorted(package.__all__, key=lambda name: name[0].isupper())
    }


def sections(named: object) -> dict[str, str]:
    """The parts of a docstring by their headings. The description has the empty one."""
    description, *parts = re.split(r"^(\w+):\n", inspect.getdoc(named) or "", flags=re.MULTILINE)
    bodies = (textwrap.dedent(body).strip() for body in parts[1::2])
    return {"": description.strip()} | dict(zip(parts[::2], bodies, strict=True))


def entries(section: str) -> dict[str, str]:
    """The text for each name, as under Args."""
    found = re.findall(r"^(\S+): (.*(?:\n .*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found}


def written_arguments(named: Callable[..., object]) -> tuple[list[str], str]:
    """The arguments and the type of the result as the source has them, where types keep their short names."""
    definition = ast.parse(inspect.getsource(named)).body[0]
    if isinstance(definition, ast.ClassDef):
        return [ast.unparse(line) for line in definition.body if isinstance(line, ast.AnnAssign)], ""
    assert isinstance(definition, ast.FunctionDef) and definition.returns
    text = re.sub(r": '([^']*)'", r": \1", ast.unparse(definition.args)).replace("=", " = ")
    return re.split(r", (?=[*/]|\w+: )", text) if text else [], f" -> {ast.unparse(definition.returns)}"


def signature(name: str, named: Callable[..., object]) -> str:
    arguments, result = written_arguments(named)
    if len(line := f"{name}({', '.join(arguments)}){result}") <= 100:
        return line
    return "\n".join([f"{name}(", *(f"    {argument}," for argument in arguments), f"){result}"])


def paragraphs(name: str, named: Callable[..., object]) -> Iterator[str]:
    parts = sections(named)
    yield f"## {name}"
    if inspect.isfunction(named) or "Args" in parts:
        yield f"```\n{signature(name, named)}\n```"
    for heading, body in parts.items():
        if heading in ("Args", "Attributes", "Raises"):
            title = {"Args": "argument", "Attributes": "attribute", "Raises": "error"}[heading]
            rows = (f"| `{key}` | {prose(text)} |" for key, text in entries(body).items())
            yield "\n".join([f"| {title} | meaning |", "|---|---|", *rows])
        elif heading == "Example":
            yield f"```pycon\n{body}\n```"
        else:
            yield f"**{heading}:** " * bool(heading) + prose(body)


def prose(text: str) -> str:
    """The star of c* must not start italics."""
    return re.sub(r"(`[^`]*`)|\*", lambda found: found[1] or r"\*", text)


def page() -> str:
    described = (text for name, named in public().items() for text in paragraphs(name, named))
    return "\n\n".join([INTRODUCTION.strip(), *described]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
