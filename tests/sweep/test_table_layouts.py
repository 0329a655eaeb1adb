"""Comments, parts of tables, rewritten names and the layouts of stacks."""

import gzip
import io
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest

import sweep

LAPLACE = [{"on": "fecundity", "kernel": "laplace", "scale": 1}]
PROJECTION = [[0, 0, 6], [0.3, 0.4, 0], [0, 0.3, 0.7]]


def save(contents, **options):
    Path("table").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return {"file": "table"} | options


def speed(contents, **options):
    rule = {"kernel": "empirical", "geometry": "line", "distances": save(contents, **options)}
    return float(
        sweep.run({"model": {"fecundity": [[2]], "transition": [[0]], "dispersal": [rule]}})["c_star"]
    )


def projection(reference, **model):
    study = {"model": {"projection": reference, "births": {"to": "seed"}, "dispersal": LAPLACE} | model}
    return sweep.load(study).document["model"]["projection"]


def stack(contents, **model):
    return sweep.run({"grid": {"site": {"stack": save(contents)}}, "model": {"dispersal": LAPLACE} | model})


def rewritten(workbook, old, new):
    """A workbook with other XML in its sheets."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def test_a_row_that_is_commented_out():
    with pytest.warns(sweep.StudyWarning, match="line 4 is left out"):
        found = speed("trap;distance\n1;0,4\n2;1,9\n#3;6,3\n4;2,4\n", column="distance")
    assert found == pytest.approx(1.90170784)


@pytest.mark.parametrize(
    "contents",
    [
        "trap,distance\n1,0.4\n2,1.9\n# 3,6.3\n4,2.4\n",
        "# a; b\n" * 9 + 'trap,distance\n#lost, "one\n1,0.4\n2,1.9\n4,2.4\n#end',
        "trap,distance\n#number,metres\n1,0.4\n2,1.9\n4,2.4\n",
        "```csv\ndistance,trap\n0.4,1\n1.9,2\n2.4,4\n```\n",
        "distance,trap\n0.4,1\n1.9,2\n2.4,4\n\nSource: our traps\n",
        "#trap,distance\n1,0.4\n2,1.9\n4,2.4\n",
        "#,distance\n1,0.4\n2,1.9\n4,2.4\n",
        "# distance trap\n0.4 1\n1.9 2\n2.4 4\n",
        "trap,distance\n#N/A,0.4\n2,1.9\n4,2.4\n",
        ",trap,distance\n,1,0.4\n,2,1.9\n,# 3,6.3\n,4,2.4\n",
        "distance,trap\n0.4,#1\n1.9,#2\n2.4,#4\n",
        workbook([["trap", "distance"], [1, 0.4], [2, 1.9], ["#3", 6.3], [4, 2.4]]),
    ],
    ids=range(12),
)
def test_what_is_a_comment(contents):
    assert speed(contents, column="distance") == pytest.approx(1.90170784)


@pytest.mark.parametrize(
    "where",
    [{"species": "a"}, {"Species": "A"}, {"year": [2019, 2020]}, {"alive": True, "species": ["a", "b"]}],
)
def test_some_rows(where):
    table = "Seeds\nspecies,year,alive,metres\na,2019,TRUE,1\na,2020.0,TRUE,2\nb,2021,FALSE,30\n"
    assert speed(table, column="metres", where=where) == pytest.approx(1.66362735)


def test_rows_that_are_not_there_or_spelt_otherwise():
    table = "species,metres\noak,1\noak,2\nOak,30\n"
    with pytest.warns(sweep.StudyWarning, match="leaves out 'Oak'"):
        assert speed(table, where={"species": "oak"}) == pytest.approx(1.66362735)
    for where, message in [
        ({"species": "oaks"}, "did you mean"),
        ({"specis": "oak"}, "unknown column 'specis'"),
        ({"species": "oak", "metres": 30}, "no row meets all"),
        ({"species": []}, "must be text in quotes"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            speed(table, column="metres", where=where)


def test_one_matrix_of_several():
    rows = "{0},seed,0,0,{1}\n{0},small,0.3,0.4,0\n{0},large,0,0.3,0.7\n"
    table = "year,stage,seed,small,large\n" + rows.format(2019, 9) + rows.format(2020, 6)
    assert projection(save(table, where={"year": 2020})) == PROJECTION


@pytest.mark.parametrize("block", ["A2:D5", "$a$2:$d$5", "D5:A2", "Sheet!A2:D5"])
def test_part_of_a_sheet(block):
    rows = [["My matrix"], ["to/from", "seed", "b", "c", None, "start"]]
    rows += [[name, *row, None, 10] for name, row in zip(["seed", "b", "c"], PROJECTION, strict=True)]
    rows += [["year", "=B3*2"]]
    unknown_extension = b'<extLst><ext uri="{0}"/></extLst></worksheet>'
    text = "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    for contents in (rewritten(workbook(rows), b"</worksheet>", unknown_extension), text, "sep=,\n" + text):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert projection(save(contents, range=block)) == PROJECTION
        assert [str(one.message) for one in caught] == []


@pytest.mark.parametrize(
    ("block", "message"), [("A2-D5", "two corners"), ("A0:B2", "two corners"), ("H:K", "empty")]
)
def test_a_faulty_range(block, message):
    with pytest.raises(sweep.InputError, match=message):
        projection(save("1,2\n3,4\n", range=block))


@pytest.mark.parametrize(
    ("side", "top"),
    [
        ("seed,<5 cm,>5 cm", "seed,X.5.cm,X.5.cm.1"),
        ("seed,1-2,1.2", "seed,X1.2,X1.2.1"),
        ("seed,plant,plant", "seed,plant,plant"),
        ("seed,plant,plant", "seed,plant,plant.1"),
        ("seed,plant,plant", "seed,plant...3,plant...4"),
    ],
)
def test_names_that_r_rewrites_or_that_repeat(side, top):
    rows = [",".join([name, *map(str, row)]) for name, row in zip(side.split(","), PROJECTION, strict=True)]
    assert projection(save("\n".join(["," + top, *rows]))) == PROJECTION


def test_rewritten_names_still_follow_the_stages():
    table = save(",seed,X.5.cm,X.5.cm.1\nseed,0,0,6\n<5 cm,0.3,0.4,0\n>5 cm,0,0.3,0.7\n")
    assert projection(table, stages=[">5 cm", "<5 cm", "seed"]) == [row[::-1] for row in PROJECTION[::-1]]
    assert projection(save(",seed,>5,<5\nseed,0,6,0\n<5,0.3,0,0.4\n>5,0,0.7,0.3\n")) == PROJECTION


@pytest.mark.parametrize(
    "table",
    [
        "site,a11,a12,a21,a22\nnorth,0,2,0.5,0.5\nsouth,0,3,0.5,0.5\n",
        '"","site","A21","A12","A22"\n"1","north",0.5,2,0.5\n"2","south",0.5,3,0.5\n',
        "Sites\na_1_2;a.2.1;A[2,2];name\n2;0,5;0,5;north\n3;0,5;0,5;south\n",
        "site,to,from,value\n"
        + "{0},1,2,{1}\n{0},2,1,.5\n{0},2,2,.5\n".format("north", 2)
        + "south,1,2,3\nsouth,2,1,.5\nsouth,2,2,.5\n",
    ],
)
def test_layouts_of_a_stack(table):
    cube = stack(table, births={"from": "2", "to": "1"})
    assert cube["lambda_"].sel(site=["north", "south"]).values == pytest.approx([1.280776406, 1.5])


def test_a_row_of_a_stack_sets_parameters_and_is_described():
    table = save("alpha,site,a12,a21,a22,year\n1,north,3,0.5,0.5,2019\n2,south,3,0.5,0.5,2020\n")
    model = {"births": {"to": "1"}, "dispersal": [LAPLACE[0] | {"scale": "alpha"}]}
    cube = sweep.run({"parameters": {"alpha": 9}, "grid": {"site": {"stack": table}}, "model": model})
    assert cube["c_star"].sel(site="south") == pytest.approx(2 * float(cube["c_star"].sel(site="north")))
    assert cube["year"].values.tolist() == [2019, 2020]


def test_listed_members_with_names_alike_are_pointed_out():
    members = [{"name": name, "projection": [[1, 2], [0.5, 0]]} for name in ("Wet year", "wet year")]
    with pytest.warns(sweep.StudyWarning, match="'Wet year' and 'wet year' differ only in case"):
        sweep.load({"grid": {"year": {"stack": members}}, "model": {"births": {"to": "1"}}})


def test_births_and_survival_in_one_row():
    assert stack("site,f12,u21,u22\n2019,3,0.5,0.5\n")["lambda_"].sel(site=2019) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("site,a11,a110\nn,1,2\n", "as in a1_10"),
        ("site,a00,a01\nn,1,2\n", "count both from 1"),
        ("site,a12,a21,s22\nn,1,1,1\n", "'s22' is no entry"),
        ("site,a12,A1.2\nn,1,2\n", "two columns"),
        ("site,a12,a21\nn,1,1\nN,2,1\n", "'n' occurs twice"),
        ("name,matrix,to,from,value\nwet,A,1,1,2\nWet,A,1,1,3\n", "more than case and spacing"),
    ],
)
def test_a_faulty_stack(table, message):
    with pytest.raises(sweep.InputError, match=message):
        stack(table, births={"to": "1"})


SPLIT = "name,matrix,to,from,value\nWet year,F,a,b,10.1\n{0},T,b,a,0.24\n{0},T,b,b,0.5\n"


@pytest.mark.parametrize("spelling", ["wet year", "Wet  year", "WETYEAR", "wet_year", "Wet\xa0year"])
def test_two_spellings_are_one_member(spelling):
    with pytest.warns(sweep.StudyWarning, match="are one member"):
        cube = stack(SPLIT.format(spelling))
    assert cube["site"].values.tolist() == ["Wet year"]
    assert cube["lambda_"].item() == pytest.approx(1.82686398)


def test_members_without_births_or_survival_are_pointed_out():
    with pytest.warns(sweep.StudyWarning) as caught:
        stack(SPLIT.format("Wet yaer"))
        stack("site,a12,a21\nnorth,0,0.5\nsouth,2,0.5\n", births={"to": "1"})
    messages = " ".join(str(one.message) for one in caught)
    for expected in ("no births in Wet yaer;", "no survival in Wet year;", "no births in north;"):
        assert expected in messages


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("A.rda", gzip.compress(b"RDX3\nX\n"), "R's own data files.*write.csv"),
        ("A.RData", b"BZh91AY&SY\xff", "R's own data files"),
        ("A", b"RDX3\nX\n\0", "R's own data files"),
        ("A.csv.gz", gzip.compress(b"1,2"), "compressed"),
    ],
    ids=range(4),
)
def test_a_file_that_is_no_table(name, contents, message):
    Path(name).write_bytes(contents)
    with pytest.raises(sweep.InputError, match=message):
        projection({"file": name})


@pytest.mark.parametrize("path", [r"C:\Users\me\A.csv", r"data\A.csv", r"data\table.csv"])
def test_a_windows_path_in_double_quotes(path):
    Path("study.toml").write_text(f'[model]\nprojection = {{ file = "{path}" }}\n')
    with pytest.raises(sweep.InputError, match="Windows path with forward slashes"):
        sweep.load("study.toml")
