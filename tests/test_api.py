"""The public names are typed, described and as able as the command line."""

import ast
import dataclasses
import doctest
import inspect
import re
import warnings
from pathlib import Path

import numpy
import pytest
import typer
import xarray

import solvers
import sweep
from docs import make_reference as reference
from sweep.cli import app
from sweep.cli.flags import in_flags
from tests.studies import COARSE, ROOT, document, plant

PUBLIC = reference.public()
CALLED = [name for name, one in PUBLIC.items() if inspect.isfunction(one) or dataclasses.is_dataclass(one)]


@pytest.mark.parametrize("name", CALLED)
def test_every_argument_and_result_is_typed_and_described(name):
    named, parts = PUBLIC[name], reference.sections(PUBLIC[name])
    described = [key.lstrip("*") for key in reference.entries(parts.get("Args", ""))]
    assert described == list(inspect.signature(named).parameters)
    assert not re.search(r"\bAny\b", reference.signature(name, named))
    assert "Returns" in parts or reference.written_arguments(named)[1] in ("", " -> None")
    assert name in parts["Example"]


@pytest.mark.parametrize("name", [name for name in PUBLIC if "Example" in reference.sections(PUBLIC[name])])
def test_examples_run_and_print_what_they_show(name):
    scope = {"numpy": numpy, "xarray": xarray, "solvers": solvers, "sweep": sweep}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, scope, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


def test_the_reference_page_is_current():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), (
        "run: python docs/make_reference.py"
    )


def test_python_has_every_command_and_flag():
    otherwise = {"json", "no_plot", "scheduler", "cluster", "interval", "sobol"}  # see the reference page
    helpers = {"sensitivity": sweep.sobol, "threshold": sweep.summarize}
    for name, command in typer.main.get_command(app).commands.items():
        functions = [getattr(sweep, name), *filter(None, [helpers.get(name)])]
        arguments = {key for function in functions for key in inspect.signature(function).parameters}
        flags = {one.opts[0][2:].replace("-", "_") for one in command.params if one.opts[0].startswith("--")}
        assert flags - otherwise <= arguments, name
        assert "scheduler" not in flags or "client" in arguments, name


def messages():
    """The texts in every module but those of the command line, without docstrings."""
    for path in (ROOT / "sweep").rglob("*.py"):
        nodes = (
            [] if path.parent.name == "cli" else list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        )
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                yield node.value


def test_no_message_from_python_names_a_flag_or_a_command():
    assert [text for text in messages() if re.search(r"[ (]--[a-z]|^--[a-z]+ |`sweep [a-z]", text)] == []


def test_every_flag_that_a_message_turns_into_exists():
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for one in command.params for flag in one.opts}
    shown = " ".join(in_flags(text, ()) for text in messages() if "`" in text)
    assert {"--overwrite", "--fill"} <= set(re.findall(r"--[\w-]+", shown)) <= flags
    assert set(re.findall(r"`sweep ([a-z]+)", shown)) <= set(commands)


def test_one_message_in_python_and_on_the_command_line(cli):
    with pytest.raises(sweep.InputError, match=re.escape('choose it with `set={"year": NAME}`')):
        sweep.solve("herb_years")
    assert "choose it with --set year=NAME" in cli("solve herb_years", 2).err
    assert "--grid alpha=START:STOP:NUM" in cli("threshold otter --along alpha", 2).err
    assert cli("solve otter --set phy=1", 2).err.startswith("error: --set: unknown parameter")


@pytest.mark.parametrize(
    "function", ["check", "run", "solve", "lazy", "sensitivity", "compare", "summarize", "simulate"]
)
def test_warnings_point_at_the_users_line(function):
    study = plant(transition=[[0.7, 0], [0.4, 0.6]])  # its survival exceeds 1
    options = {
        "compare": {"second": {"f": 4}},
        "summarize": {"grid": {"f": [2, 3]}, "over": "f"},
        "simulate": {"steps": 10},
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        line = inspect.currentframe().f_lineno + 1
        getattr(sweep, function)(study, **options.get(function, {}))
    assert {(one.filename, one.lineno) for one in caught} == {(__file__, line)}


def test_check_returns_what_its_command_prints(cli):
    found, printed = sweep.check("teasel", set={"alpha": 2}), cli("check teasel --set alpha=2").out
    assert (found["cells"], found["axes"]) == (121, {"seed_set": 121})
    assert found["moved"] == {"model.dispersal[1]": found["births"]} and ", ".join(found["births"]) in printed
    (kernel,) = found["kernels"]
    expected = [2, 2 * numpy.log(2), 2 * numpy.log(100)]
    assert [kernel[key] for key in ("mean", "median", "percentile_99")] == pytest.approx(expected)
    assert "mean 2 m, median 1.386 m, 99th percentile 9.21 m" in printed


def test_a_study_shows_its_parameters_axes_and_outputs():
    study = sweep.load(document("otter", title="<b>Otter"), grid=COARSE, outputs="c*")
    assert isinstance(study, sweep.Study)
    rows = [" ".join(line.split()) for line in repr(study).splitlines()]
    assert rows[0] == "<Study '<b>Otter' (phi: 4, theta: 4)>"
    assert {"alpha 5.19 km dispersal scale", "theta 0.3, 0.5, 0.7, 0.9", "Outputs: c_star"} <= set(rows)
    assert "&lt;b&gt;Otter" in study._repr_html_() and "5.19 km" in study._repr_html_()
    with pytest.raises(sweep.InputError, match="sweep.load"):
        sweep.Study("otter")


@pytest.mark.parametrize(
    ("name", "options", "flags"),
    [
        ("threshold", {"along": "theta"}, "--along theta"),
        ("contour", {}, ""),
        ("summarize", {"over": "phi"}, "--over phi"),
    ],
)
def test_python_saves_the_answer_that_the_command_does(name, options, flags, cli):
    sweep.run("otter", grid=COARSE, out="otter.nc").close()
    cli(f"{name} otter.nc {flags} -o command.csv")
    getattr(sweep, name)("otter.nc", out="python.csv", **options)
    assert Path("python.csv").read_text() == Path("command.csv").read_text()
    with pytest.raises(sweep.InputError, match="is an input|must end in"):
        getattr(sweep, name)("otter.nc", out="otter.nc", **options)


def test_a_summary_of_thresholds_is_saved_with_its_study():
    stalls = sweep.threshold("otter", "theta", grid=COARSE, out="stalls.nc")
    numpy.testing.assert_array_equal(sweep.open("stalls.nc")["theta"], stalls)
    with pytest.raises(sweep.InputError, match="add `study=`"):
        sweep.summarize(stalls, over="phi", out="summary.nc")
    summary = sweep.summarize(stalls, over="phi", out="summary.nc", study="otter")
    numpy.testing.assert_array_equal(sweep.open("summary.nc")["theta"], summary["theta"])
