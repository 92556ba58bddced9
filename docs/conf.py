"""Sphinx settings."""

from xr_velinv import __version__

project = "xr_velinv"
release = __version__
copyright = "the xr_velinv developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 2
autodoc_typehints = "none"
autodoc_member_order = "bysource"
exclude_patterns = ["_build"]
html_theme = "furo"
