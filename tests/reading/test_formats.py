import contextlib
import gzip
import io
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from odf import opendocument, table
from support import load

import cpcbook as cb
from cpcbook.reading import limits

pytestmark = pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
FRAME = load("iris")


def rows_of(frame):
    return [list(frame.columns), *frame.to_numpy().tolist()]


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows_of(frame)):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(path)


def write_xlsb(frame, path, merged=()):
    """The fewest records of [MS-XLSB] that make a workbook."""

    def record(kind, data=b""):
        head = b""
        for number in kind, len(data):
            head += bytes([number] if number < 128 else [number & 127 | 128, number >> 7])
        return head + data

    def text(value):
        encoded = value.encode("utf-16-le")
        return struct.pack("<I", len(encoded) // 2) + encoded

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(frame), 0, frame.shape[1] - 1))
    sheet += record(145)
    for i, row in enumerate(rows_of(frame)):
        sheet += record(0, struct.pack("<I", i) + bytes(13))
        for j, cell in enumerate(row):
            kind, value = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            sheet += record(kind, struct.pack("<II", j, 0) + value)
    sheet += record(146) + b"".join(record(176, struct.pack("<4I", *m)) for m in merged)
    bundle = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("data"))
    link = '<Relationship Id="rId1" Type="x/worksheet" Target="worksheets/sheet1.bin"/>'
    root = '<Relationship Id="rId1" Type="x/officeDocument" Target="xl/workbook.bin"/>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        archive.writestr("xl/workbook.bin", record(143) + bundle + record(144) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(130))


def for_r(frame):
    return (
        frame.astype({frame.columns[0]: object})
        .astype({frame.columns[0]: "category"})
        .set_axis(pd.RangeIndex(1, len(frame) + 1))
    )


def as_text(sep, decimal, encoding):
    return lambda frame, path: frame.to_csv(
        path, sep=sep, decimal=decimal, encoding=encoding, index=False
    )


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "xls": write_xls,
    "xlsb": write_xlsb,
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "rds": lambda frame, path: rdata.write_rds(path, for_r(frame)),
    "rda": lambda frame, path: rdata.write_rda(path, {"n": 1, "flowers": for_r(frame)}),
    "csv": as_text(",", ".", "utf-8"),
    "ssv": as_text(";", ",", "utf-8-sig"),
    "tsv": as_text("\t", ",", "utf-16"),
    "txt": as_text(" ", ".", "utf-8"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_iris(kind, tmp_path, iris):
    WRITERS[kind](FRAME, path := tmp_path / f"data.{kind}")
    groups = cb.read_groups(path.rename(tmp_path / "no extension"), "species")
    assert (groups.names, groups.variables) == (iris.names, iris.variables)
    np.testing.assert_array_equal(groups.covariances, iris.covariances)


@seeded
@given(
    kind=st.sampled_from(list(WRITERS)),
    labels=st.lists(
        st.text("abéЖ中 ,;'\"<&$", min_size=1, max_size=6).map(
            lambda text: f"g{' '.join(text.split())}x"
        ),
        min_size=2,
        max_size=4,
        unique=True,
    ),
    p=st.integers(2, 5),
    power=st.integers(-3, 6),
    digits=st.sampled_from([1, 2, 4, 9]),
    seed=st.integers(0, 2**32),
)
def test_any_table_reads_back_the_same(kind, labels, p, power, digits, seed, tmp_path):
    rng = np.random.default_rng(seed)
    values = (rng.normal(size=(15 * len(labels), p)) * 30 * 10.0**power).round(
        max(0, -power) + digits
    )
    frame = pd.DataFrame(values).add_prefix("x")
    frame.insert(0, "group", rng.permutation(np.repeat(labels, 15)))
    WRITERS[kind](frame, path := tmp_path / f"data.{kind}")
    found, expected = cb.read_groups(path, "group"), cb.Groups.from_frame(frame, "group")
    assert (found.names, found.variables) == (expected.names, expected.variables)
    np.testing.assert_allclose(found.data, expected.data, rtol=1e-13)


@settings(seeded, max_examples=40)
@given(
    kind=st.sampled_from(list(WRITERS)),
    code=st.sampled_from([0, -9, 999, -99.5]),
    by_column=st.booleans(),
    gaps=st.sets(st.tuples(st.integers(0, 29), st.integers(1, 4)), max_size=4),
)
def test_a_missing_value_code_is_recognised_in_any_format(kind, code, by_column, gaps, tmp_path):
    frame = FRAME[50::3].reset_index(drop=True)
    expected = frame.drop([row for row, _ in gaps]).iloc[:, 1:]
    for row, column in gaps:
        frame.iloc[row, column] = code
    WRITERS[kind](frame, path := tmp_path / f"data.{kind}")
    missing = [f"{frame.columns[j]}={code}" for _, j in gaps] if by_column else code
    groups = cb.read_groups(path, "species", missing=missing)
    np.testing.assert_array_equal(np.vstack(groups.data), expected)


@settings(seeded, max_examples=30)
@given(
    kind=st.sampled_from(["xlsx", "ods", "xls", "xlsb", "csv", "ssv", "tsv", "txt"]),
    order=st.permutations(range(5)),
)
def test_a_table_without_a_header_is_read_by_its_column_numbers(kind, order, tmp_path):
    frame = FRAME.iloc[::5, order]
    first = frame.iloc[0]
    if kind in ("ssv", "tsv"):
        first = first.map(lambda cell: str(cell).replace(".", ","))
    WRITERS[kind](frame[1:].set_axis(first, axis=1), path := tmp_path / f"data.{kind}")
    groups = cb.read_groups(path, order.index(0) + 1, header_row=0)
    np.testing.assert_array_equal(np.vstack(groups.data), frame.drop(columns="species"))
    with pytest.raises(cb.InputError, match="no header"):
        cb.read_groups(path, "setosa")


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("labels", [["01", "1", "1.10", "1.1", "2"], ["ab", "Ab", "AB", "c", "d"]])
def test_clusters_are_text_and_letter_case_counts(kind, labels, tmp_path):
    frame = FRAME[50::2].assign(dam=np.tile([*labels, *[labels[0]] * 20], 2))
    frame = frame.astype({"dam": object})
    WRITERS[kind](frame, path := tmp_path / f"data.{kind}")
    assert np.concatenate(cb.read_groups(path, "species", cluster="dam").clusters).tolist() == list(
        frame["dam"]
    )


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    for kind, write in WRITERS.items():
        write(FRAME[::5], folder / f"data.{kind}")
    return {kind: (folder / f"data.{kind}").read_bytes() for kind in WRITERS}


def read_or_refuse(content, path):
    path.write_bytes(content)
    with contextlib.suppress(cb.InputError):
        assert isinstance(cb.read_groups(path, "species"), cb.Groups)


@settings(seeded, max_examples=250)
@given(
    kind=st.sampled_from(list(WRITERS)),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=9)), max_size=4
    ),
)
def test_a_damaged_file_is_read_or_refused(kind, edits, whole_files, tmp_path):
    content = bytearray(whole_files[kind])
    for share, length, new in edits:
        place = int(share * len(content))
        content[place : place + length] = new
    read_or_refuse(bytes(content), tmp_path / "data")


PIECES = [
    "species",
    "x",
    ",",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\n",
    "\r",
    '"',
    "1",
    "2.5",
    "-",
    "e999",
    "NA",
    "inf",
    "Mean",
    "#",
]


@settings(seeded, max_examples=300)
@given(
    st.binary(max_size=200)
    | st.lists(st.sampled_from(PIECES), max_size=90).map(
        lambda p: ("species," * (len(p) % 2) + "".join(p)).encode()
    )
)
def test_any_bytes_are_read_or_refused(tmp_path, content):
    read_or_refuse(content, tmp_path / "data")


@pytest.mark.parametrize("kind", ["xlsx", "ods", "xls", "xlsb", "sav", "dta", "rds"])
@pytest.mark.parametrize(("what", "limit"), [("rows", 149), ("columns", 4), ("cells", 600)])
def test_the_limits_hold_in_every_format(kind, what, limit, tmp_path, monkeypatch):
    WRITERS[kind](FRAME, path := tmp_path / f"data.{kind}")
    monkeypatch.setitem(limits.LIMITS, what, limit)
    with pytest.raises(cb.InputError, match=f"limit of {limit} {what}"):
        cb.read_groups(path, "species")


def test_a_distant_cell_and_a_huge_compressed_file_are_refused_before_they_are_loaded(
    tmp_path, monkeypatch
):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["BXA1000000"] = "species", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(cb.InputError, match="limit of 50,000,000 cells"):
        cb.read_groups(tmp_path / "far.xlsx", "species")
    monkeypatch.setitem(limits.LIMITS, "bytes", 10**5)
    (tmp_path / "giant.rds").write_bytes(gzip.compress(b"X\n" + bytes(10**6)))
    with pytest.raises(cb.InputError, match="limit of 100,000 bytes"):
        cb.read_groups(tmp_path / "giant.rds", "species")


@pytest.mark.parametrize("kind", ["xlsx", "ods", "xlsb"])
def test_a_merged_label_fills_its_rows(kind, tmp_path):
    path = tmp_path / f"data.{kind}"
    once = FRAME.assign(species=FRAME["species"].mask(FRAME["species"].duplicated(), ""))
    if kind == "xlsb":
        write_xlsb(once, path, [(first, first + 49, 0, 0) for first in (1, 51, 101)])
    elif kind == "xlsx":
        FRAME.set_index(["species", FRAME.index]).to_excel(path)  # pandas merges repeated labels
    else:
        WRITERS[kind](once, path)
        document = opendocument.load(path)
        for row in document.getElementsByType(table.TableRow)[1::50]:
            row.firstChild.setAttribute("numberrowsspanned", 50)
        document.save(path)
    assert cb.read_groups(path, "species").sizes.tolist() == [50, 50, 50]


def test_visible_sheets_come_first_and_faults_of_workbooks_are_explained(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        FRAME[:100].to_excel(writer, sheet_name="Old", index=False)
        FRAME.assign(area="=B2*C2").to_excel(writer, sheet_name="Current", index=False)
        writer.book["Old"].sheet_state = "hidden"
    assert len(cb.read_groups(path, "species").names) == 3
    assert len(cb.read_groups(path, "species", sheet="Old").names) == 2
    with pytest.raises(cb.InputError, match=r"Formulas without stored values.*recalculate"):
        cb.read_groups(path, "species", columns=["area", "sepal_length"])
    with pd.ExcelWriter(path) as writer:
        for name, part in FRAME.groupby("species"):
            part.iloc[:, 1:].to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(cb.InputError, match=r"'setosa', 'versicolor', 'virginica'.*stack"):
        cb.read_groups(path, "species")


def test_an_xls_file_that_holds_a_zipped_theme_is_no_zip_file(tmp_path):
    write_xls(FRAME, path := tmp_path / "data.xls")
    with zipfile.ZipFile(path, "a") as theme:
        theme.writestr("theme/theme/theme1.xml", "<theme/>")
    path.write_bytes(path.read_bytes().ljust(path.stat().st_size // 512 * 512 + 512, b"\0"))
    assert zipfile.is_zipfile(path) and cb.read_groups(path, "species").sizes.sum() == 150


def test_a_broken_style_sheet_does_not_matter(tmp_path):
    FRAME.to_excel(whole := io.BytesIO(), index=False)
    with zipfile.ZipFile(whole) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</fills>", b"<fill/></fills>"))
    assert cb.read_groups(tmp_path / "b.xlsx", "species").sizes.sum() == 150


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_name_groups_and_factors_but_leave_scales_numeric(write, tmp_path):
    rng = np.random.default_rng(0)
    frame = FRAME.assign(
        species=np.repeat([1, 2, 3], 50), site=rng.integers(1, 4, 150), mood=rng.integers(1, 4, 150)
    )
    words = {1: "low", 2: "middle", 3: "high"}
    write(
        frame,
        str(tmp_path / "f"),
        variable_value_labels=dict.fromkeys(["species", "site", "mood"], words),
    )
    groups = cb.read_groups(tmp_path / "f", "species", covariates=["site"])
    assert groups.names == ("low", "middle", "high") and groups.df.tolist() == [47] * 3
    assert groups.variables[-1] == "mood" and "'mood' has a label" in groups.notes[0]
