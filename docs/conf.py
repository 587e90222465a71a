"""Sphinx's settings. `make docs` builds the manual from the root of the repository.

The pages are plain Markdown with relative links, so that they read well in the
repository too. What only Sphinx understands is added here.
"""

import re
import shutil

from docutils import nodes
from sphinx import addnodes

import kwant_floquet as kf
from kwant_floquet._drives.waveforms import Waveform

# The pages below each page, by caption.
CONTENTS = {
    "README": {
        "Start": "docs/installing docs/tutorials",
        "Recipes": "docs/recipes/*",
        "Guide": "docs/interface docs/conventions docs/solvers docs/junctions "
        "docs/local docs/kicks docs/topology docs/ensembles",
        "Look up": "docs/limits docs/troubleshooting docs/glossary docs/api",
        "Background": "docs/theory docs/paper",
        "Contributors": "docs/layout docs/validation docs/benchmarks",
    },
    "docs/tutorials": {"": "../tutorials/*"},
    "docs/theory": {
        "": "theory/solvers theory/cutoff theory/real_devices theory/junctions "
        "theory/compression theory/kicks theory/invariants"
    },
}

project, release = "kwant_floquet", kf.__version__
author = copyright = "The kwant_floquet developers"
root_doc = "README"
include_patterns = ["README.md", "docs/**", "tutorials/*.ipynb"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The notebooks come with their outputs, and the tests run them.
nb_execution_mode = "off"

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True, "member-order": "bysource"}
# The docstrings give the types, in words and with units.
autodoc_typehints = "none"
napoleon_use_ivar, napoleon_use_param, napoleon_use_rtype = True, False, False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", project
html_copy_source = False
copybutton_exclude = ".gp, .go"


def add_contents(app, page, source):
    for caption, pages in CONTENTS.get(page, {}).items():
        options = [":hidden:", ":glob:"] + [f":caption: {caption}"] * bool(caption)
        source[0] += "\n".join(["\n\n```{toctree}", *options, *pages.split(), "```\n"])


def link_pages(app, what, name, obj, options, lines):
    """A docstring names a page by its path, which `help` can show."""
    lines[:] = [re.sub(r"(docs/[\w/]+)\.md", r":doc:`/\1`", line) for line in lines]


def hide_constructor(app, what, name, obj, options, signature, returns):
    """Users make waveforms themselves, and get all other objects from functions."""
    if what == "class" and not issubclass(obj, Waveform):
        return "", None


def link_public_names(app, doctree):
    """Link `lift`, `kf.lift` and `lift(syst)` in the pages to the reference."""
    for code in list(doctree.findall(nodes.literal)):
        match = re.fullmatch(r"(?:kf\.)?((\w+)(?:\.\w+)?)(\(.*\))?", code.astext())
        is_plain = isinstance(code.parent, nodes.paragraph)
        if match and match[2] in kf.__all__ and is_plain:
            target = f"kwant_floquet.{match[1]}"
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=target
            )
            code.replace_self(link)
            link += code


def add_index(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("doctree-read", link_public_names)
    app.connect("build-finished", add_index)
