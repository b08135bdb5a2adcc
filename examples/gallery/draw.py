"""Redraw the papers' figures: python examples/gallery/draw.py FOLDER [NAME ...]."""

import importlib
import sys
import time
from pathlib import Path

from drawing import FIGURES

for paper in (
    "zhao_loyka",
    "thesis_correlation",
    "thesis_capacity",
    "forenza",
    "abdi_kaveh",
    "sayeed",
    "bjornson",
):
    importlib.import_module(paper)

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/gallery")
folder.mkdir(parents=True, exist_ok=True)
for name in sys.argv[2:] or FIGURES:
    started = time.perf_counter()
    FIGURES[name]().savefig(folder / f"{name}.png", dpi=90)
    print(f"{folder / name}.png  {time.perf_counter() - started:.1f} s", flush=True)
