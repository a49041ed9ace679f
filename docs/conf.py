"""Sphinx settings. Build with ``make docs``."""

import smoothband

project = "smoothband"
release = smoothband.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_rtype = False
default_role = "code"
html_theme = "furo"
