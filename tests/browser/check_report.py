"""Check the report of `cpcbook analyze` in Chromium: printed on A4, and at a phone's width.

Usage: check_report.py FOLDER. The reports, their PDF files and screenshots are left in that folder.
"""

import os
import re
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import cpcbook as cb
from cpcbook import cli

A4_POINTS = 595, 842
PHONE = {"width": 390, "height": 800}
# The figures' labels are 14 pixels high at their natural size, and 9 can still be read.
LEAST_SCALE = 9 / 14
CELLS = "[...document.querySelectorAll('td, th')].map(cell => cell.textContent)"
HIDDEN_PVALUES = """[...document.querySelectorAll('thead th')]
    .filter(th => /p-value|with outliers|without/.test(th.textContent))
    .filter(th => th.getBoundingClientRect().right > innerWidth).map(th => th.textContent)"""
SCALES = "[...document.images].map(image => image.width / image.naturalWidth)"


def many_long_names():
    """Nine groups with long names, and outliers: the widest tables that a report has."""
    rng = np.random.default_rng(0)
    names = [f"Lake_Tanganyika_population_{letter}" for letter in "ABCDEFGHI"]
    x = rng.normal(size=(9, 30, 3)) * np.linspace(1, 2, 9)[:, None, None]
    x[:, :2] *= 5
    columns = ["standard_length_in_millimetres", "depth_of_the_caudal_peduncle", "eye"]
    return pd.DataFrame(x.reshape(-1, 3), columns=columns).assign(group=np.repeat(names, 30))


def squeezed(text):
    return re.sub(r"\s", "", text)


def print_problems(page, path):
    from pypdf import PdfReader

    page.pdf(path=path, prefer_css_page_size=True)
    sheets = PdfReader(path).pages
    if not np.allclose([sheets[0].mediabox.width, sheets[0].mediabox.height], A4_POINTS, atol=2):
        yield "the paper is not A4"
    # Chromium leaves out of the PDF whatever lies beyond the edge of the paper.
    printed = squeezed("".join(sheet.extract_text() for sheet in sheets))
    for cell, count in Counter(map(squeezed, page.evaluate(CELLS))).items():
        if printed.count(cell) < count:
            yield f"the cell {cell!r} is missing from the PDF"
    if sum(len(sheet.images) for sheet in sheets) < len(page.evaluate(SCALES)):
        yield "a figure is missing from the PDF"


def phone_problems(page, path):
    page.set_viewport_size(PHONE)
    page.screenshot(path=path, full_page=True)
    if page.evaluate("document.documentElement.scrollWidth > innerWidth + 1"):
        yield "the page scrolls sideways"
    for heading in page.evaluate(HIDDEN_PVALUES):
        yield f"the column {heading!r} is off the screen"
    if min(page.evaluate(SCALES)) < LEAST_SCALE:
        yield "a figure's labels are too small to read"


def main():
    from playwright.sync_api import sync_playwright

    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chrome")
    if not chromium:
        sys.exit("This needs Chromium on PATH or in CHROMIUM.")
    many_long_names().to_csv(folder / "wide.csv", index=False)
    files = {
        "penguins": [
            cb.datasets.path("penguins"),
            "--by",
            "species",
            "--covariates",
            "sex",
            "year",
        ],
        "wide": [folder / "wide.csv", "--by", "group"],
    }
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        for name, arguments in files.items():
            report = folder / f"{name}.html"
            assert cli.main(["analyze", *map(str, arguments), "--report", str(report)]) == 0
            page = browser.new_page()
            page.goto(report.as_uri())
            found = [
                *print_problems(page, report.with_suffix(".pdf")),
                *phone_problems(page, report.with_suffix(".png")),
            ]
            problems += [f"{name}: {problem}" for problem in found]
    print(*problems, f"{len(problems)} problems in the reports.", sep="\n")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
