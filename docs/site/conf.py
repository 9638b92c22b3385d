"""Sphinx settings of the HTML book."""

from docutils import nodes

project = html_title = "cpcbook"
author = "the cpcbook authors"
copyright = f"2026, {author}"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
exclude_patterns = [".doctrees"]
default_role = "literal"

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"  # a method is listed under its class anyway
# Attributes are styled as parameters, since only that style allows several names on one line.
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "sphinx_book_theme"
html_static_path = ["_static"]
html_css_files = ["book.css"]
html_sourcelink_suffix = ""
html_show_search_summary = False  # summaries are fetched, which a page opened from disk can't do
html_context = {"default_mode": "auto"}  # follow the device's light or dark setting
html_theme_options = {
    "use_download_button": True,
    "home_page_in_toc": True,
    # A second header would take the click handler away from the phone's menu button.
    "navbar_persistent": [],
}


def keep_numbered_formulas_whole(app, doctree):
    """Pass a numbered formula to MathJax as it was written, as Jupyter does.

    Sphinx puts a formula with a line break, even one inside a matrix, into a `split` environment,
    where MathJax refuses a tag.
    """
    for formula in list(doctree.findall(nodes.math_block)):
        latex = formula.astext()
        if r"\tag" in latex and r"\\" in latex and not formula.get("nowrap"):
            formula[:] = [nodes.Text(rf"\[{latex}\]")]
            formula["nowrap"] = formula["no-wrap"] = True  # Sphinx 8.2 changed the spelling


def setup(app):
    app.connect("doctree-read", keep_numbered_formulas_whole)
