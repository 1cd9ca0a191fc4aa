"""Sphinx's settings. Build the site with `sphinx-build -W docs build/html`."""

import sphinx_autosummary_accessors
from sphinx.addnodes import pending_xref

import pdmcar
import pdmcar.dask
import pdmcar.polars

project = "pdmcar"
release = pdmcar.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_autosummary_accessors",
]
templates_path = ["_templates", sphinx_autosummary_accessors.templates_path]
exclude_patterns = ["_templates"]

myst_heading_anchors = 3
# The types stand in each docstring's Parameters, where they are easier to read.
autodoc_typehints = "none"
numpydoc_show_class_members = False
default_role = "code"
nitpicky = True

html_theme = "pydata_sphinx_theme"
html_title = f"pdmcar {release}"
html_static_path = ["_static"]
html_css_files = ["wide.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {page: [] for page in ("index", "tutorial", "development", "changelog")}
html_theme_options = {"show_toc_level": 2}


def link_to_the_accessor(app, doctree):
    """The methods of `DataFrameAccessor` have their pages under the names that users type."""
    for node in doctree.findall(pending_xref):
        node["reftarget"] = node["reftarget"].replace(
            "DataFrameAccessor.", "pandas.DataFrame.mcar."
        )


def setup(app):
    app.connect("doctree-read", link_to_the_accessor)
