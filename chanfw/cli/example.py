"""`chanfw example`."""

import argparse
import re
from pathlib import Path

from chanfw import fields
from chanfw.base import ChanfwError
from chanfw.io.access import atomic
from chanfw.io.rows import aligned

_PACKAGE = Path(__file__).parents[1]


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("name", nargs="?", help="the one to write; leave it out to list them")


def _examples() -> dict[str, Path]:
    """Return the examples by name. A wheel has them in the package, and a checkout beside it."""
    folder = next(
        each for each in (_PACKAGE / "examples", _PACKAGE.parent / "examples") if each.is_dir()
    )
    files = sorted(folder.glob("*.toml")) + sorted(folder.glob("*.py"))
    return {path.stem.replace("_", "-"): path for path in files}


def _summary(path: Path) -> str:
    return path.read_text("utf-8").partition("\n")[0].strip('#" ')


def example(options: argparse.Namespace) -> int:
    """List the examples, or write one into the current folder."""
    known = _examples()
    if options.name is None:
        rows = [[name, _summary(path)] for name, path in known.items()]
        print(f"{aligned([['name', 'shows'], *rows])}\n\nWrite one with: chanfw example tgn-b")
        return 0
    asked = re.sub(r"\.(toml|py)$", "", options.name).replace("_", "-")
    source = known[name := fields.choice(*known).on("The example", asked)]
    target = Path(source.name if source.suffix == ".py" else name + source.suffix)  # to be imported
    if target.exists() or target.is_symlink():
        raise ChanfwError(f"{target} exists already. Move it away, or use another folder.")
    with atomic(target) as file:
        file.write(source.read_bytes())
    step = (
        f"python {target}" if source.suffix == ".py" else f"chanfw run {target} --plot {name}.png"
    )
    print(f"Wrote {target}. Next:\n  {step}")
    return 0
