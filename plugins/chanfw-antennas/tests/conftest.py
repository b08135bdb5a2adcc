from pathlib import Path

import pytest


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture(
    params=[
        lambda text: text,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: text.replace(" ", "\t").encode("utf-16"),
        lambda text: text.lower(),
        lambda text: text.upper().replace("\n", "\n\n  "),
        lambda text: text.replace(".", ","),
        lambda text: text.replace(" ", ";").replace(".", ",").replace("\n", ";;\n"),
        lambda text: text.replace(" ", ","),
        lambda text: text.replace(" ", ", "),
    ]
)
def saved(request):
    """One of the ways in which people save a file of words and numbers."""
    return request.param


@pytest.fixture
def samples():
    """Other people's files, which are not part of this project."""
    folder = Path(__file__).parents[4] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder of third-party sample files is not beside this checkout")
    return folder
