"""Sphinx's settings for the manual."""

import importlib.metadata
import re
from typing import Any

from sphinx.application import Sphinx

project = "ofdma-env"
release = importlib.metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3  # as GitHub makes them, so that the same links work in both places

smartquotes = False  # readers copy quoted values into code
default_role = "literal"  # the docstrings mark code as Markdown does
autodoc_typehints = "none"  # each argument is explained in words
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
napoleon_attr_annotations = False
napoleon_use_param = False  # which could not take several arguments on one line
napoleon_custom_sections = ["Actions", "Observations", "Reward", "Episode end"]
napoleon_custom_sections += [("Options", "params_style"), ("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False


def _tidy(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """A page that a docstring names becomes a link, and a colon follows each argument."""
    lines[:] = [re.sub(r"docs/([\w-]+)\.md", r":doc:`/docs/\1`", line) for line in lines]
    lines[:] = [line.replace("** -- ", "**: ") for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _tidy)
