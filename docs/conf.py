"""The manual as a site: `make docs` builds it in build/site."""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
os.environ.setdefault("JAX_PLATFORMS", "cpu")  # the reference imports JAX, and computes nothing

import age_env

project = "age-env"
author = copyright = "The age-env contributors"
version = release = age_env.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx_argparse_cli",
    "docs._site.api",
    "docs._site.links",
    "docs._site.mathml",
]
exclude_patterns = ["**/.ipynb_checkpoints"]
highlight_language = "text"
smartquotes = False  # they would turn the -- of a flag into a dash

# Only what GitHub also reads, so that a page looks the same in both.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 6
nb_execution_mode = "off"  # the notebook is stored with its output, and the tests run it

autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # many annotations name private types
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"age-env {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
