import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(params=["0", "1"], ids=["numpy", "numba"])
def both_backends(request, monkeypatch):
    monkeypatch.setenv("CHANFW_NUMBA", request.param)


@pytest.fixture
def real_files():
    """Other people's measurements, which are not part of this project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder of third-party sample files is not beside this checkout")
    return folder
