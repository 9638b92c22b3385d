"""Check the book in Chromium, with the network cut off.

The HTML book is checked at laptop and phone width, and on a device that is set to dark mode. Then a
small chapter is run, saved and reopened in a JupyterLab that this script starts.

Usage: check_site.py build/html. Screenshots are written beside it, to build/screenshots.
"""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEVICES = {
    "laptop": {"viewport": {"width": 1366, "height": 800}, "color_scheme": "light"},
    "phone": {"viewport": {"width": 390, "height": 800}, "color_scheme": "light"},
    "dark": {"viewport": {"width": 1366, "height": 800}, "color_scheme": "dark"},
}
# Starting a server and a kernel can take this long on a busy machine.
TIMEOUT_SECONDS = 120

# Each script returns true if the page has that problem.
PROBLEMS = {
    "the page scrolls sideways": "document.documentElement.scrollWidth > innerWidth + 1",
    "an image is broken": "[...document.images].some(image => !image.naturalWidth)",
    "a formula is not rendered": """
        [...document.querySelectorAll('.math')].some(math =>
            !math.querySelector('mjx-container') || math.querySelector('mjx-merror'))""",
    "the left end of a formula is out of sight": """
        [...document.querySelectorAll('div.math')].some(math => {
            const formula = math.querySelector('mjx-math')?.getBoundingClientRect();
            return formula?.width && formula.left < math.getBoundingClientRect().left - 1;
        })""",
    "a solution starts unfolded": "!!document.querySelector('details.hide[open]')",
    "an explorer has no picture": """
        [...document.querySelectorAll('div.cell')].some(cell =>
            cell.textContent.includes('explore(') && !cell.querySelector('img'))""",
    "the page ignores the device's dark or light setting": """
        (document.documentElement.dataset.theme == 'dark')
            != matchMedia('(prefers-color-scheme: dark)').matches""",
    "text has a bright background in dark mode": """
        document.documentElement.dataset.theme == 'dark' &&
        [...document.querySelectorAll('.cell_output .output')].some(output => {
            const colour = getComputedStyle(output).backgroundColor;
            const [red, green, blue, opacity = 1] = colour.match(/[\\d.]+/g).map(Number);
            return opacity > 0.5 && (red + green + blue) / 3 > 128;
        })""",
    "the contents cut a name off": """
        [...document.querySelectorAll('.bd-sidebar-secondary .nav-link code')].some(name => {
            const edge = name.closest('.bd-sidebar-secondary').getBoundingClientRect().right;
            return [...name.getClientRects()].some(line => line.right > edge);
        })""",
}

SMALL_CHAPTER = """\
# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% tags=["folded"]
from cpcbook.book import explorers

# %%
explorers.explore(explorers.two_ellipses, volume=(0.25, 3.0, 0.05))
"""


def page_problems(page, path):
    page.goto(path.as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
    # The contents show only the section that is being read, so open all of it.
    page.add_style_tag(content=".bd-sidebar-secondary .nav { display: block !important }")
    yield from (problem for problem, script in PROBLEMS.items() if page.evaluate(script))
    if path.parent.name != "notebooks":
        return
    link = page.locator("a.btn-download-source-button").first.get_attribute("href")
    if not (link.endswith(".ipynb") and (path.parent / link).is_file()):
        yield "the notebook can't be downloaded"
    page.get_by_text("Show the solution").first.click()
    if not page.locator("details[open] > :not(summary)").first.is_visible():
        yield "a solution doesn't unfold"


def site_problems(browser, html, device):
    page = browser.new_page(**DEVICES[device])
    page.set_default_timeout(1000 * TIMEOUT_SECONDS)
    problems = []

    def block(route):
        problems.append(f"asks the network for {route.request.url}")
        route.abort()

    page.route("http*://**", block)
    page.on("pageerror", lambda error: problems.append(f"{page.url}: {error.message}"))
    paths = [html / "index.html", html / "reference.html"]
    paths += sorted([*html.glob("docs/*.html"), *html.glob("notebooks/*.html")])
    for path in paths:
        problems += [f"{path.name}: {problem}" for problem in page_problems(page, path)]
        page.evaluate("scrollTo({top: 0, behavior: 'instant'})")
        screenshot = html.parent / "screenshots" / f"{path.stem}-{device}.png"
        page.screenshot(path=screenshot, full_page=True)

    # The search and the menu must both lead to a chapter.
    page.goto((html / "search.html").as_uri() + "?q=isotonic")
    page.locator("ul.search a[href*='04_closed_test']").first.wait_for()
    page.goto((html / "index.html").as_uri())
    if device == "phone":
        page.locator("button.primary-toggle:visible").first.click()
    page.locator("nav.bd-links a[href*='04_closed_test']:visible").first.click()
    page.wait_for_url("**/04_closed_test.html")
    return [f"{device}: {problem}" for problem in problems]


@contextlib.contextmanager
def jupyter_lab(folder):
    """Serve a folder on a free local port, without the user's settings. Yield the address."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    environment = os.environ | {"JUPYTER_TOKEN": token}
    for name in "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR":
        environment[name] = str(folder / f".{name}")
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root"]
    command += ["--ip=127.0.0.1", f"--port={port}", "--ServerApp.port_retries=0"]
    command += ["--expose-app-in-browser", "--LabApp.extension_manager=readonly"]
    command += ["--LabApp.news_url=None"]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    server = subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
    try:
        for _ in range(TIMEOUT_SECONDS):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(1)
        yield f"http://127.0.0.1:{port}/lab/tree/%s?token={token}"
    finally:
        server.terminate()
        server.wait()


def lab_problems(browser, folder):
    from cpcbook.publishing import chapters, runner

    name = "notebooks/small.ipynb"
    notebook, script = folder / name, (folder / name).with_suffix(".py")
    notebook.parent.mkdir()
    shutil.copy(ROOT / "pyproject.toml", folder)
    script.write_text(SMALL_CHAPTER)
    executed = runner.execute(chapters.read_script(script), {}, script.stem).notebook
    chapters.write(chapters.tidy(executed), notebook)
    committed = {path: path.read_text() for path in (notebook, script)}

    page = browser.new_page(**DEVICES["laptop"])
    page.set_default_timeout(1000 * TIMEOUT_SECONDS)

    def command(name):
        page.evaluate("async name => { await jupyterapp.commands.execute(name) }", name)

    with jupyter_lab(folder) as address:
        page.goto(address % name)
        page.get_by_text("| Idle").wait_for()
        command("docmanager:save")
        for path, text in committed.items():
            if path.read_text() != text:
                yield f"JupyterLab: saving an unedited chapter changes its {path.suffix} file"

        command("notebook:run-all-cells")
        page.locator(".widget-slider").wait_for()
        page.locator(".cpcbook-explorer").wait_for(state="attached")
        if page.locator(".jp-OutputArea img:visible").count() != 1:
            yield "JupyterLab: a running explorer doesn't show exactly one picture"

        command("docmanager:save")
        page.evaluate("name => jupyterapp.serviceManager.sessions.stopIfNeeded(name)", name)
        page.goto(address % name)
        error = page.get_by_text("Error displaying widget")
        error.wait_for(state="attached")
        if error.is_visible() or page.locator(".jp-OutputArea img:visible").count() != 1:
            yield "JupyterLab: a reopened explorer shows an error, or no picture"


def main():
    from playwright.sync_api import sync_playwright

    html = Path(sys.argv[1]).resolve()
    chromium = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    )
    if not chromium or not (html / "index.html").exists():
        sys.exit("This needs the built book (make run), and Chromium on PATH or in CHROMIUM.")
    problems = []
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=chromium)
        for device in DEVICES:
            problems += site_problems(browser, html, device)
        problems += lab_problems(browser, Path(folder))
    print("\n".join(problems) or "There are no problems in the HTML book or in JupyterLab.")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
