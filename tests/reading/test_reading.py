import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import load

import cpcbook as cb
from cpcbook.reading import limits

pytestmark = pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")

FRAME = load("iris")
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def edited(number, line, lines=LINES):
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


@pytest.fixture
def read(tmp_path):
    def read(content, by="species", **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return cb.read_groups(path, by, **options)

    return read


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": FRAME.to_string(index=False),
    "spaces and tabs": CLEAN.replace(",", " \t ").replace(" \t 5", " 5"),
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "Excel's separator line": "sep=;\n" + EUROPEAN,
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "title": "Iris by species, 1935\n\nmeasured in cm\n" + CLEAN,
    "padded title": "species,,,,\n,,,,\n" + CLEAN,
    "title over spaces": "Iris flowers by species here\n" + CLEAN.replace(",", " "),
    "footnote with a comma": CLEAN + "Source: Fisher, 1936\n",
    "footnote under spaces": CLEAN.replace(",", " ") + "Source: Fisher\n",
    "NumPy's header": "# " + CLEAN.replace(",", " "),
    "notes on two lines": FRAME.assign(note="bent,\nbut whole").to_csv(index=False),
    "omitted last column": CLEAN.replace("petal_width", "petal_width,note"),
    "footnote": CLEAN + "\nSource: Anderson\n",
    "empty rows": "\n\n" + CLEAN.replace("\nvirginica", "\n,,,,\n\nvirginica") + "\n\n",
    "empty columns": "\n".join("," + line.replace(",", ",,", 1) + "," for line in LINES),
    "pasted tables": "\n".join([*LINES[:51], LINES[0], *LINES[51:]]),
    "questions and codes under the header": "\n".join(
        [LINES[0], "Which?,How long?,How wide?,And?,And?", "QID1,QID2,QID3,QID4,QID5", *LINES[1:]]
    ),
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "letter case": CLEAN.replace("species", "SPECIES").replace("setosa", " Setosa ", 3),
    "pandas' row numbers": FRAME.to_csv(),
    "row numbers saved twice": FRAME.rename_axis("Unnamed: 0").reset_index().to_csv(),
    "R's write.csv": FRAME.to_csv(quoting=2),
    "R's write.table": FRAME.to_csv(sep=" ", index_label=False, quoting=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form, read, iris):
    groups = read(FORMS[form])
    assert (groups.names, groups.variables) == (iris.names, iris.variables)
    np.testing.assert_array_equal(groups.covariances, iris.covariances)


@pytest.mark.parametrize(
    ("label", "page"), [("Adélie €", "cp1252"), ("щетинистый", "cp1251"), ("wspaniały", "cp1250")]
)
def test_windows_code_pages(label, page, read):
    groups = read(CLEAN.replace("setosa", label).encode(page))
    assert groups.names[0] == label
    assert "code page" in groups.notes[0]


@pytest.mark.parametrize(
    "word", ["", "NA", "n/a", "NaN", "#N/A", "#DIV/0!", "null", "None", ".", "-", "?", " na "]
)
def test_missing_values_are_dropped_and_counted(word, read):
    with pytest.warns(cb.DataWarning, match="Dropped 1 of 150 rows.*Rows dropped: 5"):
        groups = read(edited(5, f"setosa,4.6,{word},1.5,0.2"))
    assert groups.sizes.tolist() == [49, 50, 50]


def test_group_labels(read):
    coded = CLEAN.replace("setosa", "1.0", 9).replace("setosa", "1").replace("versicolor", "2")
    assert read(coded.replace("virginica", "None")).names == ("1", "2", "None")
    alleles = CLEAN.replace("setosa", "AA").replace("versicolor", "Aa").replace("virginica", "aa")
    assert read(alleles).names == ("AA", "Aa", "aa")


def test_thousands_separators_follow_the_other_columns(read):
    grams = 1000 + 7 * np.random.default_rng(0).permutation(150)
    for text, sign in (CLEAN, ","), (EUROPEAN, "."):
        separator = text[len("species")]
        cells = ["mass", *(f'"{g // 1000}{sign}{g % 1000:03}"' for g in grams)]
        groups = read("\n".join(map(separator.join, zip(text.splitlines(), cells))))
        np.testing.assert_array_equal(np.concatenate(groups.data)[:, -1], grams)


def test_unused_and_doubtful_columns_are_reported(read):
    frame = FRAME.assign(site="north", ID=np.arange(150) * 3)
    with pytest.warns(cb.DataWarning, match=r"Left out 'ID' \(an identifier\).*columns="):
        assert read(frame.to_csv()).left_out == ("unnamed column 1", "site", "ID")
    chosen = read(frame.to_csv(), columns=["PETAL_WIDTH", " sepal_width"])
    assert chosen.variables == ("petal_width", "sepal_width")
    with pytest.warns(cb.DataWarning, match="holds -999"):
        read(edited(5, "setosa,4.6,-999,1.5,0.2"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (edited(40, "setosa,4.4,3.O,1.3,0.2"), {}, "'sepal_width' has '3.O' in row 40"),
        ("Title\n\n" + edited(40, "setosa,4.4,3..0,1.3,0.2"), {}, "'3..0' in row 42"),
        (edited(9, "setosa;5;3.4;1,5;0,2", EUROPEAN.splitlines()), {}, "'3.4' in row 9"),
        (edited(9, "setosa,5,inf,1.5,0.2"), {}, r"'inf' in row 9.*missing=\['inf'"),
        (edited(9, "setosa\0,5,3.4,1.5,0.2"), {}, "Row 9 holds a NUL"),
        (edited(9, "setosa,5,3,4,1.5,0.2"), {}, "Row 9 has more values"),
        (CLEAN + "\n".join(LINES[1:]) + ",7", {}, "Row 301 has more values"),
        (edited(9, "setosa,5,3.4,1.5").replace(",", " "), {}, "Row 9 has fewer values"),
        (edited(9, '"setosa,5,3.4,1.5,0.2'), {}, "quotation mark in row 9"),
        (
            FRAME.assign(note=["ok", "DITTO"] * 75).to_csv().replace("DITTO", '"', 2),
            {},
            "row 3 makes the following rows part of one cell",
        ),
        (
            "g\ta\tb\n" + "x\t1,234\t2,345\nx\t1,567\t2,891\nx\t1,111\t2,222\n" * 9,
            {"by": "g"},
            "could mean 1234 or 1.234",
        ),
        (CLEAN, {"by": "kind"}, "no column 'kind'. The columns are 'species', 'sepal_length'"),
        (EUROPEAN, {"by": "kind"}, "The columns are 'species', 'sepal_length'"),
        (CLEAN, {"columns": ["a", "b"]}, "no column 'a'"),
        (CLEAN.replace("sepal_width", "petal_width"), {}, "twice"),
        (CLEAN, {"sheet": "one"}, "not a workbook"),
        ("", {}, "no table"),
        (LINES[0], {}, "no table"),
        (bytes(range(256)) * 9, {}, "not a text file"),
        (b"PK\x03\x04 broken", {}, "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as xlsx"),
    ],
    ids=lambda value: str(value)[-25:].encode().hex()[-8:],
)
def test_a_bad_file_names_the_cause(content, options, message, read):
    with pytest.raises(cb.InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("kind", "limit"),
    [("bytes", 999), ("rows", 149), ("columns", 4), ("variables", 3), ("groups", 2)],
)
def test_limits(kind, limit, read, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, kind, limit)
    with pytest.raises(cb.InputError, match=f"limit of {limit} {kind}"):
        read(CLEAN)


def test_workbooks(tmp_path, iris):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"about": ["notes"]}).to_excel(writer, sheet_name="Read me")
        FRAME.to_excel(writer, sheet_name="All", startrow=2, startcol=1)
        FRAME[50:].to_excel(writer, sheet_name="2024", index=False)
    np.testing.assert_array_equal(cb.read_groups(path, "species").covariances, iris.covariances)
    assert cb.read_groups(path, "species", sheet="2024").names == iris.names[1:]
    with pytest.raises(cb.InputError, match="The sheets are 'Read me', 'All', '2024'"):
        cb.read_groups(path, "species", sheet="other")
    workbook = openpyxl.load_workbook(path)
    workbook["All"]["A1"], workbook["All"]["D10"] = "A title", "5.x"
    workbook.save(path)
    with pytest.raises(cb.InputError, match=r"'5\.x' in row 10"):
        cb.read_groups(path, "species")


@pytest.mark.parametrize("separator", [";", "\t", ","])
def test_three_decimals_beside_text_cells_stay_decimals(separator, read, tmp_path):
    frame = pd.DataFrame({"species": list("aaabbbb"), "note": "plots 1,2"})
    frame["x"] = [1.125, 2.375, 3.125, 1.625, 2.125, 4.875, "NA"]
    frame["y"] = [2.125, 1.625, 4.375, 2.625, 1.125, 4.125, 1.375]
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    text = frame.to_csv(sep=separator, index=False)
    for groups in read(text), cb.read_groups(tmp_path / "book.xlsx", "species"):
        assert groups.data[0][0].tolist() == [1.125, 2.125]


def test_numeric_headers_under_a_title_and_above_a_label_that_repeats_the_name(read):
    rows = [line.replace("setosa", "Species") for line in LINES[1:]]
    text = "\n".join(["Iris,data,by,species,in,the,field", "species,400,500,600,700", *rows])
    groups = read(text.replace(",", " "))
    assert groups.variables == ("400", "500", "600", "700") and groups.sizes.sum() == 150


def test_a_codebook_sheet_is_passed_over(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        pd.DataFrame({"column": FRAME.columns, "meaning": "text"}).to_excel(
            writer, sheet_name="Codes"
        )
        FRAME.to_excel(writer, sheet_name="Data")
    assert cb.read_groups(path, "species").sizes.sum() == 150
