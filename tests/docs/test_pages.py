"""Every example in the README and the docs runs, in an empty folder, in its page's order."""

import doctest
import re
import shlex
import sys
import types

import pytest

import chanfw as cf
from chanfw.cli import main

from answers import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("plugins/*/README.md")])
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.M | re.S)


def case(page):
    marks = [pytest.mark.peers] * (page.name == "simulators.md")
    return pytest.param(page, id=str(page.relative_to(ROOT)), marks=marks)


def run_command(line):
    try:
        return main(shlex.split(line, comments=True)[1:])
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize(
    "page",
    [case(page) for page in PAGES if BLOCK.search(page.read_text()) and page.name != "tutorial.md"],
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", module := types.ModuleType("example"))
    names = vars(module)
    for language, text in BLOCK.findall(page.read_text()):
        title = re.match(r"# ([\w/.]+\.\w+)\n", text)
        if title and title[1].startswith("chanfw_example/"):
            source = (ROOT / "plugins" / "chanfw-example" / title[1]).read_text()
            assert text == title[0] + source
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
            names.update(example.globs)
        elif language == "console":
            command, shown = text.removeprefix("$ ").split("\n", 1)
            capsys.readouterr()
            assert run_command(command) == 0
            assert capsys.readouterr().out == shown
        elif language == "sh":
            for line in text.splitlines():
                assert not line.startswith("chanfw ") or run_command(line) == 0
        elif title:
            (tmp_path / title[1]).write_text(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())
    ):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_every_public_and_registered_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    names = [*cf.__all__, *(entry.name for entry in cf.default_registry().entries())]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []
