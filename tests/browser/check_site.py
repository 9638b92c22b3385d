"""Check the built book in Chromium at laptop and phone width, with the network cut off.

Usage: check_site.py build/html. Screenshots land beside it, in build/screenshots.
"""

import os
import shutil
import sys
from pathlib import Path

WIDTHS = {"laptop": 1366, "phone": 390}
CHECKS = {
    "the page scrolls sideways": "document.documentElement.scrollWidth > innerWidth + 1",
    "an image is broken": "[...document.images].some(image => !image.naturalWidth)",
    "a formula is not rendered": "[...document.querySelectorAll('.math')]"
    ".some(e => !e.querySelector('mjx-container') || e.querySelector('mjx-merror'))",
    "a solution starts unfolded": "!!document.querySelector('details.hide[open]')",
    "an explorer has no picture": "[...document.querySelectorAll('div.cell')]"
    ".some(cell => cell.textContent.includes('explore(') && !cell.querySelector('img'))",
}


def page_problems(page, path):
    page.goto(path.as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
    yield from (problem for problem, script in CHECKS.items() if page.evaluate(script))
    if path.parent.name != "notebooks":
        return
    link = page.locator("a.btn-download-source-button").first.get_attribute("href")
    if not (link.endswith(".ipynb") and (path.parent / link).is_file()):
        yield "the notebook can't be downloaded"
    page.get_by_text("Show the solution").first.click()
    if not page.locator("details[open] > :not(summary)").first.is_visible():
        yield "a solution doesn't unfold"


def check(browser, html, device):
    page, problems = browser.new_page(viewport={"width": WIDTHS[device], "height": 800}), []

    def block(route):
        problems.append(f"asks the network for {route.request.url}")
        route.abort()

    page.route("http*://**", block)
    page.on("pageerror", lambda error: problems.append(f"{page.url}: {error.message}"))
    for path in [html / "index.html", html / "reference.html", *sorted(html.glob("[dn]*/*.html"))]:
        problems += [f"{path.name}: {problem}" for problem in page_problems(page, path)]
        page.evaluate("scrollTo({top: 0, behavior: 'instant'})")
        page.screenshot(
            path=html.parent / "screenshots" / f"{path.stem}-{device}.png", full_page=True
        )
    page.goto((html / "search.html").as_uri() + "?q=isotonic")
    page.locator("ul.search a[href*='04_closed_test']").first.wait_for()
    page.goto((html / "index.html").as_uri())
    if device == "phone":
        page.locator("button.primary-toggle:visible").first.click()
    page.locator("nav.bd-links a[href*='04_closed_test']:visible").first.click()
    page.wait_for_url("**/04_closed_test.html")
    return [f"{device}: {problem}" for problem in problems]


def main():
    from playwright.sync_api import sync_playwright

    html = Path(sys.argv[1]).resolve()
    chromium = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    )
    if not chromium or not (html / "index.html").exists():
        sys.exit("This needs the built book (make run), and Chromium on PATH or in CHROMIUM.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        problems = [problem for device in WIDTHS for problem in check(browser, html, device)]
    print("\n".join(problems) or f"No problems at {' and '.join(WIDTHS)} width.")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
