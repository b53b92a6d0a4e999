"""The manual as a site. Its navigation and its API reference are added here, so that the pages stay
plain Markdown."""

import re

import surrel

project, release, author = "surrel", surrel.__version__, "The surrel developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
napoleon_use_ivar = True
autodoc_inherit_docstrings = False
autodoc_typehints, autodoc_member_order = "none", "bysource"
default_role = "literal"
html_theme, html_title = "furo", f"surrel {release}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["site.css"], ["site.css"]


def _navigation(index: str) -> str:
    """Each list of the front page, under its heading."""
    text = ""
    for caption, listed in re.findall(r"^## (.*)\n\n((?:- .*\n)+)", index, re.MULTILINE):
        entries = [f"{name} <{page}>" for name, page in re.findall(r"- \[(.*?)]\((.*?)\)", listed)]
        text += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```\n"])
    return text


def _reference() -> str:
    text = ""
    for module in ("surrel", "surrel.plots", "surrel.pce", "surrel.catalog"):
        name = getattr(surrel, module.partition(".")[2], surrel).__name__
        text += f"\n## {module}\n\n```{{eval-rst}}\n.. automodule:: {name}\n   :members:\n```\n"
    return text


def _completed(app, page, source):
    added = {"index": _navigation, "api": lambda text: _reference()}
    if page in added:
        source[0] += added[page](source[0])


def setup(app):
    app.connect("source-read", _completed)
