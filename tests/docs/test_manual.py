import importlib
import inspect
import pydoc
import re
import runpy

import nbclient
import pytest

import chanfw as cf

from answers import ROOT

MANUAL = runpy.run_path(ROOT / "docs" / "manual.py")
MODULES = ["chanfw", "chanfw.fields", "chanfw.testing"]
MODULES += [folder.name.replace("-", "_") for folder in (ROOT / "plugins").iterdir()]
MODELS = {
    entry.target
    for entry in cf.default_registry().entries()
    if entry.kind == "generator"
    and inspect.isclass(entry.target)
    and entry.distribution != "chanfw-example"
}


@pytest.mark.long
def test_the_tutorial_runs_as_a_notebook_and_shows_each_picture_once(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = MANUAL["notebook"]()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    more = [
        "results.plot()",
        "shown = results.plot_heatmap()",
        "results.plot(ax=plt.subplots()[1])",
    ]
    cells += [
        type(cells[0])(cells[0], source=source, id=f"more-{i}") for i, source in enumerate(more)
    ]
    notebook.cells = cells
    nbclient.execute(notebook, cwd=tmp_path)
    pictures = [sum("image/png" in out.get("data", ()) for out in cell.outputs) for cell in cells]
    assert pictures == [1, 0, 1, 1, 0, 1, 1, 1]
    assert not [out for cell in cells for out in cell.outputs if "Warning" in out.get("text", "")]


def test_the_reference_has_every_public_name_once():
    listed = [
        n for names in MANUAL["reference_names"]().values() for n in names if "adapters" not in n
    ]
    public = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    assert sorted(listed) == sorted(public)


@pytest.mark.parametrize("model", sorted(MODELS, key=str), ids=lambda model: model.__name__)
def test_a_model_s_entry_is_whole(model):
    parameters = [f"{name}: " for name in inspect.signature(model).parameters]
    assert [
        part for part in ["$$", "Source: ", ">>> ", *parameters] if part not in model.__doc__
    ] == []


def test_help_shows_short_signatures():
    modules = [importlib.import_module(name) for name in MODULES if name != "chanfw_example"]
    for target in (getattr(module, name) for module in modules for name in module.__all__):
        if callable(target):
            text = pydoc.render_doc(target, renderer=pydoc.plaintext)
            assert not re.search(r"numpy\._typing|numpy\.ndarray\[", text), target
