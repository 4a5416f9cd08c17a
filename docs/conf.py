"""Sphinx's settings. `python3 bootstrap.py manual` builds the site."""

from heomcore import __version__

project, release = "heomcore", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"heomcore {release}"
html_show_copyright = html_copy_source = False

myst_heading_anchors = 3  # as on GitHub, so that the same links work in both places
smartquotes = False  # it would turn --cores into a dash
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Keys", "params_style")]
