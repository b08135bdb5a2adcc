"""Build the manual: `python docs/manual.py build/docs`.

The pages are plain Markdown that links to files anywhere in the repository. This script gathers
them into one tree for Sphinx, and adds the menu, the reference's entries and the notebook.
"""

import inspect
import os
import pkgutil
import re
import shutil
import sys
import tempfile
from pathlib import Path

import jupytext

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r"(?s)(```.*?```)|\[([^\]]+)\]\((?!https:)([^)#]+)(#[^)]*)?\)")
EXAMPLES = sorted([*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*.toml")])
DATA = {
    "SPEED_OF_LIGHT": "299,792,458 metres a second.",
    "hookimpl": "The mark on a plugin's ``chanfw_register``.",
    "fields": "The module of :doc:`validators <validators>`.",
}
# Where each file's page is in the manual.
PAGES = {page: page.relative_to(DOCS) for page in DOCS.rglob("*.md")}
PAGES |= {
    page: Path("plugins", f"{page.parent.name}.md") for page in ROOT.glob("plugins/*/README.md")
}
PAGES |= {example: Path("examples", f"{example.stem}.md") for example in EXAMPLES}
PAGES[ROOT / "README.md"] = Path("index.md")


def notebook():
    """Return the tutorial as a notebook, whose own cells draw the pictures."""
    text = re.sub(r"(?m)^!\[.*\n", "", (DOCS / "tutorial.md").read_text("utf-8"))
    text = LINK.sub(lambda link: link[1] or link[2], text).replace("```sh", "```text")
    made = jupytext.reads(text, "md")
    made.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
    return made


def sections(text):
    """Return the title and the body of each part of a page."""
    return re.findall(r"(?ms)^## (.*?)\n(.*?)(?=^## |\Z)", text)


def reference_names():
    """Return the full names under each title of the reference."""
    found = {}
    for title, body in sections((DOCS / "reference.md").read_text("utf-8")):
        lists = (re.findall(r"`([\w.]+)`", part) for part in body.split("From ")[1:])
        found[title] = [f"{module}.{name}" for module, *names in lists for name in names]
    return found


def _relinked(page, source):
    def replace(link):
        if link[1]:
            return link[1].replace("```csv", "```text")
        target = (page.parent / link[3]).resolve()
        place = PAGES.get(target) or PAGES.get(target / "README.md")
        if target.is_dir() and not place:
            return f"`{target.relative_to(ROOT).as_posix()}`"
        if not place:
            place = Path("files", target.relative_to(ROOT).as_posix().replace(".md", ".txt"))
            (source / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(target, source / place)
        relative = Path(os.path.relpath(place, PAGES[page].parent)).as_posix()
        return f"[{link[2]}]({relative}{link[4] or ''})"

    return LINK.sub(replace, page.read_text("utf-8"))


def _menu(pages, caption=""):
    return "\n".join(
        ["\n```{toctree}", ":hidden:", f":caption: {caption}" * bool(caption), "", *pages, "```\n"]
    )


def _entry(name):
    module, _, own = name.rpartition(".")
    if ".adapters." in name:  # without its extra, Sphinx alone can import it
        return f".. autoclass:: {name}\n"
    target = pkgutil.resolve_name(name)
    if inspect.isclass(target):
        return f".. autoclass:: {name}\n   :members:\n   :show-inheritance:\n"
    if inspect.isroutine(target):
        return f".. autofunction:: {name}\n"
    return f".. py:data:: {own}\n   :module: {module}\n\n   {DATA[own]}\n"


def _reference(text, source):
    pages = []
    for title, names in reference_names().items():
        pages.append(f"reference/{re.sub(r'[^a-z]+', '-', title.lower())}")
        entries = "\n".join([title, "=" * len(title), "", *map(_entry, names)])
        (source / f"{pages[-1]}.rst").write_text(entries, "utf-8")
        body = dict(sections(text))[title]
        linked = body
        for name in names:
            own = name.rpartition(".")[2]
            linked = linked.replace(f"`{own}`", f"{{py:obj}}`~{name}`")
        text = text.replace(body, linked)
    return text + _menu(pages)


def gather(source):
    """Write the tree that Sphinx reads."""
    for folder in ("examples", "models", "guides", "plugins", "reference"):
        (source / folder).mkdir()
    texts = {
        place.as_posix(): _relinked(page, source)
        for page, place in PAGES.items()
        if page.suffix == ".md" and page != ROOT / "README.md"
    }
    for example in EXAMPLES:
        language, code = example.suffix[1:], example.read_text("utf-8")
        command = f"chanfw example {example.stem.replace('_', '-')}"
        text = f"# {example.name}\n\n`{command}` writes this file.\n\n```{language}\n{code}```\n"
        texts[PAGES[example].as_posix()] = text
    for title, body in sections(texts["index.md"]):
        texts["index.md"] += _menu(re.findall(r"\]\(([^)#]+)\.md\)", body), title)
    for name in ("examples", "models"):
        own = sorted(place[:-3] for place in texts if place.startswith(f"{name}/"))
        texts[f"{name}.md"] += _menu(own)
    texts["reference.md"] = _reference(texts["reference.md"], source)
    jupytext.write(notebook(), source / "files" / "tutorial.ipynb")
    texts["tutorial.md"] = texts["tutorial.md"].replace(
        "`tutorial.ipynb`", "[tutorial.ipynb](files/tutorial.ipynb)"
    )
    for place, text in texts.items():
        (source / place).write_text(text, "utf-8")
    return source / "files" / "tutorial.ipynb"


def main(target):
    """Build into a folder, with warnings as errors."""
    from sphinx.cmd.build import build_main

    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "source")).mkdir()
        written = gather(source)
        options = ["-W", "--keep-going", "-q", "-c", DOCS, "-d", Path(folder, "trees")]
        status = build_main([*map(str, options), str(source), target])
        shutil.copy(written, target)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
