import pytest

import chanfw as cf

from answers import ROOT

TEXT = """# Étude à 10°
trials = 200
seed = 1

[link]
tx = { type = "ula", size = 2 }
rx = { type = "uca", size = 4, radius = 0.35 }
departure = { type = "vonmises", mean_deg = 30, kappa = 10 }
arrival = { type = "Laplacian", mean_deg = 30, spread_deg = 10 }
line_of_sight = { k_factor_db = -3 }

[models]
rays = { type = "rays", count = 10 }

[metrics]
capacity = { type = "capacity", snr_db = 10 }

[sweep]
arrival.spread_deg = { start = 2, stop = 10, count = 3 }

[[tied]]
"tx.size" = [1, 3]
"rx.size" = [2, 5]
"""


def test_no_break_spaces_from_a_page(tmp_path):
    assert load(tmp_path, TEXT.replace(" = ", "\u00a0=\u00a0")) == load(tmp_path, TEXT)


def load(tmp_path, content):
    (tmp_path / "study.toml").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return cf.Scenario.load(tmp_path / "study.toml")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_is_the_same_study_as_a_script_however_it_is_saved(tmp_path, encoding, newline):
    link = cf.Link(
        cf.ULA(2),
        cf.UCA(4, 0.35),
        departure=cf.VonMises(30, 10),
        arrival=cf.Laplacian(30, 10),
        line_of_sight=cf.LineOfSight(-3),
    )
    study = cf.Scenario(link).compare(rays=cf.Rays(10)).measure(capacity=cf.Capacity(10))
    study = study.sweep({"arrival.spread_deg": [2, 6, 10]}).sweep(
        {"tx.size": [1, 3], "rx.size": [2, 5]}, tied=True
    )
    assert (
        load(tmp_path, TEXT.replace("\n", newline).encode(encoding)).run().rows
        == study.run(200, rng=1).rows
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", "unknown key 'trails'. Did you mean 'trials'"),
        ("Laplacian", "laplace", "link.arrival: Unknown type 'laplace'.*Did you mean 'laplacian'"),
        ("kappa", "kapa", "link.departure: .*Did you mean 'kappa'"),
        ("spread_deg = 10", "spread_deg = nan", "link.arrival: Laplacian.spread_deg is nan"),
        (", count = 10 }", ", count = 10", "not valid TOML.*line 1[35]"),
        ('type = "rays", ', "", "models.rays: this table needs a type"),
        ('"rays", count = 10', '"isotropic"', "models.rays is Isotropic"),
        (", snr_db = 10", "", "capacity needs snr_db"),
        ("seed = 1", "format_version = 2", "Upgrade chanfw"),
        ("count = 3", "count = 1e12", "at most 100,000"),
    ],
)
def test_mistakes_are_placed(tmp_path, old, new, message):
    with pytest.raises(cf.ChanfwError, match=f"study.toml: .*{message}"):
        load(tmp_path, TEXT.replace(old, new))


def test_the_demo_gives_the_published_capacity():
    demo = cf.Scenario.load(ROOT / "examples" / "tgn_b.toml")
    study = cf.Scenario(demo.link, metrics=demo.metrics).compare(model=demo.models["kronecker"])
    assert round(study.run(30_000, rng=1).value(metric="capacity"), 1) == 8.9


def test_the_two_cluster_example_has_its_notches():
    values = cf.Scenario.load(ROOT / "examples" / "two_clusters.toml").run(50).value()
    assert values[8, 1] < min(values[6, 1], values[10, 1])  # ±30° at one wavelength
