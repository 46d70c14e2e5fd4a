"""Sphinx's settings. The source folder is the repository, so links work in plain Markdown too."""

import sys
from pathlib import Path

from sphinx.application import Sphinx

import chancecvx

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project, release = "chancecvx", chancecvx.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "mathml",
    "name_links",
]
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "docs/generated/*", "notebooks/*"]
exclude_patterns = ["**/.ipynb_checkpoints"]
root_doc, html_additional_pages = "README", {"index": "index.html"}
templates_path = [str(HERE / "templates")]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests execute them, and their outputs are stored
nb_code_prompt_show, nb_code_prompt_hide = "Show the solution", "Hide the solution"

autodoc_typehints = "none"
python_use_unqualified_type_names = True
napoleon_use_ivar = True
napoleon_use_rtype = False
copybutton_exclude = ".linenos, .gp, .go"

html_theme, html_title = "furo", "chancecvx"
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """In the README itself, the sidebar's directives would spoil the plain Markdown."""
    if name == root_doc:
        source[0] += "\n" + (HERE / "contents.md").read_text()


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
