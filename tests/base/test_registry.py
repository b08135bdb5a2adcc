import subprocess
import sys

import pytest

import chanfw as cf
from chanfw.base.registry import Hooks

from answers import ROOT
from specimens import Power, Shape


def loaded_after(code):
    done = subprocess.run(
        [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    )
    return {name.partition(".")[0] for name in done.stdout.split()}


def test_a_small_run_loads_no_plugin_and_no_extra():
    heavy = {
        "numba",
        "matplotlib",
        "pandas",
        "xarray",
        "h5py",
        "distributed",
        "torch",
        "chanfw_example",
    }
    study = "cf.Scenario(cf.Link(cf.ULA(4), cf.ULA(4)))"
    study += ".compare(m=cf.Kronecker()).measure(c=cf.Capacity(0))"
    assert not heavy & loaded_after(f"import chanfw as cf\nfrom chanfw import *\n{study}.run()")


def test_correlation_is_the_function_whatever_is_imported_first():
    assert "chanfw" in loaded_after(
        "import chanfw.spatial.formulas, chanfw as cf\nassert callable(cf.correlation)"
    )


def test_a_private_registry():
    registry = cf.Registry(plugins=False)
    registry.add("shape", Shape)
    assert registry.get("Shape").kind == "spectrum"
    for name, missing in (
        ("shape", cf.default_registry()),
        ("keyhole", registry),
        ("keyhole", cf.Registry(disable=["chanfw_example"])),
    ):
        with pytest.raises(cf.ChanfwError, match=f"Unknown type '{name}'"):
            missing.get(name)
    for name, component, message in (
        ("shape", Power, "given to both"),
        ("x", int, "not a component"),
        ("x", cf.Metric, "Implement per_trial"),
    ):
        with pytest.raises(cf.ChanfwError, match=message):
            registry.add(name, component)


def test_every_hook_is_documented():
    hooks = [name for name in vars(Hooks) if not name.startswith("_")]
    assert hooks and all(
        name in (ROOT / "docs" / "plugins.md").read_text("utf-8") for name in hooks
    )
