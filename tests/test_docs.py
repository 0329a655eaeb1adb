"""What the manual shows is true."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import argrelmax

import solvers
import sweep
from solvers.kernels import build
from sweep import limits
from sweep.cli import execute
from sweep.outputs import OUTPUTS
from sweep.studies.grammar import functions, schema
from tests.studies import ROOT, document

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def page(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name):
    """The file name, language and text of each fenced block of a page."""
    return re.findall(r"(?:`(\S+)`:\n\n)?```(\w*)\n(.*?)```", page(name), re.DOTALL)


def shell_words(command):
    """Split a command as a shell does, and refuse what a shell would expand or redirect."""
    unquoted = re.sub(r"'[^']*'|\"[^\"$`]*\"| #.*", "", command)
    assert not re.search(r"[][*?{}()<>|&;$`~!]", unquoted), f"cannot be pasted: {command}"
    return shlex.split(command, comments=True)


def fields(line, number=float):
    """The words of a line, with `number` applied to the decimals among them."""
    return [number(word) if re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", word) else word for word in line.split()]


def about(decimal):
    """Another processor may round the ninth digit the other way."""
    return pytest.approx(float(decimal), rel=2e-8)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name)])
def test_commands_and_code_run_and_print_what_is_shown(name, capsys):
    """`bash` blocks need a batch system, and test_api.py runs the `pycon` blocks."""
    printed = []
    for saved_as, language, code in blocks(name):
        if language == "sh":
            for command in re.findall(r"\bsweep (.*)", code):
                assert execute(shell_words(command)) == 0, capsys.readouterr().err
        elif language == "python":
            exec(code, {})
        elif language == "text":
            for line in code.splitlines():
                assert fields(line, about) in map(fields, printed), printed
        elif language == "toml":
            tomllib.loads(code)
        if saved_as:
            Path(saved_as).write_text(code, encoding="utf-8")
        if language in ("sh", "python"):
            printed = "".join(capsys.readouterr()).splitlines()


@pytest.mark.parametrize("name", PAGES)
def test_commands_and_flags_within_sentences_can_be_pasted(name):
    for command in re.findall(r"`((?:sweep |--\w)[^`\n]*)`", page(name)):
        shell_words(command)


def test_an_unquoted_glob_is_noticed():
    assert shell_words("solve otter --outputs 'c*'") == ["solve", "otter", "--outputs", "c*"]
    with pytest.raises(AssertionError, match="cannot be pasted"):
        shell_words("solve otter --outputs c*")


def test_the_readme_lists_every_page():
    table = page("README").partition("## Manual")[2]
    assert [name for name in PAGES if f"(docs/{name}.md)" not in table] == ["README"]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", page(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]


def test_every_key_kernel_output_flag_and_limit_is_in_the_manual():
    manual = "".join(map(page, PAGES))
    keys = [
        key
        for section in vars(schema).values()
        if isinstance(section, type) and issubclass(section, schema.Section)
        for key in schema.keys(section)
    ]
    keys += [key for name in build.NAMES for key in (name, *build.keys(name))]
    keys += [
        *(
            name
            for name in functions.FUNCTIONS
            if name[0] not in "pq" or name[1:] not in functions.DISTRIBUTIONS
        ),
        *solvers.Status(-1).names(),
        *(o.name for o in OUTPUTS.values() if not o.of),
    ]
    assert [key for key in keys if not re.search(rf"[`.\[\"]{key}\b|\b{key} =", manual)] == []
    stated = re.findall(r"\| ([\d,]+) \|", page("study-file").partition("## Limits")[2])
    assert stated == [f"{value:,}" for name, value in vars(limits).items() if name.isupper()]


def computed(name, setting, quantity):
    study = name
    if name == "three ages":
        study = document("poplar")
        study["model"]["ages"] |= {"lifespan": 3, "maturity": 2}
        study["model"]["dispersal"][0] |= {"distance": 100, "stay": 0.98}
    kind, _, along = quantity.partition(" along ")
    written = sweep.load(study).document
    grid = {key: axis for key, axis in written["grid"].items() if key == along}
    grid |= {key: values.split(",") for key, values in (pair.split("=") for pair in setting.split())}
    study = written | {"grid": grid, "thresholds": []}
    if kind == "stall":
        return sweep.threshold(study, along).values.ravel()
    if kind == "peaks":
        fine = {along: {"start": -2, "stop": 2, "step": 0.005}}
        speeds = sweep.run(study, grid=fine)["c_star"].squeeze()
        return speeds[along].values[argrelmax(speeds.values)]
    result = sweep.simulate(study) if kind == "wake" else sweep.run(study, outputs=[kind])
    return result[kind].values.ravel()


def test_the_validation_table():
    lines = page("validation").partition("|---|---|---|---|---|\n")[2].partition("\n\n")[0].splitlines()
    assert len(lines) > 20
    for line in lines:
        name, setting, quantity, _, shown = (cell.strip() for cell in line.strip("|").split("|"))
        expected = [float(value) for value in shown.split(",")]
        np.testing.assert_allclose(computed(name, setting, quantity), expected, rtol=5e-6, err_msg=line)
