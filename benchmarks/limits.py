"""Input past each limit must be refused within about 3 s and 1 GB.

    python -m benchmarks.limits [WORD ...]

Runs `sweep check` on each input, or on those with a WORD in their name, under `ulimit`. Needs Linux.
The exit status is 1 if any is accepted, fails otherwise, or takes more.
"""

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from itertools import chain, repeat
from pathlib import Path

import openpyxl

from sweep import limits

_CPU_SECONDS = 3.5
_RESIDENT_BYTES = 10**9
# These stop a runaway. The libraries alone reserve much address space that they never touch.
_ULIMIT = "ulimit -v 2000000; ulimit -t 30"

_ONE_STAGE = "[model]\nfecundity = [[2]]\ntransition = [[0]]\n"
_RULE = '[[model.dispersal]]\nkernel = "laplace"\nscale = 1\n'
_DISTANCES = (
    _ONE_STAGE
    + '[[model.dispersal]]\nkernel = "empirical"\ngeometry = "line"\ndistances = { file = "table" }\n'
)
_MATRIX = '[model]\nprojection = { file = "table" }\nbirths = { to = "1" }\n'
_STACK = '[grid]\nyear = { stack = { file = "table" } }\n[model]\nbirths = { to = "1" }\n'
_AGES = '[model.ages]\nlifespan = 9\nfecundity = 2\nsurvival = { file = "table" }\n'
_DRAWS = '[parameters]\np = 1\n[grid]\ndraw = { draws = { file = "table" } }\n' + _ONE_STAGE
_PAST_STAGES = limits.STAGES + 1

Files = tuple[str, str | bytes | int]  # the study, and the table that it reads or its size


def _lines(pattern: str, count: int) -> str:
    return "".join(pattern.format(k) for k in range(1, count + 1))


def _grid(axis: str, count: int, fecundity: str = "p1") -> Files:
    parameters, axes = _lines("p{} = 1\n", count), _lines(f"p{{}} = {{{{ {axis} }}}}\n", count)
    model = _ONE_STAGE.replace("[[2]]", f'[["{fecundity}"]]')
    return f"[parameters]\n{parameters}[grid]\n{axes}{model}{_RULE}", ""


def _sample(count: int, parameters: int) -> Files:
    laws = _lines('p{} = {{ distribution = "uniform", low = 0, high = 1 }}\n', parameters)
    axis = f'[grid.draw]\nsample = "random"\nnum = {count}\n[grid.draw.parameters]\n{laws}'
    return "[parameters]\n" + _lines("p{} = 1\n", parameters) + axis + _ONE_STAGE, ""


def _formula(source: str) -> Files:
    return _ONE_STAGE + f'survival_scale = "{source}"\n', ""


def _workbook(rows: Iterable[bytes], last_cell: str = "A1") -> bytes:
    """A workbook whose one sheet holds this XML."""
    empty, file = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    sheet = "xl/worksheets/sheet1.xml"
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, 1) as target:
        for name in set(source.namelist()) - {sheet}:
            target.writestr(name, source.read(name))
        start = source.read(sheet).partition(b"<sheetData")[0].replace(b"A1:A1", f"A1:{last_cell}".encode())
        with target.open(sheet, "w") as xml:
            xml.writelines(chain([start, b"<sheetData>"], rows, [b"</sheetData></worksheet>"]))
    return file.getvalue()


def _sheet_row(cells: int) -> bytes:
    return b"<row>" + b'<c t="n"><v>0.5</v></c>' * cells + b"</row>"


INPUTS: dict[str, Callable[[], Files]] = {
    "stages in a CSV": lambda: (_MATRIX, ("0.001," * limits.STAGES + "0\n") * _PAST_STAGES),
    "stages in a sheet": lambda: (
        _MATRIX,
        _workbook(repeat(_sheet_row(_PAST_STAGES), _PAST_STAGES), "BXY2001"),
    ),
    "stages in the study": lambda: (
        "[model]\nprojection = [" + f"[{'0.1,' * _PAST_STAGES}]," * _PAST_STAGES + "]",
        "",
    ),
    "stages in a stack": lambda: (_STACK, "name,to,from,value\n" + _lines("a,{0},{0},1\n", _PAST_STAGES)),
    "stages of a mesh": lambda: (
        '[model.integral]\nlower = 0\nupper = 1\nmesh = 100000\nsurvival = 0.5\ngrowth = "dunif(next_size)"\n'
        'fecundity = 1\noffspring = "dunif(next_size)"\n',
        "",
    ),
    "rows of a matrix": lambda: (_MATRIX, "0.1,0.2\n" * 4_000_000),
    "ages in a CSV": lambda: (_AGES, "0.5\n" * 9_000_000),
    "ages in the study": lambda: (
        f"[model.ages]\nlifespan = 9\nfecundity = 2\nsurvival = [{'0.5,' * 4_000_000}]",
        "",
    ),
    "axes": lambda: _grid("start = 1, stop = 2, num = 2", limits.AXES + 1),
    "values on an axis": lambda: _grid("start = 1, stop = 2, step = 1e-7", 1),
    "values on a log axis": lambda: _grid("start = 1, stop = 2, num = 10000001, log = true", 1),
    "cells of four log axes": lambda: _grid("start = 1, stop = 2, num = 10000000, log = true", 4),
    "cells, none valid": lambda: _grid("start = 1, stop = 2, num = 10000", 3, "-p1 * p2 * p3"),
    "cells of log axes, none valid": lambda: _grid(
        "start = 1, stop = 2, num = 1000000, log = true", 2, "-p1 * p2"
    ),
    "parameters": lambda: ("[parameters]\n" + _lines("p{} = 1\n", 1_500_000) + _ONE_STAGE, ""),
    "dispersal rules": lambda: (_ONE_STAGE + _RULE * 400_000, ""),
    "characters in an expression": lambda: _formula("1+" * 9_000_000 + "1"),
    "levels in an expression": lambda: _formula("1+" * 900 + "1"),
    "levels of a dotted key": lambda: ("a." * 40_000 + "a = 1\n", ""),
    "levels of a quoted key": lambda: ("[" + '"a" . ' * 3_000_000 + "a]\n", ""),
    "levels of brackets": lambda: ("a = " + "[" * 19_000_000, ""),
    "bytes in a study file": lambda: (" " * (limits.STUDY_BYTES + 1), ""),
    "bytes in a table": lambda: (_DISTANCES, b"1" * (limits.TABLE_BYTES + 1)),
    "bytes in a workbook": lambda: (_DISTANCES, _workbook(repeat(b" " * 10**6, 501))),
    "cells in a column": lambda: (_DISTANCES, "12.34567\n" * (limits.TABLE_CELLS + 1)),
    "cells in quotes": lambda: (_DISTANCES, '"é","1.5"\r\n'.encode() * (limits.TABLE_CELLS // 2 + 1)),
    "cells between spaces": lambda: (_DISTANCES, "1.5  2.5\n" * (limits.TABLE_CELLS // 2 + 1)),
    "cells in one line": lambda: (_DISTANCES, "1.5," * (2 * limits.TABLE_CELLS)),
    "cells in a sheet": lambda: (_DISTANCES, _workbook(repeat(_sheet_row(100), 100_001))),
    "cells far right in a sheet": lambda: (
        _DISTANCES,
        _workbook(f'<row><c r="XFD{k}"><v>1</v></c></row>'.encode() for k in range(1, 1000)),
    ),
    "rows in a sheet": lambda: (_DISTANCES, _workbook([b'<row r="2000000000"><c><v>1</v></c></row>'])),
    "characters in a cell": lambda: (_DISTANCES, "1\n" + "x" * 90_000_000),
    "characters in a number": lambda: (_DISTANCES, "1\n" + "1" * 60_000),
    "characters in what is no number": lambda: (_DISTANCES, "1\n" + "1" * 60_000 + "m"),
    "bytes in draws": lambda: (_DRAWS, limits.DRAWS_BYTES + 1),
    "rows of draws": lambda: (_DRAWS, "lp__,p\n" + "-1.5,0.25\n" * (3 * limits.AXIS_LENGTH)),
    "cells of one long axis, none valid": lambda: _grid(
        "start = 1, stop = 2, num = 10000000, log = true", 1, "-p1"
    ),
    "numbers in a sample": lambda: _sample(limits.AXIS_LENGTH, 11),
    "numbers in a stack": lambda: (_STACK, "name,a1_1,a2000_2000\n" + _lines("m{},1,1\n", 30)),
}


def write(files: Files, folder: Path) -> None:
    for name, contents in zip(("study.toml", "table"), files, strict=True):
        with (folder / name).open("wb") as file:
            if isinstance(contents, int):
                file.truncate(contents)
            else:
                file.write(contents if isinstance(contents, bytes) else contents.encode())


def _try(files: Files) -> tuple[int, float, int, str]:
    """The exit status, CPU seconds, peak bytes and last message of `sweep check`."""
    with tempfile.TemporaryDirectory() as folder:
        write(files, Path(folder))
        # A small process in between measures it, as a child inherits its parent's peak of memory.
        measure = "import os, sys; _, s, u = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0);"
        measure += " print(os.waitstatus_to_exitcode(s), u.ru_utime + u.ru_stime, u.ru_maxrss)"
        command = [
            sys.executable,
            "-c",
            measure,
            sys.executable,
            "-m",
            "sweep",
            "check",
            f"{folder}/study.toml",
        ]
        done = subprocess.run(
            ["sh", "-c", f'{_ULIMIT}; exec "$@"', "sh", *command],
            capture_output=True,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            check=True,
        )
    status, seconds, kibibytes = done.stdout.splitlines()[-1].split()
    message = done.stderr.strip().rpartition("\n")[2].replace(folder + "/", "")
    return int(status), float(seconds), 1024 * int(kibibytes), message


def main(words: list[str]) -> int:
    failures = 0
    for name, make in INPUTS.items():
        if words and not any(word in name for word in words):
            continue
        status, seconds, peak, message = _try(make())
        refused = status == 2 and seconds <= _CPU_SECONDS and peak <= _RESIDENT_BYTES
        failures += not refused
        verdict = "ok" if refused else f"FAILED, status {status}"
        print(f"{name:32} {seconds:5.1f} s {peak / 1e6:5.0f} MB  {verdict}  {message[:120]}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
