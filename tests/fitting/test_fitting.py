import attrs
import numpy as np
import pytest

import chanfw as cf

from answers import BARE, assert_close, assert_covariance, capacity, vec
from specimens import Phases

BASES = [np.linalg.qr(cf.complex_normal((n, n), rng=n))[0] for n in (3, 2)]
POWERS = np.array([[3.6, 0.2], [0.1, 1.5], [0.5, 0.1]])
ROOT = cf.complex_normal((6, 2), rng=1)
TRUTHS = {
    "iid": cf.Iid(),
    "virtual": cf.Virtual(powers=POWERS),
    "kronecker": cf.Exponential(rx=0.7j, tx=0.3 + 0.5j),
    "weichselberger": cf.Weichselberger(rx_basis=BASES[0], tx_basis=BASES[1], powers=POWERS),
    "full-covariance": cf.FullCovariance(ROOT @ ROOT.conj().T * 6 / np.sum(abs(ROOT) ** 2), 3),
}
CONTAINING = {
    "iid": set(TRUTHS),
    "virtual": {"virtual", "weichselberger", "full-covariance"},
    "kronecker": {"kronecker", "weichselberger", "full-covariance"},
    "weichselberger": {"weichselberger", "full-covariance"},
    "full-covariance": {"full-covariance"},
}


@pytest.mark.parametrize("name", TRUTHS)
def test_a_fit_recovers_its_family_and_can_be_saved_named_and_streamed(tmp_path, name):
    model = cf.fit(1e-6 * TRUTHS[name].sample(BARE, 50_000, rng=1), name)
    assert_close(model.covariance(BARE), TRUTHS[name].covariance(BARE), 5 * 2 / 50_000**0.5)
    assert np.trace(model.covariance(BARE)).real == pytest.approx(6)
    cf.save_model(model, tmp_path / "model.json")
    (tmp_path / "study.toml").write_text(
        'link = { tx = { type = "ula", size = 2 }, rx = { type = "ula", size = 3 } }\n'
        'models.fitted = { type = "model-file", path = "model.json" }'
    )
    assert (
        cf.Scenario.load(tmp_path / "study.toml").models["fitted"]
        == model
        == cf.load_model(tmp_path / "model.json")
    )
    stream = model.realize(BARE.replace(doppler_hz=5), size=2000, rng=1).stream(1e3)
    assert_covariance(stream(np.eye(2)[:1]).swapaxes(1, 2), model.covariance(BARE)[:3, :3])


@pytest.mark.parametrize("name", TRUTHS)
def test_the_generating_family_or_a_wider_one_ranks_first(name):
    ranking = cf.rank_models(TRUTHS[name].sample(BARE, 6000, rng=1))
    assert {row["model"] for row in ranking.rows[: len(CONTAINING[name])]} == CONTAINING[name]
    assert ranking.rows[0]["psi"] < 1.1 * ranking.floor["psi"]
    assert {row["model"]: row["parameters"] for row in ranking.rows} == dict(
        zip(TRUTHS, (0, 5, 11, 13, 35), strict=True)
    )


def test_the_split_is_in_blocks():
    repeated = cf.complex_normal((20, 3, 2), rng=1).repeat(100, axis=0)
    ranking = cf.rank_models(repeated)
    assert ranking.floor["psi"] > 0.5 and ranking.rows[0]["model"] != "full-covariance"


def test_a_fixed_part():
    mean = 0.8 * np.exp(1j * np.arange(6).reshape(3, 2) ** 2)
    model = cf.fit(
        5 * mean + 3 * TRUTHS["kronecker"].sample(BARE, 50_000, rng=1), "kronecker", rician=True
    )
    assert_close(model.mean, mean, 0.015)
    assert model.k_factor_db == pytest.approx(10 * np.log10(16 / 9), abs=0.1)
    assert_close(model.scattered.rx_matrix[1, 0], 0.7j, 0.02)


@attrs.frozen
class Fittable(Phases):
    @classmethod
    def fit(cls, channels):
        return cls(float(np.angle(np.vdot(channels[:, 0], channels[:, 1]))))

    def draw(self, link, size, rng):
        return super().draw(link, size, rng)


def test_a_plugin_can_offer_a_fit(tmp_path):
    registry = cf.Registry(plugins=False)
    registry.add("ramp", Fittable)
    channels = Phases(1.2).sample(BARE, 4000, rng=1)
    ranking = cf.rank_models(channels, ["iid", "ramp"], registry=registry)
    assert ranking.rows[0]["model"] == "ramp" and ranking.models["ramp"].step == pytest.approx(
        1.2, abs=0.1
    )
    with pytest.raises(cf.ChanfwError, match="no registered name"):
        cf.save_model(ranking.models["ramp"], tmp_path / "model.json")
    with pytest.raises(cf.ChanfwError, match="offers no fit"):
        cf.fit(channels, "rays")


def test_measurements_replay_as_a_model(tmp_path):
    np.save(tmp_path / "a.npy", channels := cf.complex_normal((40, 3, 2), rng=1))
    (tmp_path / "study.toml").write_text(
        'link = { tx = { type = "ula", size = 2 }, rx = { type = "ula", size = 3 } }\n'
        'models.data = { type = "replay-file", path = "a.npy", axes = "sample,rx,tx", '
        'scale = "none" }'
    )
    results = cf.Scenario.load(tmp_path / "study.toml").measure(c=cf.Capacity(10)).run(rng=1)
    assert abs(results.value() - capacity(channels, 10).mean()) < 5 * results.stderr()


def test_too_few_samples():
    with pytest.warns(cf.ChanfwWarning, match="20 samples are too few for FullCovariance"):
        cf.fit(cf.complex_normal((20, 3, 2), rng=1), "full-covariance")
    with pytest.raises(cf.ChanfwError, match="too few for 10 blocks"):
        cf.rank_models(np.ones((3, 3, 2)))


@pytest.mark.filterwarnings("ignore:.*220 of 2,560 samples")
@pytest.mark.parametrize(
    ("name", "axes", "count", "mean", "distances"),
    [
        (
            "ubilocate_csi_data.mat",
            "sample,sample,rx,tx",
            2340,
            8.240,
            [0.947, 0.901, 0.465, 0.429],
        ),
        (
            "csikit_intel_example.mat",
            "sample,tx,rx,sample",
            780,
            6.982,
            [0.738, 0.594, 0.512, 0.511],
        ),
    ],
)
def test_measured_files(real_files, name, axes, count, mean, distances):
    channels = cf.read_channels(real_files / name, axes)
    link, measured = cf.Link(cf.ULA(channels.shape[2]), cf.ULA(channels.shape[1])), vec(channels)
    assert (len(channels), round(cf.Capacity(10).per_trial(channels).mean(), 3)) == (count, mean)
    covariance = measured.T @ measured.conj() / count
    errors = [
        np.linalg.norm(cf.fit(channels, model).covariance(link) - covariance)
        for model in list(TRUTHS)[:4]
    ]
    assert_close(errors / np.linalg.norm(covariance), distances, 5e-4)


@pytest.mark.parametrize("array", [cf.ULA(12), cf.UCA(12, 1)], ids=repr)
def test_bartlett_and_capon(array):
    a = array.response([-20, 35])
    matrix = a.T @ np.diag([1, 3]) @ a.conj() + 0.01 * np.eye(12)
    wide, sharp = cf.bartlett(matrix, array), cf.capon(matrix, array)
    for found in (wide, sharp):
        assert found.azimuth_deg[found.powers.argmax()] == pytest.approx(35, abs=0.5)
    assert sharp.density(35) / sharp.density(-20) == pytest.approx(3, rel=0.02)
    assert sharp.density(38) / sharp.density(35) < 0.1 < wide.density(38) / wide.density(35)


@pytest.mark.parametrize(
    ("array", "clusters"),
    [
        (cf.ULA(4), [(-55, 25, 1)]),
        (cf.ULA(8, rotation_deg=20), [(50, 6, 0.7), (-25, 12, 0.3)]),
        (cf.ULA(12), [(10, 3, 0.6), (19, 4, 0.4)]),
        (cf.UCA(10, 0.8), [(170, 10, 0.5), (-60, 5, 0.3), (40, 15, 0.2)]),
    ],
)
def test_clusters_are_recovered(array, clusters):
    truth = cf.Mixture([cf.Laplacian(*row[:2]) for row in clusters], [row[2] for row in clusters])

    def table(found):
        return [
            (s.mean_deg, s.spread_deg, p) for s, p in zip(found.spectra, found.shares, strict=True)
        ]

    noisy = 3 * cf.correlation(array, truth) + 0.2 * np.eye(len(array))
    assert_close(table(cf.fit_clusters(noisy, array, len(clusters), noise=True)), clusters, 1e-3)
    measured = cf.fit(
        cf.Rays(20).sample(cf.Link(cf.ULA(4), array, arrival=truth), 10_000, rng=1), "kronecker"
    )
    assert_close(table(cf.fit_clusters(measured.rx_matrix, array, len(clusters))), clusters, 1)
