import re

import numpy as np
import pytest

from cpcbook.book import compare, printed
from cpcbook.book.published import PublishedMismatch, read
from cpcbook.inputs.resources import resource
from cpcbook.publishing import reproduction
from cpcbook.publishing.chapters import find_chapter

TURTLES = "greselin_punzo/table_9"


@pytest.fixture
def corrected():
    table = printed(TURTLES)
    table.loc["EEE", "pvalue"] = 1.358e-5
    return table


def test_each_cell_gets_its_status(corrected):
    comparison = compare(TURTLES, corrected)
    assert comparison.cells["status"].value_counts().to_dict() == {"reproduced": 71, "differs": 1}
    assert comparison.table.shape == corrected.shape


def test_only_the_count_and_the_disagreements_are_shown(corrected):
    comparison = compare(TURTLES, corrected)
    for shown in repr(comparison), comparison._repr_html_():
        assert "71 of 72 numbers" in shown and "misprinted exponent" in shown
        assert re.findall(r"\[(.*?)\]", shown) == [read(TURTLES).loc["EEE", "pvalue"]]
    agreeing = compare("greselin_punzo/table_10", printed("greselin_punzo/table_10"))
    assert repr(agreeing) == "Greselin and Punzo, Table 10: all 288 numbers reproduced."


@pytest.mark.parametrize(
    ("row", "column", "value"),
    [
        ("VEE", "lr", 13.666),
        ("VEE", "lr", np.nan),
        ("EVE", "pvalue", 6.23e-6),
        ("EEE", "pvalue", 1.36e-6),
    ],
)
def test_any_other_difference_raises_even_at_an_erratum(corrected, row, column, value):
    corrected.loc[row, column] = value
    with pytest.raises(PublishedMismatch, match=f"{row} +{column}"):
        compare(TURTLES, corrected)
    assert "doesn't apply" in str(compare(TURTLES, corrected, applies=False))


def test_the_monte_carlo_tolerance_follows_the_replications():
    table = printed("greselin_punzo/table_10")
    table.iloc[1, 0] -= 0.15
    assert "all 288" in str(compare("greselin_punzo/table_10", table, replications=50))
    with pytest.raises(PublishedMismatch):
        compare("greselin_punzo/table_10", table, replications=1000)


def test_the_reproduction_page_is_in_step():
    path = resource("data").parent / "docs" / "reproduction.md"
    assert path.read_text(encoding="utf-8") == reproduction.page(), "run `make outputs`"


def test_every_published_file_is_catalogued_and_compared_in_its_chapter():
    folder, catalogue = resource("data") / "published", read("catalogue").query("file != ''")
    assert {f"{p.parent.name}/{p.stem}" for p in folder.glob("*/*.csv")} == set(catalogue["file"])
    for paper, item in catalogue.iterrows():
        outputs = find_chapter(item["chapter"]).read_text(encoding="utf-8")
        assert f"{paper}, {item['item']}: " in outputs
    for name, known in read("differences").iterrows():
        assert read(name).loc[known["row"], known["column"]]
    assert set(read("differences")["reason"]) == set(read("reasons").index)


@pytest.mark.parametrize(
    ("paper", "tables", "figures"), [("Greselin", 11, 8), ("Bagnato", 4, 2), ("Boente", 0, 6)]
)
def test_the_catalogue_lists_every_table_and_figure(paper, tables, figures):
    items = set(read("catalogue").filter(like=paper, axis=0)["item"].str.rstrip("ab"))
    assert {f"Table {n + 1}" for n in range(tables)} | {
        f"Figure {n + 1}" for n in range(figures)
    } <= items
