import os
from pathlib import Path

import pytest
from hypothesis import settings

import chanfw as cf
from chanfw.numerics import backend

from answers import LINK
from specimens import ODD

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(autouse=True)
def earlier_work(monkeypatch):
    """Give all but small calls the kernels, whichever tests ran before."""
    monkeypatch.setattr(backend, "_done", float("inf"))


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


@pytest.fixture(scope="session")
def results():
    study = cf.Scenario(LINK).compare(exact=cf.Kronecker(), **{ODD: cf.Rays(3)})
    study = study.measure(c=cf.Capacity(10), d=cf.PdfDistance(10, "exact"))
    return study.sweep({"arrival.mean_deg": [-10, 5, 30], "tx.size": [1, 2]}).run(200, rng=1)
