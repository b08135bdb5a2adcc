"""The laws that hold for any model on any link: all routes describe one channel."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from chanfw.base import Array, UnsupportedLinkError, limits
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.network import PreparedNetwork
from chanfw.link.cell import Cell
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.link.network import Network
from chanfw.metrics.base import Metric
from chanfw.metrics.capacity import Capacity
from chanfw.metrics.diversity import DiversityGain
from chanfw.metrics.draws import Draws
from chanfw.metrics.estimation_error import EstimationError
from chanfw.metrics.spectral_efficiency import SpectralEfficiency
from chanfw.metrics.wideband import WidebandCapacity
from chanfw.models.rician import Rician
from chanfw.models.separable import Separable
from chanfw.numerics import backend
from chanfw.numerics.hermitian import stacked
from chanfw.numerics.streams import substream
from chanfw.study.scenario import Scenario
from chanfw.testing.common import SIGMAS, ConformanceError, agree, quietly

Law = Callable[[ChannelGenerator, Link], None]

_SNR_DB = 10
_LARGEST = 1024  # entries of a matrix, up to which whole covariances are compared


class _OtherDistribution(ConformanceError):
    """Realisations differ from draws in more than their first two moments."""


class _FrozenMean(ConformanceError):
    """A wrapper or a cell differs from its model in time, as where that moves its own mean."""


_ADMISSIONS = {
    "is not Rayleigh": _OtherDistribution,
    "moves its mean": _FrozenMean,
    "do not add up|ignores the link's": ConformanceError,
}


@contextlib.contextmanager
def _failing_as(kind: type[ConformanceError]) -> Iterator[None]:
    try:
        yield
    except ConformanceError as error:
        raise kind(*error.args) from None


def _trials(link: Link, most: int = 4000) -> int:
    return max(200, min(most, 2**22 // math.prod(link.shape)))


def _lag(link: Link) -> float:
    return 0.23 / (link.doppler_hz + link.tx_doppler_hz or 1)


def _offset(delays_s: Array) -> float:
    return max(1e3, 0.8 / (float(np.ptp(delays_s)) or 1e-6))


def _responses(
    model: ChannelGenerator,
    link: Link | LinkGrid,
    times: list[float],
    hertz: list[float],
    most: int = 2000,
) -> Array:
    """Return the responses of many realisations: shape (trials, times, frequencies, rx, tx)."""
    clusters = max(
        len(own.clusters) for own in (link.links if isinstance(link, LinkGrid) else [link])
    )
    each = 1024 * clusters * (sum(link.shape) + math.prod(link.shape))
    size = max(1, min(250, int(min(2**27, limits.memory() / 64) // each)))
    wanted = max(250, min(most, 12_000 // len(prepare(model, link).delays_s)))
    seeds = range(min(wanted // size, 100))
    batches = (model.realize(link, size=size, rng=seed) for seed in seeds)
    return np.concatenate([fading.frequency_response(times, hertz) for fading in batches])


def _moment(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the mean of vec first · vec secondᴴ, and its standard error."""
    left, right = stacked(first), stacked(second)
    mean = left.T @ right.conj() / len(left)
    variance = abs(left.T) ** 2 @ abs(right) ** 2 / len(left) - abs(mean) ** 2
    return mean, np.sqrt(variance.clip(0) / len(left))


def _chance(*errors: Array | float, scale: Array | float = 0.0) -> Array:
    """Return the difference that chance allows. A thousandth of the `scale` covers rare events."""
    return np.asarray(SIGMAS * np.sqrt(sum(np.square(e) for e in errors)) + 1e-3 * scale + 1e-9)


def _same_mean(what: str, found: Array, expected: Array, source: str) -> None:
    errors = (each.std(axis=0) / math.sqrt(len(each)) for each in (found, expected))
    agree(what, found.mean(axis=0), expected.mean(axis=0), _chance(*errors), source)


def _estimate_error(model: ChannelGenerator, link: Link, error: Array, trials: int) -> Array:
    """Return the error of a covariance that may be an estimate, from that of `trials` trials."""
    return error * (
        0 if prepare(model, link).exact and not link.moving else math.sqrt(trials / 1e5)
    )


def covariance_matches_draws(model: ChannelGenerator, link: Link) -> None:
    """The covariance and the mean agree with the draws, conjugates and stacking included."""
    prepared, draws = prepare(model, link), model.sample(link, _trials(link, 20_000), rng=1)
    if math.prod(link.shape) <= _LARGEST:
        found, error = _moment(draws, draws)
        allowed = _chance(
            error, _estimate_error(model, link, error, len(draws)), scale=found.real.max()
        )
        for covariance in (prepared.covariance(), model.covariance(link)):
            agree("The declared covariance", covariance, found, allowed, "the draws have")
    mean = sum((wave.matrix for wave in prepared.waves), np.zeros(link.shape))
    allowed = _chance(1.1 * draws.std(axis=0) / math.sqrt(len(draws)))
    agree("The sum of the waves", mean, draws.mean(axis=0), allowed, "the draws have the mean")


def realisation_matches_draws(model: ChannelGenerator, link: Link) -> None:
    """Realisations have the mean, the covariance, the capacity and the deep fades of the draws."""
    realised = _responses(model, link, [0], [0])[:, 0, 0]
    draws = model.sample(link, _trials(link), rng=2)
    if math.prod(link.shape) <= _LARGEST:
        (found, first), (expected, second) = _moment(realised, realised), _moment(draws, draws)
        allowed = _chance(first, second, scale=expected.real.max())
        agree("The realisations' covariance", found, expected, allowed, "the draws have")
    _same_mean("The realisations' mean", realised, draws, "the draws have")
    fading = model.realize(link, rng=1)
    back = fading.reversed().at([_lag(link)]).swapaxes(-1, -2)
    agree(
        "The reversed realisation", back, fading.at([_lag(link)]), 1e-9 * abs(back).max(), "Hᵀ is"
    )
    power = float(np.mean(abs(draws) ** 2)) or 1.0
    features: dict[str, Callable[[Array], Array]] = {
        "capacity": lambda h: Capacity(_SNR_DB).per_trial(h / math.sqrt(power)),
        "share of deep fades": lambda h: (abs(h) ** 2 < 0.1 * power).mean(axis=(1, 2)),
    }
    for name, feature in features.items():
        with _failing_as(_OtherDistribution):
            _same_mean(
                f"The realisations' {name}", feature(realised), feature(draws), "the draws have"
            )


def time_and_delay_match_covariance(model: ChannelGenerator, link: Link) -> None:
    """Across a lag and across the band, realisations have the covariance that is declared."""
    if math.prod(link.shape) > _LARGEST:
        return
    prepared, lag = prepare(model, link), _lag(link)
    offset = _offset(prepared.delays_s)
    responses = _responses(model, link, [0, lag], [0, offset])
    now, count = responses[:, 0, 0], len(responses)
    power = float(np.max(np.mean(abs(now) ** 2, axis=0)))
    found, error = _moment(now, responses[:, 1, 0])
    allowed = _chance(error, _estimate_error(model, link, error, count), scale=power)
    declared = model.covariance(link, lag) if link.moving else model.covariance(link)
    agree(f"The covariance at {lag:.3g} s", declared, found, allowed, "the realisations have")

    def across(step: int) -> None:
        found, error = _moment(now, responses[:, step, 1])
        allowed = _chance(error, error * math.sqrt(count / 1e5), scale=power)
        what, declared = (
            f"The taps' covariance at {offset:.3g} Hz",
            model.covariance(link, step * lag, offset),
        )
        agree(what, declared, found, allowed, "the realisations have")

    def over(name: str, matrix: Array, pair: Array) -> None:
        means = np.einsum("nmij,nkij->nmk", pair, pair.conj()) / math.prod(link.shape)
        allowed = _chance(1.1 * means.std(axis=0) / math.sqrt(count), scale=power)
        agree(
            f"The {name} covariance", matrix, means.mean(axis=0), allowed, "the realisations have"
        )

    across(0)
    over("frequency", model.frequency_covariance(link, [0, offset]), responses[:, 0])
    with _failing_as(_FrozenMean):
        across(1)
        over("time", model.time_covariance(link, [0, lag]), responses[:, :, 0])


class _OfMatrices(Metric):
    """Capacity by no shortcut."""

    @override
    def per_trial(self, channels: Array) -> Array:
        gains = np.linalg.svd(channels, compute_uv=False) ** 2
        return np.asarray(np.log2(1 + 10 ** (_SNR_DB / 10) / channels.shape[2] * gains).sum(axis=1))


def scenario_matches_draws(model: ChannelGenerator, link: Link) -> None:
    """A scenario's metrics all see the same draws, and agree with `sample` and `realize`."""
    offset, plain = _offset(prepare(model, link).delays_s), _OfMatrices()
    metrics = {
        "plain": plain,
        "capacity": Capacity(_SNR_DB),
        "one subcarrier": WidebandCapacity(_SNR_DB, offset, 1),
        "best route": Capacity(_SNR_DB, method="auto"),
        "outage over a band": WidebandCapacity(_SNR_DB, 2 * offset, 2, probability=0.2),
        "diversity": DiversityGain(0.2),
        "diversity by trials": DiversityGain(0.2, method="monte-carlo"),
    }
    draws = model.sample(link, _trials(link), rng=3)
    if not draws.any():
        return
    study = Scenario(link, models={"model": model}, metrics=metrics)
    rows = study.run(len(draws), rng=1, progress=False).rows
    value, error = ({row["metric"]: row[key] for row in rows} for key in ("value", "stderr"))
    for name in ("capacity", "one subcarrier"):
        agree(f"The scenario's {name}", value[name], value["plain"], 1e-7, "its matrices give")
    sampled = plain.per_trial(draws)
    for name in ("capacity", "best route"):
        allowed = _chance(error[name], sampled.std() / math.sqrt(len(sampled)))
        agree(f"The scenario's {name}", value[name], sampled.mean(), allowed, "sample gives")
    allowed = _chance(error["diversity"], error["diversity by trials"])
    agree(
        "The diversity gain",
        value["diversity"],
        value["diversity by trials"],
        allowed,
        "trials give",
    )
    band = _responses(model, link, [0], [-offset, 0])[:, 0]
    rates = plain.per_trial(band.reshape(-1, *link.shape)).reshape(-1, 2).mean(axis=1)
    level, margin = value["outage over a band"], 1e-9
    shares = np.mean(rates < level - margin), np.mean(rates <= level + margin)
    allowed = _chance(0.4 / math.sqrt(len(rates)), 0.4 / math.sqrt(len(draws)))
    what = "The share of realisations below the scenario's outage over a band"
    with _failing_as(_OtherDistribution):
        agree(what, np.clip(0.2, *shares), 0.2, allowed, "should be")


def backends_agree(model: ChannelGenerator, link: Link) -> None:
    """A seed gives the same channels with and without the kernels, and in single precision."""

    def channels(dtype: type) -> Array:
        own = link.replace()  # so that it is set up anew
        fading = model.realize(own, size=2, rng=1, dtype=dtype)
        response = fading.frequency_response([0, _lag(link)], [0, _offset(fading.delays_s)])
        return np.append(model.sample(own, 64, rng=1, dtype=dtype), response)

    with backend.numpy_only():
        expected = channels(np.complex128)
    scale = abs(expected).max()
    with backend.job(math.inf):
        agree(
            "The compiled channel", channels(np.complex128), expected, 1e-7 * scale, "NumPy gives"
        )
    agree(
        "The channel in complex64", channels(np.complex64), expected, 1e-3 * scale, "double gives"
    )


def wrappers_keep_the_model(model: ChannelGenerator, link: Link) -> None:
    """Wrapped in `Separable` or `Rician`, it keeps its delays, Doppler spectrum and mean."""
    if math.prod(link.shape) > _LARGEST:
        return
    lag, offset = _lag(link), _offset(prepare(model, link).delays_s)
    own, wrapped = (_responses(m, link, [0, lag], [0, offset]) for m in (model, Separable(model)))
    _same_mean("Separable's mean", wrapped[:, :1, 0], own[:, :1, 0], "the model has")
    with _failing_as(_FrozenMean):
        _same_mean("Separable's mean", wrapped[:, :, 0], own[:, :, 0], "the model has")
        found, expected = ((h[:, :1, :1] * h.conj()).mean(axis=(3, 4)) for h in (wrapped, own))
        errors = (each.std(axis=0) / math.sqrt(len(each)) for each in (found, expected))
        allowed = _chance(*errors, scale=10 * abs(expected.mean(axis=0)).max())
        what = "Separable's correlation over (time, frequency)"
        agree(what, found.mean(axis=0), expected.mean(axis=0), allowed, "the model has")
        if not link.line_of_sight:
            covariance_matches_draws(Rician(model, np.full(link.shape, 0.3 - 0.4j)), link)


def lists_match_links(model: ChannelGenerator, link: Link) -> None:
    """In a list each link has its own distribution and gain, and equal links are independent."""
    alone = model.sample(link, _trials(link, 2000), rng=4)
    size = max(1, min(250, 2**15 // math.prod(link.shape)))
    weaker, pairs = link.replace(gain_db=link.gain_db - 6), len(alone) // size // 2 or 1
    draws = model.sample([link, link, weaker] * pairs, size, rng=5)
    first, second, third = (draws[start::3].reshape(-1, *link.shape) for start in range(3))
    listed, power = np.concatenate([first, third * 10**0.3]), float(np.mean(abs(alone) ** 2)) or 1.0
    if math.prod(link.shape) <= _LARGEST:
        (found, one), (expected, other) = _moment(listed, listed), _moment(alone, alone)
        allowed = _chance(one, other, scale=expected.real.max())
        agree("The covariance in a list", found, expected, allowed, "the link alone has")
    ours, theirs = (Capacity(_SNR_DB).per_trial(h / math.sqrt(power)) for h in (listed, alone))
    _same_mean("The capacity in a list", ours, theirs, "the link alone has")
    what = "The product of two equal links in a list"
    _same_mean(what, first * second.conj(), first * second[::-1].conj(), "other draws give")
    scale = 1e-7 * math.sqrt(power)
    strong, weak = (model.realize(each, rng=1).at([0]) for each in (link, weaker))
    agree("With 6 dB less gain, the realisation", weak * 10**0.3, strong, scale, "was")
    _realised_list(model, link, weaker)
    if math.prod(link.shape) <= _LARGEST:
        stack, own = model.covariance([link, weaker]), model.covariance(link)
        agree(
            "The covariances of a list", stack, [own, own * 10**-0.6], 1e-7 * power, "each link has"
        )


def _realised_list(model: ChannelGenerator, link: Link, weaker: Link) -> None:
    """In a list's realisation each link has its own taps, gain, mean and Doppler spectrum."""
    lag, offset = _lag(link), _offset(prepare(model, link).delays_s)
    alone = _responses(model, link, [0, lag], [0, offset], 500)
    size = max(1, min(250, len(alone), 2**13 // math.prod(link.shape) // len(link.clusters)))
    fading = model.realize([link, weaker] * min(20, len(alone) // size), size=size, rng=7)
    responses = fading.frequency_response([0, lag], [0, offset])
    gains, delays = fading.cir([0, lag])
    summed = np.einsum("lp,lbtprc->lbtrc", np.exp(-2j * np.pi * offset * delays), gains)
    agree("The response", responses[:, :, :, 1], summed, 1e-7 * abs(summed).max(), "cir gives")
    listed = np.concatenate([*responses[::2], *(10**0.3 * responses[1::2])])
    _same_mean("The mean in a list", listed, alone, "the link alone has")
    found, expected = (h[:, :1, :1, :1, :1] * h.conj() for h in (listed, alone))
    _same_mean("The correlation with H[0, 0] in a list", found, expected, "the link alone has")


def cells_match_links(model: ChannelGenerator, link: Link) -> None:
    """On a cell the routes agree as well, and its metrics' closed forms agree with trials."""
    cell = Cell([link, link], "uplink" if link.shape[0] > link.shape[1] else "downlink")
    if math.prod(cell.shape) > _LARGEST:
        return
    prepared, lag = prepare(model, cell), _lag(link)
    draws, offset = model.sample(cell, _trials(link), rng=6), _offset(prepared.delays_s)
    realised = _responses(model, cell, [0, lag], [0], 500)[:, :, 0]
    power = float(np.max(np.mean(abs(draws) ** 2, axis=0)))
    pairs: tuple[tuple[str, float, Array, Array], ...] = (
        ("draws", 0, draws, draws),
        ("realisations", lag * link.moving, realised[:, 0], realised[:, 1]),
    )
    for name, apart, now, later in pairs:
        found, error = _moment(now, later)
        allowed = _chance(error, _estimate_error(model, link, error, len(now)), scale=power)
        declared = model.covariance(cell, apart)
        with _failing_as(_FrozenMean if apart else ConformanceError):
            agree("A cell's covariance", declared, found, allowed, f"its {name} have")
    if not power:
        return
    snr_db = _SNR_DB - 10 * math.log10(power)
    closed: dict[str, Metric] = {
        "estimation error": EstimationError(snr_db, [0, 0], 1),
        "hardening bound": SpectralEfficiency(
            snr_db, "mean-maximum-ratio", [0, 0], bound="hardening"
        ),
    }
    tried = {
        f"{name} by trials": each.replace(method="monte-carlo") for name, each in closed.items()
    }
    flat = {"plain": _OfMatrices(), "one subcarrier": WidebandCapacity(_SNR_DB, offset, 1)}
    study = Scenario(cell, models={"model": model}, metrics=closed | tried | flat)
    rows = study.run(2000, rng=1, progress=False).rows
    value, stderr = ({row["metric"]: row[key] for row in rows} for key in ("value", "stderr"))
    agree(
        "A cell's capacity at 0 Hz",
        value["one subcarrier"],
        value["plain"],
        1e-7,
        "its matrices give",
    )
    for name, other in zip(closed, tried, strict=True):
        allowed = _chance(stderr[name], stderr[other], scale=value[name])
        agree(f"A cell's {name}", value[name], value[other], allowed, "trials give")


def networks_match_links(model: ChannelGenerator, link: Link) -> None:
    """On a network each link has its own place, gain and phase, on every route that draws it."""
    other, uplink = (
        link.replace(gain_db=link.gain_db - 6, phase_deg=40),
        link.shape[0] > link.shape[1],
    )
    if math.prod(link.shape) > _LARGEST // 4:
        return
    network = Network([[link, other], [link, link]], "uplink" if uplink else "downlink")
    prepared, offset = prepare(model, network), _offset(prepare(model, link).delays_s)
    draws = Draws(prepared, 500, functools.partial(substream, 8), np.complex128)
    response, scale = draws.frequency_response(np.array([0, offset])), abs(draws.channels).max()
    agree(
        "A network's response at 0 Hz",
        response[:, 0],
        draws.channels,
        1e-6 * scale,
        "its draws give",
    )
    alone = _responses(model, link, [0], [0, offset], 500)[:, 0]
    routes = {
        "scenario": response,
        "sample": model.sample(network, 500, rng=9)[:, None],
        "realisation": _responses(model, network, [0], [0, offset], 250)[:, 0],
    }
    for name, whole in routes.items():
        own = whole[..., *network.place(0, 1)] * (link.amplitude / other.amplitude)
        expected = alone[:, : own.shape[1]]
        _same_mean(f"The mean in a network's {name}", own, expected, "the link alone has")
        found, expected = (h[:, :1, :1, :1] * h.conj() for h in (own, expected))
        _same_mean(f"The correlation in a network's {name}", found, expected, "the link alone has")
    if isinstance(prepared, PreparedNetwork) and scale:  # its estimators rest on `moments_links`
        error = EstimationError(_SNR_DB - 20 * math.log10(scale), [0, 0], 1)
        studies = (
            Scenario(each, models={"model": model}, metrics={"error": error.replace(serving=mask)})
            for each, mask in (
                (network, [[1, 1], [0, 0]]),
                (Cell([link, other], network.direction), None),
            )
        )
        value, right = (study.run(20, rng=1, progress=False).value() for study in studies)
        agree("A network's estimation error", value, right, 1e-6, "a cell's is")


def squint_is_modelled_or_refused(model: ChannelGenerator, link: Link) -> None:
    """With beam squint all wideband routes agree with each other, or else all refuse it by name."""
    parts = link, link.tx, link.rx, link.line_of_sight
    carrier = next(filter(None, (getattr(part, "carrier_hz", None) for part in parts)), 1e9)
    own = link.replace(beam_squint=True, carrier_hz=carrier)
    band, lag = 0.4 * carrier, _lag(link)
    hertz, fading = np.linspace(-band / 2, band / 2, 41), model.realize(own, size=200, rng=1)
    study = Scenario(
        own, models={"model": model}, metrics={"c": WidebandCapacity(_SNR_DB, band, 2)}
    )
    routes: dict[str, Callable[[], Any]] = {
        "frequency_response": lambda: fading.frequency_response([0], hertz[[0, 20]])[:, 0],
        "a scenario": lambda: study.run(1000, rng=1, progress=False),
    }
    found = {}
    for name, route in routes.items():
        with contextlib.suppress(UnsupportedLinkError):
            found[name] = route()
    if len(found) == 1:
        raise ConformanceError(
            f"With beam squint only {next(iter(found))} answers. The other refuses."
        )
    if not found:
        return
    responses, results = found.values()
    rates = Capacity(_SNR_DB).per_trial(responses).mean(axis=1)
    allowed = _chance(results.stderr(), rates.std() / math.sqrt(len(rates)))
    agree("The capacity with squint", results.value(), rates.mean(), allowed, "realisations have")
    single = model.realize(own, rng=1)
    whole = single.frequency_response([lag], hertz)[0]
    allowed = 1e-7 * abs(whole).max()
    alone = single.frequency_response([lag], hertz[[7]])[0, 0]
    agree("The response within a band", whole[7], alone, allowed, "alone it is")
    agree(
        "The response at the carrier",
        whole[20],
        single.at([lag], carrier=True)[0].sum(axis=0),
        allowed,
        "the taps give",
    )
    received = single.reversed().apply_ofdm(np.ones((1, len(hertz), link.shape[0])), [lag], hertz)
    agree(
        "The grid on the way back",
        received[0],
        whole.sum(axis=1),
        link.shape[0] * allowed,
        "Hᵀ gives",
    )


LAWS: tuple[Law, ...] = (
    covariance_matches_draws,
    realisation_matches_draws,
    time_and_delay_match_covariance,
    scenario_matches_draws,
    backends_agree,
    wrappers_keep_the_model,
    lists_match_links,
    cells_match_links,
    networks_match_links,
    squint_is_modelled_or_refused,
)


def hold(model: ChannelGenerator, link: Link, laws: Sequence[Law] = LAWS) -> list[str]:
    """Raise if a law fails, unless a warning admits that it will. Return the warnings."""
    own = link.replace()  # a new link, since some warnings come once for each
    with quietly() as caught:
        for law in laws:
            try:
                law(model, own)
            except ConformanceError as error:
                said = " ".join(str(each.message) for each in caught)
                kinds = tuple(kind for words, kind in _ADMISSIONS.items() if re.search(words, said))
                if not isinstance(error, kinds):
                    error.add_note(f"The law is {law.__name__}.")
                    raise
    return [str(each.message) for each in caught]
