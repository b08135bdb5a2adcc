"""Steps 1 to 4 of TR 38.901: the maps, the states, the losses and the large-scale parameters."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy import log10 as lg
from scipy import stats

import chanfw as cf
from chanfw_standards import InF, InH, RMa, UMa, UMi, hall_layout, hexagonal_layout

from answers import SIGMAS, assert_close, assert_mean

ONE = cf.ULA(1)
NAMES = {"SF": "shadow_fading_db", "K": "k_factor_db", "DS": "delay_spread_s"}
NAMES |= {name: f"{name.lower()}_deg" for name in ("ASD", "ASA", "ZSD", "ZSA")}
anywhere = pytest.mark.filterwarnings("ignore:.*does not define it")


def table(name, **wanted):
    with (Path(__file__).parent / "tr38901" / f"{name}.csv").open() as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def scenario(name, **options):
    family, _, kind = name.partition("-")
    if family == "InF":
        return InF(kind or "SH", **options)
    make = {"UMa": UMa, "UMi": UMi, "RMa": RMa, "InH": InH}[family]
    return make(*[kind] * bool(kind), **options)


def draw(propagation, stations, users, ghz=3.5, seed=1, indoor=False):
    layout = cf.Layout(cf.Nodes(ONE, stations), cf.Nodes(ONE, users, indoor=indoor), ghz * 1e9)
    return propagation.propagate(layout, np.random.default_rng(seed))


def ring(count, radius_m, height_m):
    points = radius_m * np.exp(2j * np.pi * np.arange(count) / count)
    return np.column_stack([points.real, points.imag, np.full(count, height_m)])


def test_path_loss():
    for row in table("path_loss"):
        ghz, d, station, user, loss_db, _ = map(float, list(row.values())[2:])
        own = scenario(row["scenario"], los=row["state"] == "LOS", fast_fading=False)
        found = draw(
            own.replace(shadowing=False, oxygen=False), [[0, 0, station]], ring(1, d, user), ghz
        )
        assert found.path_loss_db == pytest.approx(loss_db, abs=1e-3) == -found.gain_db, row


@anywhere
def test_the_probability_of_a_line_of_sight():
    for row in table("path_loss", state="LOS"):
        ghz, d, station, user, _, chance = map(float, list(row.values())[2:])
        own = scenario(row["scenario"], fast_fading=False)
        found = draw(own, ring(25, 1e-6, station), ring(120, d, user), ghz).los
        assert abs(found.mean() - chance) <= SIGMAS * (chance * (1 - chance) / 3000) ** 0.5, row


def test_a_high_user_s_environment_is_high_as_often_as_the_standard_says():
    own = UMa(los=True, fast_fading=False)
    losses = draw(own, ring(30, 1e-6, 25), ring(100, 400, 22.5), ghz=0.5).path_loss_db.ravel()
    distance, high = np.hypot(400, 2.5), 0.95**1.5 * 1.25 * 4**3 * np.exp(-400 / 150)
    for ground, chance in ((21, high / (1 + high) / 4), (18, high / (1 + high) / 4)):
        turn = 4 * (25 - ground) * (22.5 - ground) * 0.5e9 / 3e8
        expected = 28 + 40 * lg(distance) + 20 * lg(0.5) - 9 * lg(turn**2 + 2.5**2)
        assert_mean(1.0 * (abs(losses - expected) < 1e-4), chance)


def laws(name, state, version, ghz):
    """Return each parameter's mean and deviation, but for an outdoor scenario's ZSD."""
    rows = table("lsp", scenario=name, state=state)
    rows += table("lsp_v19", scenario=name, state=state) * (version == "19")
    (shadowing,) = table("shadowing", scenario=name, state=state) or table(
        "shadowing", scenario="InF-SH"
    )
    found = {"SF": (0, float(shadowing["std_past_breakpoint_db"] or shadowing["std_db"]))}
    for row in rows:
        a, b, c, d, add, floor, p, q = (float(x or 0) for x in list(row.values())[3:])
        log, hall = lg(add + max(ghz, floor)), 300 * 150 * 10 / (2 * (300 * 150 + 450 * 10))
        found[row["parameter"]] = a + b * log + (lg(p * hall + q) if p else 0), c + d * log
    return found


STATES = [(row["scenario"], row["state"]) for row in table("clusters")]


@anywhere
@pytest.mark.parametrize(("version", "ghz"), [("16", 1.5), ("19", 28)])
@pytest.mark.parametrize(("name", "state"), STATES)
def test_means_deviations_and_correlations_are_those_of_the_tables(name, state, version, ghz):
    """The users are so far that they are independent, and that ZSD's mean is at its floor."""
    own = scenario(name, los=state == "LOS", version=version)
    drawn = draw(own, ring(50, 1, 25), ring(60, 1e5, 1.5), ghz, indoor=state == "O2I")
    known, (pairs,) = (
        laws(name, state, version, ghz),
        table("lsp_correlations", scenario=name, state=state),
    )
    for row in table("zsd", scenario=name, state=state) or table(
        "zsd", scenario=name, state="NLOS"
    ):
        known["ZSD"] = float(row["floor"]), float(row["std"])
    matrix = [
        [float(pairs.get(f"{a}_{b}") or pairs.get(f"{b}_{a}") or 1) for a in known] for b in known
    ]
    means, deviations = np.array(list(known.values())).T
    normals = np.random.default_rng(1).multivariate_normal(0 * means, matrix, 100_000)
    caps = [{"A": lg(104), "Z": lg(52)}.get(short[0], np.inf) for short in known]
    expected = np.minimum(normals, (caps - means) / deviations)
    found = [getattr(drawn, NAMES[short]).ravel() for short in known]
    found = np.transpose(
        [v if s in ("SF", "K") else lg(v) for s, v in zip(known, found, strict=True)]
    )
    found = (found - means) / deviations
    assert_mean(found, expected.mean(axis=0), 0.01)
    assert_mean(found[:, None] * found[..., None], expected.T @ expected / len(expected), 0.01)
    assert np.isinf(drawn.k_factor_db).all() == (state != "LOS")


@anywhere
@pytest.mark.parametrize(("name", "state"), [("UMa", "LOS"), ("UMi", "NLOS"), ("RMa", "O2I")])
def test_shadowing_decorrelates_over_the_table_s_distance_and_between_floors(name, state):
    apart = float(table("lsp_distances", scenario=name, state=state)[0]["SF_m"])
    steps = np.array([[0, 0, 0], [0.3 * apart, 0.4 * apart, 0], [0, 2 * apart, 0], [0, 0, 3]])
    users = (ring(40, 1e4, 1.5)[:, None] + steps).reshape(-1, 3)
    own = scenario(name, los=state == "LOS", fast_fading=False)
    found = draw(own, ring(100, 1, 25), users, indoor=state == "O2I").shadow_fading_db
    found = found.reshape(-1, 4) / laws(name, state, "19", 3.5)["SF"][1]
    assert_mean(found * found[:, :1], [1, np.exp(-0.5), np.exp(-2), 0])


def test_one_link_at_a_time_has_the_same_law():
    own = UMi(los=False, fast_fading=False)
    each = [draw(own, [[0, 0, 10]], [[50, 0, 1.5]], seed=seed) for seed in range(150)]
    found = np.array([[d.shadow_fading_db.item(), lg(d.delay_spread_s.item())] for d in each])
    known = np.array([laws("UMi", "NLOS", "19", 3.5)[name] for name in ("SF", "DS")])
    found = (found - known[:, 0]) / known[:, 1]
    assert_mean(np.column_stack([found, found**2, found.prod(axis=1)]), [0, 0, 1, 1, -0.7])


@pytest.mark.parametrize(
    ("propagation", "shell", "inside_m", "deviation_db"),
    [
        (UMa(penetration="low"), [(0.3, 2 + 0.2 * 5), (0.7, 25)], (25 / 3, 25**2 / 18), 4.4),
        (UMa(penetration="high"), [(0.7, 25.4 + 0.11 * 5), (0.3, 25)], (25 / 3, 25**2 / 18), 6.5),
        (UMi(penetration="high", version=16), [(0.7, 24.5), (0.3, 25)], (25 / 3, 25**2 / 18), 6.5),
        (UMa(penetration="legacy"), [(1, 15)], (12.5, 25**2 / 12), 0),
        (RMa(), [(0.3, 3), (0.7, 25)], (10 / 3, 100 / 18), 4.4),
        (RMa(cars="plain"), [(1, 4)], (0, 0), 5),
        (UMi(cars="metallised"), [(1, 15)], (0, 0), 5),
    ],
    ids=repr,
)
@anywhere
def test_the_loss_in_walls_and_cars(propagation, shell, inside_m, deviation_db):
    own = propagation.replace(fast_fading=False, los=False)
    found = draw(own, ring(2, 9, 25), ring(1500, 300, 1.5), 5, indoor=not own.cars).penetration_db
    mean = 5 - 10 * lg(sum(share * 10 ** (-db / 10) for share, db in shell)) + inside_m[0] / 2
    assert_mean(found[0], mean)
    assert_mean((found[0] - mean) ** 2, deviation_db**2 + inside_m[1] / 4)
    assert (found[0] == found[1]).all() == (own.penetration != "legacy")


LAYOUT = hexagonal_layout(ONE, ONE, 60e9, sites=1, users_per_sector=8, rng=1)
FULL = LAYOUT.network(UMa(), rng=1).drawn


@pytest.mark.parametrize(
    ("switch", "part"),
    [
        ("path_loss", -FULL.path_loss_db),
        ("shadowing", FULL.shadow_fading_db),
        ("penetration", -FULL.penetration_db),
        ("oxygen", -FULL.oxygen_db),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_loss_switches_off_alone(switch, part):
    without = LAYOUT.network(UMa(**{switch: False}), rng=1)
    assert part.any()
    assert_close(without.gain_db, FULL.gain_db - part)
    assert_close(without.drawn.aod_deg, FULL.aod_deg)


def test_oxygen_takes_more_of_late_clusters():
    plain, lossy = (LAYOUT.network(UMa(los=True, oxygen=own), 1).drawn for own in (False, True))

    def levels(drawn):
        factor, gain = (
            10 ** (drawn.k_factor_db[..., None] / 10),
            10 ** (drawn.gain_db[..., None] / 10),
        )
        return np.dstack([factor, drawn.powers]) * gain / (1 + factor)

    lengths_m = LAYOUT.distance_m[..., None] + 3e8 * np.dstack([0 * plain.gain_db, plain.delays_s])
    expected, outdoors = levels(plain) * 10 ** (-15 * lengths_m / 1e4), ~LAYOUT.users.indoor
    assert levels(lossy)[:, outdoors] == pytest.approx(expected[:, outdoors], rel=1e-9, abs=0)


@pytest.mark.parametrize("name", NAMES.values())
def test_a_fixed_parameter_leaves_the_others(name):
    layout, value = LAYOUT.replace(carrier_hz=3.5e9), 2e-8 if name.endswith("_s") else 7.0
    drawn = layout.network(UMa(los=True), 1).drawn
    for fixed in (value, value * np.linspace(1, 2, 24) * np.ones((3, 1))):
        found = layout.network(UMa(los=True, **{name: fixed}), 1).drawn
        for other in NAMES.values():
            before = getattr(drawn, other)
            expected = np.where(np.isinf(before), before, fixed) if other == name else before
            assert getattr(found, other) == pytest.approx(expected, rel=1e-9, abs=1e-15)


def test_sectors_share_all_that_is_drawn_and_sites_do_not():
    layout = hexagonal_layout(ONE, ONE, 3.5e9, "UMi", 7, 1, rng=2)
    drawn = layout.network(UMi(), 1).drawn
    for name in ("los", "gain_db", "delays_s", "powers", "aoa_deg", "zod_deg", *NAMES.values()):
        values = getattr(drawn, name).reshape(7, 3, -1)
        assert (values == values[:, :1]).all() and (values != values[:1]).any()


@pytest.mark.parametrize("sites", [1, 7, 19])
@pytest.mark.parametrize(("name", "apart", "nearest"), [("UMa", 500, 35), ("UMi", 200, 10)])
def test_the_hexagons_and_the_users_in_them(name, apart, nearest, sites):
    layout = hexagonal_layout(ONE, ONE, 3.5e9, name, sites, 600 // sites, rng=1)
    each, distances = 600 // sites, layout.horizontal_m[::3]
    sector = np.arange(3 * sites).repeat(each)
    assert (distances.argmin(axis=0) == sector // 3).all()
    angles = layout.departure_deg[sector, range(len(sector))] - layout.stations.bearing_deg[sector]
    assert np.cos(np.radians(angles)).min() > 0.5 and distances.min() >= nearest
    hole, area = np.pi * nearest**2, 3**0.5 / 2 * apart**2
    moment = 5 / 36 * apart**2 * area - hole * nearest**2 / 2
    assert_mean(distances.min(axis=0) ** 2, moment / (area - hole))
    heights, indoor = layout.users.positions_m[:, 2], layout.users.indoor
    assert_mean(1.0 * indoor, 0.8)
    assert_mean(heights[indoor], 1.5 + 3 * 2.5)
    assert set(heights[~indoor]) == {1.5} and heights.max() == 22.5
    # Each site has the same rings of neighbours about it.
    around = layout.replace(users=cf.Nodes(ONE, layout.stations.positions_m * [1, 1, 0]))
    rings = [0, *[1] * 6, *[3**0.5] * 6, *[2] * 6][:sites]
    assert_close(np.sort(around.horizontal_m[::3].T) / apart, np.tile(rings, (3 * sites, 1)))


@pytest.mark.parametrize("wrap", [True, False])
def test_only_with_wrap_around_do_centre_and_edge_cells_have_one_distribution(wrap):
    found = []
    for seed in range(12):
        layout = hexagonal_layout(ONE, ONE, 3.5e9, "UMa", 7, 10, rng=seed, wrap=wrap)
        gains_db = np.sort(layout.network(UMa(fast_fading=False), seed).gain_db[::3], axis=0)
        found.append((gains_db[-1] - gains_db[:-1].mean(axis=0)).reshape(7, -1))
    centre, *_, edge = np.hstack(found)
    assert (stats.ks_2samp(centre, edge).pvalue > 1e-3) == wrap


def test_the_halls():
    office = hall_layout(ONE, ONE, 3.5e9, users=500, rng=1)
    x, y, z = office.stations.positions_m.T
    assert (set(x), set(y), set(z)) == ({-50, -30, -10, 10, 30, 50}, {-10, 10}, {3})
    assert_mean(office.users.positions_m**2, [120**2 / 12, 50**2 / 12, 1])
    for kind, apart, height in (("SL", 20, 1.5), ("DL", 50, 1.5), ("SH", 50, 8), ("DH", 20, 8)):
        hall = hall_layout(ONE, ONE, 3.5e9, f"InF-{kind}", 200, rng=1)
        assert_close(hall.stations.positions_m[0], [-2.5 * apart, -apart, height])
        assert hall.network(InF(kind, fast_fading=False), 1).gain_db.shape == (18, 200)


def test_what_is_out_of_range_warns_once_and_is_not_clipped():
    users = [[0, 0, 1.5], [5, 0, 1.5], [100, 0, 30], [100, 0, 1.5]]
    layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 25]] * 3), cf.Nodes(ONE, users), 0.3e9)
    with pytest.warns(cf.ChanfwWarning) as said:
        network = layout.network(UMa(los=True, shadowing=False), 1)
        assert np.isfinite(cf.Rays(2).sample(network, 2, rng=1)).all()
    (text,) = (str(own.message) for own in said)
    assert "carrier of 12 links is outside the range of 0.5 to 100 GHz" in text
    assert "map of 6 links is outside the range of 10 to 5000 m" in text
    assert "user's height of 3 links is outside the range of 1.5 to 22.5 m" in text
    assert_close(network.gain_db[0, :2], -28 - 22 * lg(np.hypot(23.5, [0, 5])) - 20 * lg(0.3))


@given(
    st.sampled_from(["UMa", "UMi", "RMa", "InH-mixed", "InF-DL", "InF-SH", "InF-HH"]),
    st.sampled_from([0, 1e-3, 0.5, 30, 2e4]),
    st.sampled_from([0.1, 1, 1.5, 13.2, 40]),
    st.floats(0.1, 150),
    st.booleans(),
)
def test_every_place_gives_finite_channels(name, distance_m, height_m, ghz, indoor):
    users = cf.Nodes(ONE, [[distance_m, 0, height_m]], indoor=indoor)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not define it")
        layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 12]]), users, ghz * 1e9)
        network = layout.network(
            scenario(name, penetration=False) if name[0] != "I" else scenario(name), 1
        )
    assert 0 < abs(cf.Rays(2).sample(network, 1, rng=1).item()) < np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UMa(version="17"), "version"),
        (lambda: UMa(delay_spread_s=100), "Write 100 ns as 100e-9"),
        (lambda: UMa(asd_deg=[[5, np.nan]]), r"asd_deg\[0, 1\]"),
        (lambda: UMa(los=False, k_factor_db=3), "Give just one"),
        (lambda: RMa(penetration="high"), "penetration"),
        (lambda: InF("XX"), "SL"),
        (lambda: InF("HH", los=False), "no such links"),
        (lambda: InF("SL", clutter_height_m=3), "Leave it out"),
        (lambda: LAYOUT.network(UMa(los=[True, False])), r"\(3, 24\)"),
        (lambda: LAYOUT.network(UMa(los=[[True], [False], [True]])), "sectors of one site"),
        (lambda: hexagonal_layout(ONE, ONE, 3.5e9, sites=3), "1, 7 or 19"),
        (lambda: hexagonal_layout(ONE, ONE, 3.5e9, "InH"), "hall_layout"),
        (lambda: hexagonal_layout(ONE, ONE, 3.5e9, site_distance_m=50), "site_distance_m"),
        (lambda: hexagonal_layout(ONE, ONE, 3.5e9, users_per_sector=10**6), "fewer"),
        (lambda: hall_layout(ONE, ONE, 3.5e9, users=0), "users"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(cf.ChanfwError, match=message):
        make()
