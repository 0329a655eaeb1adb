"""A table gives the same study however it was saved, or a message that names the cause."""

import csv
import io
from pathlib import Path

import openpyxl
import pytest

import sweep
from sweep.studies import examples
from tests.studies import plant

MATRIX = [["", "young", "old"], ["young", "0.1", "0"], ["old", "0.4", "0.625"]]
DISTANCES = [["plot", "dist"], ["é", "-1.5"], ["b", "NA"], ["c", "0.25"], ["d", "12"]]
CASES = [["name", "f", "sd"], ["Côte", "2.5", "1"], ["inland", "4", "0.125"]]
STACK = [
    ["name", "matrix", "to", "from", "value"],
    ["wet", "F", "young", "old", "2.5"],
    ["wet", "T", "old", "young", "0.25"],
    ["dry", "F", "young", "old", "1"],
]


def text(rows, end="\n", **dialect):
    file = io.StringIO()
    csv.writer(file, lineterminator=end, **dialect).writerows(rows)
    return file.getvalue()


def workbook(rows, sheets=1):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for page in [book.active, *(book.create_sheet("other") for _ in range(sheets - 1))]:
        for row in rows:
            page.append([float(cell) if cell[-1:].isdigit() else cell or None for cell in row])
    book.save(file)
    return file.getvalue()


FORMS = {
    "clean": text,
    "tabs": lambda rows: text(rows, delimiter="\t"),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "semicolons and decimal commas": lambda rows: text(rows, delimiter=";").replace(".", ","),
    "windows lines": lambda rows: text(rows, "\r\n"),
    "old mac lines": lambda rows: text(rows, "\r"),
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, "\r\n", delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-le"),
    "code page": lambda rows: text(rows).encode("cp1252"),
    "title": lambda rows: "Field data 2024\n\n" + text(rows),
    "padded title": lambda rows: text([["Field data", *[""] * (len(rows[0]) - 1)], *rows]),
    "empty rows": lambda rows: text([rows[0], [], rows[1], [""] * len(rows[0]), *rows[2:], []]),
    "spaces": lambda rows: text(rows).replace(",", " , "),
    "unicode minus": lambda rows: text(rows).replace("-", "−"),
    "capitals": lambda rows: text([[cell.upper() for cell in rows[0]], *rows[1:]]),
    "xlsx": workbook,
    "xlsx with a title": lambda rows: workbook([["Field data"], [], *rows]),
}


def save(contents):
    Path("table").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return {"file": "table"}


def matrix(contents, **options):
    return sweep.load(plant(transition=save(contents) | options)).document["model"]["transition"]


def distances(contents, **options):
    rule = {"kernel": "empirical", "geometry": "signed", "distances": save(contents) | options}
    return sweep.load(plant(dispersal=[rule])).document["model"]["dispersal"][0]["distances"]


def cases(contents):
    return sweep.load(plant(), grid={"site": {"cases": save(contents)}}).document["grid"]["site"]["cases"]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_kind_of_table_in_every_form(form):
    assert matrix(form(MATRIX)) == [[0.1, 0], [0.4, 0.625]]
    with pytest.warns(sweep.StudyWarning, match="dropped 1 missing of 4|Windows-1252") as caught:
        assert distances(form(DISTANCES), column="dist") == [-1.5, 0.25, 12]
    assert "dropped 1 missing of 4" in str(caught[-1].message)
    assert cases(form(CASES)) == [
        {"name": "Côte", "f": 2.5, "sd": 1},
        {"name": "inland", "f": 4, "sd": 0.125},
    ]
    stacked = sweep.load(plant(), grid={"year": {"stack": save(form(STACK))}})
    assert stacked.document["grid"]["year"]["stack"] == [
        {"name": "wet", "fecundity": [[0, 2.5], [0, 0]], "transition": [[0, 0], [0.25, 0]]},
        {"name": "dry", "fecundity": [[0, 1], [0, 0]], "transition": [[0, 0], [0, 0]]},
    ]


@pytest.mark.parametrize(
    "contents",
    [
        "0.1,0\n0.4,0.625",
        "young,old\n0.1,0\n0.4,0.625",
        "young,0.1,0\nold,0.4,0.625",
        '"","V1","V2"\n"1",0.1,0\n"2",0.4,0.625',
        '"young" "old"\n"young" 0.1 0\n"old" 0.4 0.625',
        "stage,old,young\nold,0.625,0.4\nyoung,0,0.1",
        ",old,young\nyoung,0,0.1\nold,0.625,0.4",
        "old,young\n0.625,0.4\n0,0.1",
        "old,young,stage\n0,0.1,young\n0.625,0.4,old",
        "old,young\n0,0.1,young\n0.625,0.4,old",
        ",young,old,notes\nyoung,0.1,0,checked\nold,0.4,0.625,",
    ],
)
def test_matrices_with_and_without_names(contents):
    assert matrix(contents) == [[0.1, 0], [0.4, 0.625]]


@pytest.mark.parametrize(
    "contents", ["1.5\n2\n", "dist\n1,5\n2\n", '"","x"\n"1",1.5\n"2",NA\n"3",2\n', '"x"\n"1" 1.5\n"2" 2\n']
)
def test_a_lone_column_needs_no_name(contents):
    assert distances(contents) == [1.5, 2]


@pytest.mark.parametrize(
    ("read", "contents", "message"),
    [
        (matrix, "0.1,0\n0.4\n", "line 2|square"),
        (matrix, "0.1,NA\n0.4,0.6\n", "line 1: an entry is empty or missing"),
        (matrix, "0.1,0\n40%,0.6\n", "line 2: '40%' is not a number"),
        (matrix, ",young,adult\nyoung,0.1,0\nadult,0.4,0.6", "are not the model's stages"),
        (matrix, ",young,old\nyoung,0.1,0\nold,0.4,0.6\nTotal,0.5,0.6", "row 'Total' has no column"),
        (matrix, ",young,old,sum\nyoung,0.1,0,0.1\nold,0.4,0.6,1", "column 'sum' has no row"),
        (matrix, "", "empty"),
        (matrix, workbook(MATRIX, sheets=2), "several sheets"),
        (matrix, workbook(MATRIX)[:500], "not a readable xlsx"),
        (distances, "a,b\n1.5,2\n2.5,3\n", "choose with `column` from a, b"),
        (distances, "plot,dist\n1,0.5m\n2,3m\n", "choose with `column`"),
        (distances, ">50\n1\n2\n", "'>50' at its top is no number"),
        (matrix, "0.1,0\nf,0.6\n", "model.adjust"),
        (distances, 'dist\n"1,234"\n2.5\n', "decimals or thousands"),
        (distances, "plot,dist\na,1\nb,2\nTotal,3\n", "summary row"),
        (cases, "name,f\nНура,1\n".encode("cp1251"), "neither UTF-8 nor Windows-1252"),
        (cases, "name,f\nCôte,1\n".encode() + b"\xeb,2", "line 3: this is neither UTF-8"),
        (cases, "name,f,sdd\na,1,2\n", "did you mean 'sd'"),
        (cases, "name,f\na,1\na,2\n", "occurs twice"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_ambiguous_and_broken_tables(read, contents, message):
    with pytest.raises(sweep.InputError, match=message):
        read(contents)


def test_a_column_of_remarks_among_cases():
    assert cases("name,f,remarks\n2016.0,1,wet\n") == [{"name": 2016, "f": 1, "remarks": "wet"}]


def test_a_misspelt_stage_in_a_stack_does_not_become_a_new_one():
    table = save(text([*STACK, ["dry", "T", "old", "yuong", "0.2"]]))
    with pytest.raises(sweep.InputError, match="'yuong' is only under one"):
        sweep.load({"model": {}, "grid": {"year": {"stack": table}}})


def test_options_settle_what_is_ambiguous():
    assert matrix(workbook(MATRIX, sheets=2), sheet="other") == [[0.1, 0], [0.4, 0.625]]
    assert distances("dist\n1,234\n2,500\n", decimal=",") == [1.234, 2.5]
    assert distances("длина\n1.5\n".encode("cp1251"), column="длина", encoding="cp1251") == [1.5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_study_files_in_any_encoding(encoding, end):
    written = examples.paths()["otter"].read_text(encoding="utf-8")
    Path("study.toml").write_bytes(written.replace("\n", end).encode(encoding))
    assert sweep.load("study.toml").document == sweep.load("otter").document
