"""Sphinx's settings. `manual.py` lays the pages out for it."""

import re

import latex2mathml.converter
from docutils import nodes

import chanfw

project, release, html_title = "chanfw", chanfw.__version__, "chanfw"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_math_renderer = "furo", "mathml"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_copy_source = False
exclude_patterns = ["files"]  # which are downloads
default_role = "literal"
autodoc_mock_imports = ["commpy", "hermespy", "sionna", "torch"]
autodoc_typehints, autodoc_member_order = "none", "bysource"
add_module_names, toc_object_entries_show_parents = False, "hide"
maximum_signature_line_length = 100


def _formula(translator, node):
    """Write a formula as MathML, which browsers typeset with no script and no font to load."""
    block = isinstance(node, nodes.math_block)
    text = latex2mathml.converter.convert(node.astext(), display="block" if block else "inline")
    translator.body.append(f'<div class="formula">{text}</div>' if block else text)
    raise nodes.SkipNode


def _docstring(app, what, name, target, options, lines):
    """Turn `$$` into a formula, and keep bars and stars in the prose as they are."""
    prose, prompt, example = "\n".join(lines).partition(">>>")
    pieces = re.split(r"(?s)(\$\$.*?\$\$|`.*?`)", prose)
    pieces[::2] = [re.sub(r"([|*])", r"\\\1", piece) for piece in pieces[::2]]
    prose = re.sub(
        r"(?s)\$\$(.*?)\$\$",
        lambda found: ".. math:: " + " ".join(found[1].split()),
        "".join(pieces),
    )
    lines[:] = (prose + prompt + example).split("\n")


def setup(app):
    """Add both."""
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
    app.connect("autodoc-process-docstring", _docstring, priority=400)
