import numpy as np
import pytest

import chanfw as cf

from answers import LINK


class NotThree(cf.Kronecker):
    def modes(self, link):
        if len(link.rx) == 3:
            raise cf.UnsupportedLinkError("Not three.")
        return super().modes(link)


@pytest.fixture(scope="module")
def swept():
    study = cf.Scenario(LINK).compare(k=NotThree()).measure(c=cf.Capacity(10))
    study = study.sweep({"rx.size": [2, 3, 4], "snr_db": np.linspace(0, 1, 11)})
    study = study.sweep({"tx": [cf.ULA(1), cf.UPA(1, 2, (1, 2))], "gain_db": [-3, -3]}, tied=True)
    with pytest.warns(cf.ChanfwWarning, match="failed"):
        return study.run(50, rng=1)


def test_a_selection_is_a_slice(swept, tmp_path):
    assert np.array_equal(swept.select({"rx.size": np.int64(4)}).value(), swept.value()[2])
    chosen = swept.select({"snr_db": 0.3, "tx": cf.UPA(1, 2, (1, 2))})
    assert np.array_equal(chosen.stderr(), swept.stderr()[:, 3, 1], equal_nan=True)
    assert [row["rx.size"] for row in chosen.failures] == [3]
    chosen.save(tmp_path / "a.json")
    loaded = cf.Results.load(tmp_path / "a.json")
    assert loaded.rows == chosen.rows and list(loaded.rows[0])[:2] == ["rx.size", "model"]
    assert loaded.select({"rx.size": 2}).value() == swept.value()[0, 3, 1]


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"rx.sise": 4}, "Did you mean 'rx.size'"),
        ({"rx.size": 5}, "one of 2, 3, 4"),
        ({"gain_db": -3}, "Several points"),
        ("rx.size", "Give a dict"),
    ],
)
def test_refusals(swept, values, said):
    with pytest.raises(cf.ChanfwError, match=said):
        swept.select(values)


def test_a_repr_fits_on_a_screen_and_a_label_stays_whole(swept):
    link = cf.Link(
        cf.ULA(64, coupling=np.eye(64)),
        cf.ULA(2),
        cf.exponential_profile(1e-7, arrival=LINK.arrival),
    )
    model = cf.Separable(cf.Kronecker(tx_matrix=np.eye(20)))
    study = cf.Scenario(link).compare(m=model).sweep({"gain_db": range(-200, 0)})
    many = cf.Cell([link] * 50), cf.NumberedLinks(enumerate([link] * 50))
    assert all(len(repr(each)) < 800 for each in (link, model, study, *many))
    assert "<23 more>" in repr(link) and "shape (20, 20)" in repr(model)
    assert repr(swept).count("\n") < 40 < str(swept).count("\n")
    assert eval(repr(LINK), {name: getattr(cf, name) for name in cf.__all__}) == LINK
    arrays = [cf.Positions(np.arange(18).reshape(6, 3) * step) for step in (0.1, 0.2)]
    rows = (
        cf.Scenario(LINK)
        .compare(k=cf.Rays(1))
        .measure(c=cf.Capacity(0))
        .sweep({"rx": arrays})
        .run(9)
        .rows
    )
    assert rows[0]["rx"] != rows[1]["rx"]
