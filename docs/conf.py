"""Sphinx's settings. `manual.py` lays the pages out for it."""

import html
import re

from docutils import nodes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath

import chanfw

project, release, html_title = "chanfw", chanfw.__version__, "chanfw"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_math_renderer = "furo", "outlines"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_copy_source = False
exclude_patterns = ["files"]  # which are downloads
default_role = "literal"
autodoc_mock_imports = ["commpy", "hermespy", "sionna", "torch"]
autodoc_typehints, autodoc_member_order = "none", "bysource"
add_module_names, toc_object_entries_show_parents = False, "hide"
maximum_signature_line_length = 100


def _formula(translator, node):
    """Draw a formula as outlines, which need no script and no font."""
    block, tex = isinstance(node, nodes.math_block), " ".join(node.astext().split())
    spaced = re.sub(r"(?<=[A-Za-z0-9}]) (?=\\(sin|cos|log)\b|\\log_)", r"\\,", tex)
    font = FontProperties(size=115, math_fontfamily="stix")  # in hundredths of the text's size
    path = TextPath((0, 0), "$" + spaced.replace(r"\frac", r"\dfrac") + "$", prop=font)
    letters = {path.MOVETO: "M", path.LINETO: "L", path.CURVE3: "Q", path.CURVE4: "C"}
    steps = "".join(
        letters[code] + " ".join(f"{number:.1f}" for number in points) if code in letters else "Z"
        for points, code in path.iter_segments(simplify=False)
    )
    left, bottom, width, height = path.get_extents().padded(4).bounds
    picture = (
        f'<svg role="img" aria-label="{html.escape(tex)}" fill="currentColor" '
        f'viewBox="{left:.1f} {-bottom - height:.1f} {width:.1f} {height:.1f}" '
        f'style="width: {width / 100:.2f}em; vertical-align: {bottom / 100:.2f}em">'
        f'<path transform="scale(1 -1)" d="{steps}"/></svg>'
    )
    translator.body.append(f'<div class="formula">{picture}</div>' if block else picture)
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
    app.add_html_math_renderer("outlines", (_formula, None), (_formula, None))
    app.connect("autodoc-process-docstring", _docstring, priority=400)
