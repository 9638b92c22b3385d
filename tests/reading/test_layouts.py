"""Layouts of table that researchers publish, and how each must be read or refused."""

import numpy as np
import pandas as pd
import pytest

import cpcbook as cb

pytestmark = pytest.mark.filterwarnings("ignore::cpcbook.DataWarning")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    RNG.normal([40, 25, 15], 2, (60, 3)).round(1), columns=["length", "width", "depth"]
)
FRAME.insert(0, "group", np.repeat(["a", "b"], 30))
CLEAN = cb.Groups.from_frame(FRAME, "group")
LINES = FRAME.to_csv(index=False).splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, by="group", **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        if isinstance(content, list):
            content = "\n".join(content)
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        return cb.read_groups(tmp_path / "f", by, **options)

    return read


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("id", 100 + np.sort(RNG.choice(300, 60, replace=False))),
        ("MouseID", RNG.integers(1, 10**6, 60)),
        ("x", np.arange(60) % 30),
        ("x", RNG.permutation(60)),
        ("catalog", ["5120b", *(5000 + 7 * RNG.permutation(59))]),
        ("year", RNG.integers(2007, 2010, 60)),
        ("sex", RNG.integers(1, 3, 60)),
        ("site", np.repeat([3.5, 7.5], 30)),
        ("hairy", 0),
    ],
)
def test_a_column_that_is_not_a_measurement_is_left_out_unless_named(name, values, read):
    groups = read(FRAME.assign(**{name: values}))
    assert groups.variables == CLEAN.variables and groups.left_out == (name,)
    assert f"Left out {name!r}" in groups.notes[0] and "columns=" in groups.notes[0]
    if name in ("id", "sex", "year"):
        assert name in read(FRAME.assign(**{name: values}), columns=f"length:{name}").variables


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("egg_no", RNG.poisson(4, 60)),
        ("number_of_scales", RNG.choice(900, 60, replace=False)),
        ("agree", RNG.integers(1, 6, 60)),
        ("agree", np.sort(RNG.integers(1, 4, 60).reshape(2, 30)).ravel()),
        ("mass", np.sort(RNG.choice(4000, 60, replace=False))),
        ("mass", RNG.integers(1960, 2040, 60)),
        ("seeds_per_year", RNG.poisson(30, 60)),
        ("lipid", RNG.integers(10, 90, 60)),
        ("index", RNG.normal(size=60)),
    ],
)
def test_a_true_measurement_stays(name, values, read):
    assert read(FRAME.assign(**{name: values})).variables[-1] == name


@pytest.mark.parametrize(
    "lines",
    [
        [LINES[0], ",mm,mm,(g)", *LINES[1:]],
        [*LINES, "Total,2400,1500,900"],
        [*LINES[:31], "Mean,40,25,15", "SD,2,2,2", *LINES[31:], "Mean,40,25,15", "SD,2,2,2"],
        [
            f"specimen,{LINES[0]}",
            *(f"s,{line}" for line in LINES[1:31]),
            "Average,a,40,25,15",
            "n,a,30,30,30",
            *(f"s,{line}" for line in LINES[31:]),
        ],
    ],
)
def test_units_and_summaries_are_skipped_with_a_note(lines, read):
    groups = read(lines)
    np.testing.assert_array_equal(groups.covariances, CLEAN.covariances)
    assert groups.notes[0].startswith("Skipped")


def test_words_that_only_look_like_summaries_cost_no_row(read):
    named = FRAME.assign(group=np.repeat(["SD", "Total"], 30), name="x")
    named.loc[[4, 9, 59], "name"] = ["Max", "average", "N"]
    assert read(named).sizes.tolist() == [30, 30]


LONG = FRAME.rename_axis("subject").reset_index().melt(["subject", "group"], var_name="trait")
SAS = "group,_TYPE_,x,y\n" + "".join(
    f"{g},N,9,9\n{g},MEAN,1,2\n{g},COV,3,1\n{g},COV,1,4\n" for g in "ab"
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG, "long format.*60 subjects in 180 rows.*one row for each subject"),
        (SAS, "from_covariances"),
        ("group,row,x,y\na,x,3,1\na,y,1,4\nb,x,5,1\nb,y,1,2", "from_covariances"),
        ("group x y z\na 4\na 2 3\na 1 1 2\nb 9\nb 4 6\nb 2 2 4", "from_covariances"),
        (FRAME.assign(group=FRAME["group"].mask(FRAME["group"].duplicated())), "58 of 60.*fill"),
        (
            FRAME.assign(rare=FRAME["depth"].where(FRAME.index % 10 == 0) ** 2),
            r"exclude=\['rare'\]",
        ),
        (
            FRAME.assign(group=["Alaskan."] + ["Alaskan"] * 29 + ["b"] * 30),
            "typing error for 'Alaskan'",
        ),
    ],
    ids=range(7),
)
def test_another_layout_is_recognised(content, message, read):
    with pytest.raises(cb.InputError, match=message):
        read(content)


def test_every_bad_cell_and_constant_column_is_listed_at_once(read):
    starred = FRAME.astype(str)
    starred.loc[[3, 20], "width"] += "*"
    starred.loc[40, "depth"] = "<1"
    with pytest.raises(cb.InputError, match=r"(?s)\*' in row 5, .*\*' in row 22.*'<1' in row 42"):
        read(starred)
    with pytest.raises(cb.InputError, match=r"(?s)'u' is constant.*'v' is constant"):
        read(FRAME.assign(u=1, v=2), columns="length:v")


@pytest.mark.parametrize(
    ("name", "page"), [("třída", "cp1250"), ("пол", "cp1251"), ("φύλο", "cp1253")]
)
def test_the_code_page_is_one_in_which_the_names_appear(name, page, read):
    assert read("\n".join(LINES).replace("group", name).encode(page), name).names == ("a", "b")


def test_full_width_digits(read):
    wide = str.maketrans("0123456789.", "０１２３４５６７８９．")
    np.testing.assert_array_equal(read("\n".join(LINES).translate(wide)).data, CLEAN.data)


def test_every_guess_can_be_overridden(read):
    text = FRAME.assign(group=np.repeat(["ž", "b"], 30)).to_csv(
        sep=":", index=False, float_format="%.3f", decimal=","
    )
    content = f"group:a:b:c\nx:1:2:3\n{text}".encode("iso8859-2")
    groups = read(content, encoding="iso8859-2", sep=":", decimal=",", header_row=3)
    assert groups.names == ("ž", "b") and groups.rows[0][0] == 4
    np.testing.assert_array_equal(groups.data, CLEAN.data)
    thousands = read(content, encoding="iso8859-2", sep=":", decimal=".", header_row=3)
    np.testing.assert_allclose(thousands.data, 1000 * np.array(CLEAN.data))


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"sep": ";;"},
        {"decimal": "x"},
        {"header_row": -1},
        {"header_row": 999},
        {"groups": ["a", "z"]},
    ],
)
def test_a_bad_override_is_refused(options, read):
    with pytest.raises(cb.InputError):
        read(FRAME, **options)


def test_chosen_groups_are_not_held_up_by_the_others(read):
    groups = read([*LINES, "c,1,oops,3"], groups=["b", "a"])
    assert groups.names == ("b", "a") and not groups.notes
