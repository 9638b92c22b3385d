import re

import pytest

from cpcbook.publishing import chapters, site


def test_the_site_builds_without_warnings_and_marks_a_skipped_chapter(tmp_path, capsys):
    pytest.importorskip("myst_nb")
    for path in chapters.all_chapters():
        notebook = chapters.read(path)
        notebook.metadata["cpcbook"] = {
            "status": "skipped" if "allometry" in path.name else "passed"
        }
        chapters.write(notebook, tmp_path / path.name)
    assert site.build(tmp_path) == 0
    assert "index.html" in capsys.readouterr().out
    pages = {
        p.stem[:2]: p.read_text(encoding="utf-8") for p in tmp_path.glob("html/notebooks/*.html")
    }
    assert [number for number, page in pages.items() if "could not be downloaded. It" in page] == [
        "03"
    ]
    # MathJax shows an error instead of a formula that has a tag inside this environment.
    wrapped = re.findall(r"\\begin{split}.*?\\end{split}", "".join(pages.values()), re.DOTALL)
    assert [formula for formula in wrapped if r"\tag" in formula] == []
    assert "Show the solution" in pages["04"]
    assert "Show the code</" in pages["10"] and "hidden-test" not in "".join(pages.values())
    assert "closed_test" in (tmp_path / "html" / "reference.html").read_text(encoding="utf-8")


def test_each_explorer_has_a_picture_in_the_book(tmp_path):
    pages = [site.for_readers(path, tmp_path / path.name) for path in chapters.all_chapters()]
    cells = [cell for page in pages for cell in page.cells]
    explorers = [cell for cell in cells if cell.cell_type == "code" and "explore(" in cell.source]
    assert explorers
    assert all(chapters.has_picture(cell.outputs) for cell in explorers), "run `make outputs`"
