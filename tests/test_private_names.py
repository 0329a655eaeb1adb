"""Names that xarray and dask may change are used in one place, and their loss gives no wrong number."""

import ast
import re

import pytest

import sweep
from sweep import private_names
from tests.studies import COARSE, ROOT, assert_same_cube

LIBRARIES = ("xarray", "xr", "dask", "distributed", "dask_jobqueue")
# Their documented modules.
PUBLIC = re.compile(
    r"(xarray|xr)(\.(?!core\b|backends\.|namedarray\b)\w+)*|xarray\.backends\.BackendArray"
    r"|dask(\.(array|config|delayed|utils)(\.\w+)?)?|(distributed|dask_jobqueue(\.core)?)(\.\w+)?"
)


def dotted_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", name := ast.unparse(node)):
            yield name


def test_no_other_module_uses_a_private_name():
    used = {name for path in (ROOT / "sweep").rglob("*.py") for name in dotted_names(path)}
    theirs = {name for name in used if name.partition(".")[0] in LIBRARIES}
    assert "xr.Dataset" in theirs
    assert [name for name in theirs if not PUBLIC.fullmatch(name) or re.search(r"\._(?!_)", name)] == []


@pytest.mark.parametrize("lost", ["_LOCK", "_INDEXING"])
def test_without_a_name_of_xarray_files_are_refused_and_memory_still_works(lost, monkeypatch):
    expected = sweep.run("otter", grid=COARSE)
    monkeypatch.setattr(private_names, lost, getattr(private_names, lost).replace("xarray.", "xarray.old_"))
    with pytest.raises(sweep.RunError, match="this version of xarray lacks"):
        sweep.run("otter", grid=COARSE, out="otter.nc")
    assert_same_cube(sweep.run("otter", grid=COARSE), expected)
    monkeypatch.setattr(private_names, lost, getattr(private_names, lost).replace("old_", ""))
    assert_same_cube(sweep.run("otter", grid=COARSE, out="otter.nc"), expected)


def test_without_the_count_of_dask_all_cores_are_used(monkeypatch):
    counted = private_names.usable_cores()
    monkeypatch.delattr("dask.system.CPU_COUNT")
    assert private_names.usable_cores() >= counted >= 1
