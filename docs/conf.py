"""Sphinx's settings; `make docs` builds the manual."""

import sys
from pathlib import Path

import pyNN_ifmem

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project, release = "pyNN_ifmem", pyNN_ifmem.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "reference"]
myst_heading_anchors = 3
highlight_language = "none"
smartquotes = False  # quoted values can be copied into a script
add_module_names = False
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
html_theme, html_title = "furo", "pyNN_ifmem"
html_show_copyright = False
html_static_path, html_css_files = ["tools/reference.css"], ["reference.css"]
