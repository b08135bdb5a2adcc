"""What holds for every value: its keywords and units are checked, and it holds no state."""

import contextlib
import dataclasses
import gc
import inspect
import io
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import chanfw as cf
import chanfw_antennas as antennas
import chanfw_standards as standards
from chanfw.base import Memo
from chanfw.base.values import Value, keywords
from chanfw.testing.examples import example_of

from answers import BARE, LINK, assert_close, run

ENTRIES = cf.default_registry().entries()
ONE = cf.ULA(1)


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_a_misspelt_keyword_gets_the_nearest_name(entry):
    name = max(keywords(entry.target), key=len, default="")
    needed = [n for n, p in keywords(entry.target).items() if p.default is p.empty]
    with pytest.raises(TypeError, match=f"Did you mean '{name}'" if name else "has no") as caught:
        entry.target(**dict.fromkeys([*needed, f"{name}x"], 1))
    assert isinstance(caught.value, cf.ChanfwError)


def test_so_does_that_of_any_kind_of_class():
    @dataclasses.dataclass(frozen=True)
    class Data(cf.ArrayGeometry):
        spacing: float = 1

    class Plain(cf.Rays):
        def __init__(self, spacing=1):
            super().__init__()

    for cls in (Data, Plain):
        with pytest.raises(cf.ChanfwError, match="no parameter 'spacng'. Did you mean 'spacing'"):
            cls(spacng=2)
    with pytest.raises(TypeError, match="takes no arguments"):
        type("Bare", (cf.ArrayGeometry,), {})(2)


def metres(carrier_hz):
    return cf.ULA(2, spacing_m=0.06, carrier_hz=carrier_hz)


def from_file(folder, carrier_hz):
    (folder / "places.csv").write_text("x (m),y (m)\n0,0\n0,0.06\n")
    return cf.read_positions(folder / "places.csv", carrier_hz=carrier_hz)


FADING = cf.Iid().realize(cf.Link(ONE, ONE, cf.exponential_profile(1e-7, taps=2)), rng=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda unit, _: metres(2400 * unit),
        lambda unit, _: cf.UCA(3, radius_m=0.01, carrier_hz=28_000 * unit),
        lambda unit, folder: from_file(folder, 2400 * unit),
        lambda unit, _: standards.tgn_link("B", ONE, ONE, carrier_hz=5250 * unit),
        lambda unit, _: cf.WidebandCapacity(10, 100 * unit),
        lambda unit, _: FADING.stream(30.72 * unit),
        lambda unit, _: FADING.stream(30.72e6, bandwidth_hz=20 * unit),
        lambda unit, _: FADING.frequency_response([0], [-10 * unit, 10 * unit]),
    ],
)
def test_megahertz_for_hertz_gets_a_warning(make, tmp_path):
    make(1e6, tmp_path)
    with pytest.warns(cf.ChanfwWarning, match="It is in Hz"):
        make(1, tmp_path)


@pytest.mark.parametrize(
    "make",
    [
        lambda hertz: cf.Link(metres(2.4e9), metres(hertz)),
        lambda hertz: cf.Link(antennas.DipoleArray(metres(2.4e9)), metres(hertz)),
        lambda hertz: standards.tgn_link("B", ONE, metres(2.4e9), carrier_hz=hertz),
    ],
)
def test_two_carriers_in_one_link_get_a_warning(make):
    make(2.4e9)
    with pytest.warns(cf.ChanfwWarning, match="A link has one carrier"):
        make(5.8e9)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437", "cp932"])
def test_tables_and_errors_print_in_any_code_page(encoding):
    ranking = cf.rank_models(cf.complex_normal((600, 2, 2), rng=1), ["iid"])
    results = cf.Scenario(BARE, models={"模型": cf.Iid()}, metrics={"Ψ": cf.Capacity(0)}).run(100)
    output = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    with contextlib.redirect_stdout(output):
        print(ranking, results, cf.ChanfwError("n ≥ 1 at 5°"), sep="\n")
    lines = output.buffer.getvalue().decode(encoding).splitlines()
    assert lines[0].index("CMD") == lines[2].index("0.00", lines[0].index("CMD") - 3)
    assert "Ψ" in repr(ranking)


def parts(value):
    if isinstance(value, Value):
        yield value
        value = list(value.parameters().values())
    for item in value if isinstance(value, list | tuple) else ():
        yield from parts(item)


@pytest.mark.parametrize("entry", [e for e in ENTRIES if not e.reads_file], ids=lambda e: e.name)
def test_using_a_value_leaves_nothing_in_it(entry):
    value = example_of(entry)
    slot = {"spectrum": "arrival", "array": "rx", "doppler": "doppler_spectrum"}.get(entry.kind)
    link = LINK.replace(doppler_hz=10, **{slot: value} if slot else {})
    link = link.replace(rx=cf.ULA(2, pattern=value)) if entry.kind == "pattern" else link
    model = value if entry.kind == "generator" else cf.Rays(2)
    metric = value if entry.kind == "metric" and not hasattr(value, "reference") else cf.Capacity(0)
    for each in (value if entry.kind == "link" else link, BARE):
        with contextlib.suppress(cf.UnsupportedLinkError):
            run(each, metric, model, trials=10), model.covariance(each), each.rms_delay_spread_s
        for part in parts([value, each]):
            slots = {name for cls in type(part).__mro__ for name in vars(cls).get("__slots__", ())}
            slots = {n for n in slots if inspect.ismemberdescriptor(getattr(type(part), n))}
            assert vars(part) == {} and slots <= {*attrs.fields_dict(type(part)), "__weakref__"}


def test_a_cache_is_bounded_and_lets_go():
    memo, values = Memo(lambda value: np.ones(1), 4), [cf.ULA(n) for n in range(1, 9)]
    kept = [weakref.ref(memo(value)) for value in values]
    assert [each() is not None for each in kept] == [False] * 4 + [True] * 4
    spectrum = cf.Isotropic()
    result = weakref.ref(memo(spectrum))
    del spectrum
    gc.collect()
    assert result() is None


def test_one_model_serves_many_links_in_many_threads():
    model, links = cf.Kronecker(), [LINK.replace(arrival=cf.Laplacian(a, 9)) for a in range(40)]
    right = [pickle.loads(pickle.dumps(model)).sample(link, 3, rng=1) for link in links]
    with ThreadPoolExecutor(8) as pool:
        assert_close(
            list(pool.map(lambda link: model.sample(link, 3, rng=1), links * 5)), right * 5
        )


def test_a_plain_model_that_is_changed_is_set_up_anew():
    class Gain(cf.GaussianGenerator):
        def __init__(self, power):
            self.power = power

        def modes(self, link):
            return [modes.scaled(self.power) for modes in cf.Iid().modes(link)]

    model = Gain(1)
    assert_close(model.covariance(BARE), np.eye(6))
    model.power = 3
    assert_close(model.covariance(BARE), 3 * np.eye(6))


def test_views_of_a_link_cannot_be_changed():
    link = LINK.replace(line_of_sight=cf.LineOfSight(0))
    for array in (link.taps[0].powers, link.ends[0].velocity, link.direct.matrix, link.delays_s):
        assert not array.flags.writeable
    with pytest.raises(AttributeError):
        link.taps[0].delay_s = 1
