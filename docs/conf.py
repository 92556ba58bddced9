"""Sphinx settings."""

import shutil
from pathlib import Path

from xr_velinv import __version__

project = "xr_velinv"
release = __version__
copyright = "the xr_velinv developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
exclude_patterns = ["_build"]
html_theme = "furo"
nb_execution_mode = "off"  # The notebooks hold their output; `make examples` checks that they run.

_gallery = Path(__file__).parent / "notebooks"
shutil.rmtree(_gallery, ignore_errors=True)
_gallery.mkdir()
for _notebook in (Path(__file__).parents[1] / "examples").glob("*.ipynb"):
    shutil.copy(_notebook, _gallery)
