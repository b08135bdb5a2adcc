"""`chanfw new-plugin`."""

import argparse
import importlib.util
import keyword
import re
import string
import tempfile
from importlib import resources
from pathlib import Path

from chanfw.base import ChanfwError

_FILES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "{kind}/module.py": "{module}/__init__.py",
    "{kind}/tests.py": "tests/test_{module}.py",
}
# For each kind, the name of its component, and a line of a scenario file that uses it.
_KINDS = {
    "spectrum": ("cardioid", 'arrival = {{ type = "{}", mean_deg = 30 }}'),
    "array": ("arc", 'rx = {{ type = "{}", size = 4 }}'),
    "generator": ("shadowed", 'mine = {{ type = "{}", shadowing_db = 4 }}'),
    "metric": ("strongest-share", 'share = {{ type = "{}", modes = 1 }}'),
    "propagation": ("two-slopes", 'propagation = {{ type = "{}", breakpoint_m = 50 }}'),
}


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument(
        "name", help="the folder to write, whose name is the package's, such as chanfw-mine"
    )
    parser.add_argument(
        "--kind", choices=_KINDS, default="spectrum", help="the component to start from"
    )


def new_plugin(options: argparse.Namespace) -> int:
    """Write an installable plugin package with its tests."""
    folder = Path(options.name)
    name, module = folder.name, folder.name.replace("-", "_").lower()
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or keyword.iskeyword(
        module
    ):
        raise ChanfwError(
            f"{name!r} cannot name a package. Use letters, digits and '-', as in chanfw-mine."
        )
    if folder.exists():
        raise ChanfwError(f"{folder} exists already. Choose another name, or move it away.")
    if module == "tests" or importlib.util.find_spec(module):
        raise ChanfwError(
            f"There is a module {module} already. Choose another name, such as chanfw-{name}-x."
        )
    if not folder.parent.is_dir():
        raise ChanfwError(f"{folder.parent} is not a folder. Create it first.")
    component, use = _KINDS[options.kind]
    label = f"{module.removeprefix('chanfw_')}-{component}".replace("_", "-")
    values = {"name": name, "module": module, "type": label, "use": use.format(label)}
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as temporary:
        for source, pattern in _FILES.items():
            text = (
                resources.files("chanfw.cli")
                / "template"
                / f"{source}.txt".format(kind=options.kind)
            ).read_text("utf-8")
            target = Path(temporary, name, pattern.format(module=module))
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text(string.Template(text).substitute(values), "utf-8")
        Path(temporary, name).rename(folder)
    print(
        f"Wrote {folder}. Next:\n  cd {folder}\n"
        f'  pip install -e ".[test]"\n  pytest\n  chanfw check {values["type"]}'
    )
    return 0
