"""Beam squint and the way back, on every route."""

import pickle

import numpy as np
import pytest

import chanfw as cf
from chanfw_example import Cabled, Keyhole

from answers import BARE, LINK, SIGMAS, assert_close, capacity, reference, run
from laws.mixes import OwnRoutes, louder

SQUINT = {"carrier_hz": 1e9, "beam_squint": True}
CLUSTERS = [
    cf.Cluster(arrival=cf.Laplacian(50, 9).at_distance(40), departure=cf.Uniform(0, 9), delay_s=0),
    cf.Cluster(arrival=cf.Laplacian(-60, 9), delay_s=23e-9),
    cf.Cluster(delay_s=40e-9),
]
SIGHT = cf.LineOfSight(0, 10, 70, distance=90)
WIDE = cf.Link(cf.ULA(2), cf.ULA(12, 3), CLUSTERS, line_of_sight=SIGHT, doppler_hz=9e3, **SQUINT)


@pytest.mark.parametrize("row", reference("beam_squint.csv"))
@pytest.mark.parametrize("by_sight", [False, True])
def test_the_table(row, by_sight):
    size, spacing, azimuth, carrier, offset, amplitude, _ = map(float, row.values())
    parts = (
        {"line_of_sight": cf.LineOfSight(300, 0, azimuth)}
        if by_sight
        else {"arrival": cf.Discrete([azimuth])}
    )
    link = cf.Link(cf.ULA(1), cf.ULA(size, spacing), carrier_hz=carrier, beam_squint=True, **parts)
    model = cf.Kronecker() if by_sight else cf.Rays(1, regular=True)
    aimed, found = model.realize(link, rng=1).frequency_response([0], [0, offset])[0, :, :, 0]
    assert_close(abs(found @ aimed.conj()) / size, amplitude, 1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [("complex128", 1e-9), ("complex64", 1e-4)])
def test_a_path_across_a_band_is_that_of_larger_arrays(dtype, tolerance, both_backends):
    def matrix(scale):
        coupling = np.eye(40) + 0.3j * np.eye(40, k=1)
        rx = cf.ULA(40, 2 * scale, pattern=cf.CosinePattern(), coupling=coupling)
        return np.outer(rx.response(55, 0, 70 * scale), cf.UCA(3, scale).response(-20)), rx

    spectra = {"arrival": cf.Discrete([55]).at_distance(70), "departure": cf.Discrete([-20])}
    link = cf.Link(cf.UCA(3, 1), matrix(1)[1], **spectra, **SQUINT)
    hertz = np.random.default_rng(1).permutation(np.linspace(-2e8, 2e8, 401))
    fading = pickle.loads(pickle.dumps(cf.Rays(1).realize(link, rng=1, dtype=dtype)))
    gain = fading.at([0], carrier=True)[0, 0, 0, 0] / matrix(1)[0][0, 0]
    found = fading.frequency_response([0], hertz)[0]
    assert found.dtype == dtype
    assert_close(found[:20], [gain * matrix(1 + f / 1e9)[0] for f in hertz[:20]], tolerance)


def test_a_near_line_of_sight_is_that_of_a_larger_world():
    def link(scale, **options):
        sight = cf.LineOfSight(300, 20, -35, 5, 10, distance=30 * scale, taper=True)
        return cf.Link(cf.UCA(3, 2 * scale), cf.ULA(9, scale), line_of_sight=sight, **options)

    found = cf.Iid().realize(link(1, **SQUINT), rng=1).frequency_response([0], [-1e8, 2e8])[0]
    assert_close(found, [link(scale).direct.matrix for scale in (0.9, 1.2)])


@pytest.mark.parametrize("form", ["link", "wrapped", "cell", "list", "changed", "reversed"])
def test_grids_and_streams_have_it(form):
    other = WIDE.replace(beam_squint=False, gain_db=-3)
    links = {"cell": cf.Cell([WIDE, other]), "link": WIDE, "wrapped": WIDE.replace(gain_db=2)}
    model = Cabled(cf.Rays(3), 20) if form == "wrapped" else cf.Rays(3)
    fading = model.realize(links.get(form, [WIDE, other]), size=2, rng=1)
    hertz = np.linspace(-0.39e8, 0.39e8, 40)
    response = fading.frequency_response([0, 1e-5], hertz)
    if form in ("changed", "reversed"):
        right = np.array([[1, 2j], [0, -1]])
        fading, response = fading.transformed(right=right), response @ right
    if form == "reversed":
        fading, response = fading.reversed(), response.swapaxes(-1, -2)
    assert_close(fading.frequency_response([0, 1e-5], hertz), response)
    sent = cf.complex_normal((fading.shape[1],), rng=2)
    grid = np.broadcast_to(sent, (2, 40, len(sent)))
    assert_close(fading.apply_ofdm(grid, [0, 1e-5], hertz), response @ sent)
    stream = fading.stream(1e8, bandwidth_hz=0.8e8)
    for index in (0, 13, 39):
        stream.reset()
        tone = np.exp(2j * np.pi * hertz[index] / 1e8 * np.arange(1300))[:, None] * sent
        output = np.concatenate([stream(tone[:555]), stream(tone[555:])], axis=-2)
        expected = response[..., 1, index, :, :] @ tone[1000]
        assert_close(
            output[..., 1000 + stream.delay_samples, :], expected, 3e-3 * abs(expected).max()
        )


def test_wideband_capacity_has_it():
    """Two users' beams coincide at the carrier, as grating lobes, and part beside it."""
    array = cf.ULA(8, 1)
    links = [cf.Link(cf.ULA(1), array, arrival=cf.Discrete([a]), **SQUINT) for a in (30, -30)]
    found = run(cf.Cell(links), cf.WidebandCapacity(10, 2e8, 4), cf.Rays(1), 3000)
    gains = cf.complex_normal((20_000, 1, 1, 2), rng=1)
    steered = np.exp(
        2j * np.pi * np.einsum("f,m,k->fmk", [0.9, 0.95, 1, 1.05], range(8), [0.5, -0.5])
    )
    assert_close(found.value(), capacity(gains * steered, 10).mean(), 1.1 * SIGMAS * found.stderr())


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (cf.Kronecker(), "Kronecker"),
        (Keyhole(), "Keyhole"),
        (OwnRoutes(cf.Rays(2)), "OwnRoutes"),
        (louder(cf.Rays)(), "Louder"),
        (cf.Separable(cf.Rays()), "Separable"),
        (Cabled(cf.Virtual(), 9), "Virtual"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_models_have_the_carrier_and_refuse_the_rest(model, name):
    link = LINK.replace(**SQUINT)
    assert_close(model.sample(link, 3, rng=1), model.sample(LINK, 3, rng=1))
    assert run(link, cf.Capacity(0), model, 20).rows == run(LINK, cf.Capacity(0), model, 20).rows
    fading = model.realize(link, rng=1)
    assert_close(fading.frequency_response([0], [0]), model.realize(LINK, rng=1).at([0]))
    for route in (
        lambda: fading.frequency_response([0], [1e6]),
        lambda: fading.reversed().apply_ofdm(np.ones((1, 2, 3)), [0], [0, 1e6]),
        lambda: model.realize(cf.Cell([LINK, link])).stream(1e6),
        lambda: run(link.replace(gain_db=3), cf.WidebandCapacity(0, 1e6), model, 20),
    ):
        with pytest.raises(cf.UnsupportedLinkError, match=f"{name} cannot model .* beam_squint"):
            route()


def test_carriers_and_offsets(tmp_path):
    array = cf.ULA(2, spacing_m=0.1, carrier_hz=2e9)
    assert cf.Link(array, array, beam_squint=True).squint_carrier_hz == 2e9
    with pytest.warns(cf.ChanfwWarning, match="Link.carrier_hz is 1e.09, but an array"):
        cf.Link(cf.ULA(1), array, **SQUINT)
    with pytest.raises(cf.ChanfwError, match="beam_squint needs a carrier"):
        BARE.replace(beam_squint=True)
    fading = cf.Rays(2).realize(WIDE)
    for route in (
        lambda: fading.frequency_response([0], [0, -1.5e9]),
        lambda: fading.stream(3e9),
        lambda: run(WIDE, cf.WidebandCapacity(0, 3e9), cf.Rays(2), 5),
    ):
        with pytest.raises(cf.ChanfwError, match=r"-1.5e\+09 Hz, which is at or below 0 Hz"):
            route()
    with pytest.warns(cf.ChanfwWarning, match="no beam squint"):
        cf.export_fading(fading, tmp_path / "taps.npz", [0])


def test_a_cell_and_its_realisation_reverse_together():
    moving = LINK.replace(doppler_hz=50, doppler_spectrum=cf.FlatDoppler(), gain_db=-3)
    cell = cf.Cell([moving, LINK.replace(tx=cf.ULA(1), line_of_sight=cf.LineOfSight(0, 5, 40))])
    back = cell.reversed()
    assert (back.direction, back.links[0].tx_doppler_hz, back.reversed()) == ("downlink", 50, cell)
    turned = cf.Kronecker().covariance(back, 4e-3).reshape(3, 3, 3, 3).transpose(1, 0, 3, 2)
    assert_close(turned.reshape(9, 9), cf.Kronecker().covariance(cell, 4e-3))
    fading = cf.Kronecker().realize(cell, rng=1)
    assert_close(fading.reversed().at([0.1]), fading.at([0.1]).swapaxes(-1, -2))
    assert [member.shape for member in fading.reversed().members] == [(2, 3), (1, 3)]


def test_a_released_realize_is_not_given_the_transmitter_s_doppler_spectrum():
    class Released(cf.Kronecker):
        def realize(self, link, **options):
            return super().realize(link, **options)

    with pytest.raises(cf.UnsupportedLinkError, match="Released cannot .* tx_doppler_spectrum"):
        Released().realize(LINK.replace(doppler_hz=9, doppler_spectrum=cf.FlatDoppler()).reversed())


@pytest.mark.parametrize("model", [cf.Rays(2), cf.Kronecker()], ids=repr)
def test_taps_say_that_they_have_no_squint(model):
    link = cf.Link(
        cf.ULA(1), cf.ULA(4), arrival=cf.Laplacian(30, 5), carrier_hz=3e10, beam_squint=True
    )
    for fading in (model.realize(link, rng=1), model.realize([link], rng=1).transformed(2)):
        for route in (fading.at, fading.cir):
            with pytest.warns(cf.ChanfwWarning, match="no beam squint"):
                route([0])
        assert_close(fading.at([0], carrier=True), fading.frequency_response([0], [0]))
