"""Redraw the manual's pictures: `python docs/pictures.py [PAGE ...]`.

A page's pictures are those that its own code writes. The chart of performance.md is drawn from
that page's tables.
"""

import contextlib
import doctest
import re
import shutil
import sys
import tempfile
import types
from pathlib import Path

import matplotlib.pyplot as plt

from chanfw.cli import main

DOCS = Path(__file__).resolve().parent
# For each bar: its label, the start of its row in the tables, and the column of its ratio.
HEADLINES = [
    ("A stream of 23 taps, 4×4", "Stream, 4×4, 23 taps, 30.72 MS/s, single", 3),
    ("TDL-A in time, 4×4", "TDL-A, 4×4, batch 16, 1,000 steps, single", 3),
    ("Kronecker with capacity, 4×4", "4×4", 2),
    ("TR 38.901 urban macrocell", "UMa, 21 sectors", 3),
    ("CDL-C on an OFDM grid, 4×32", "CDL-C, 4×32, batch 64, 14 symbols, 272 subcarriers, s", 3),
    ("Kronecker with capacity, NumPy alone", "Kronecker + capacity, 4×4, single, NumPy", 3),
    ("Exact correlation, beside its approximation", "Exact correlation.*Sionna", 3),
]


def chart():
    """Draw the headline ratios."""
    text = (DOCS / "performance.md").read_text("utf-8")
    figure, axes = plt.subplots(figsize=(7, 2.9), layout="constrained")
    for label, start, column in HEADLINES[::-1]:
        row = re.search(rf"(?m)^\| {start.replace('+', '.')}.*", text)[0].split("|")
        ratio = float(row[column + 1].replace(",", ""))
        axes.bar_label(axes.barh(label, ratio, color="C0"), [f"{ratio:.3g}×"], padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(0.3, 2000), xlabel="speed over that of Sionna 2.2, on two cores")
    figure.savefig(DOCS / "images" / "speed.png")


def redraw(page):
    """Run a page's code in an empty folder, and keep the pictures that the page shows."""
    text = page.read_text("utf-8")
    wanted = [page.parent / path for path in re.findall(r"!\[.*\]\((.*?)\)", text)]
    names = vars(sys.modules.setdefault(page.stem, types.ModuleType(page.stem)))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", text) if wanted else ():
            if title := re.match(r"# (\w+\.(?:csv|toml))\n", code):
                Path(title[1]).write_text(code, "utf-8")
            elif language == "python":
                exec(code, names)
            elif language == "pycon":
                for example in doctest.DocTestParser().get_examples(code):
                    exec("" if example.exc_msg else example.source, names)
            elif language == "console":
                main(code.split("\n")[0].split()[2:])
        for picture in wanted:
            if Path(picture.name).exists():
                shutil.copy(picture.name, picture)
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    chart()
    for each in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.rglob("*.md")):
        redraw(each)
