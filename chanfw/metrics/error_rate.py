"""The bit error rate of linear receivers."""

from __future__ import annotations

import itertools
import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, limits
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.prepared import Changed, PreparedModel
from chanfw.link.link import Link
from chanfw.metrics import modulations
from chanfw.metrics.base import DrawsMetric
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.tallies import Estimate
from chanfw.numerics import streams
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import stacked

_MOST = 4096  # entries of H, beyond which trials are quicker than the covariance's eigenvalues
_PATTERNS, _DRAWN = 64, 8  # of the other streams' symbols, that are all tried, or else are drawn
_ONCE = 2**12  # such patterns, for a channel that does not fade
_RECEIVER = fields.choice("maximum-ratio", "alamouti", "zero-forcing", "mmse")


def _modulation(name: str, given: object) -> str:
    plain = given.lower().replace("-", "") if isinstance(given, str) else given
    return str(fields.choice(*modulations.NAMES).on(name, "qpsk" if plain == "4qam" else plain))


def _is_rician(prepared: PreparedModel) -> bool:
    """Tell whether a channel is Gaussian about its mean."""
    while type(prepared) is Changed:
        prepared = prepared.inner
    return prepared.gaussian or not prepared.fades


@attrs.frozen
class BitErrorRate(DrawsMetric):
    """The share of wrong bits with no coding, for a receiver that knows the flat channel H.

    `modulation` is Gray-coded: "bpsk", "qpsk", "8psk" to "32psk", or "16qam" to "4096qam". `snr_db`
    is the power of all transmit antennas together over the noise at one receive antenna.

    With "zero-forcing" or "mmse", each transmit antenna sends a stream of its own. "alamouti" sends
    one from two antennas. "maximum-ratio" sends one along the strongest eigenmode of H, which with
    one transmit antenna is plain combining. A trial gives the error rate averaged over the noise,
    and with `method="auto"` there are no trials where a closed form exists.

    >>> BitErrorRate(0, "bpsk").per_trial(np.ones((1, 1, 1))).round(4)
    array([0.0786])
    """

    exact_on_any_link: ClassVar[bool] = True
    counts_events: ClassVar[bool] = True
    warns_of_bound: ClassVar[bool] = True

    snr_db: float = attrs.field(validator=SNR_DB)
    modulation: str = attrs.field(default="qpsk", validator=fields.Check(_modulation))
    receiver: str = attrs.field(default="mmse", validator=_RECEIVER)
    method: str = attrs.field(
        default="auto", kw_only=True, validator=fields.choice("auto", "exact", "monte-carlo")
    )

    def _streams(self, rx: int, tx: int) -> int:
        """Return the number of streams, or refuse the antennas."""
        if self.receiver == "alamouti" and tx != 2:
            raise UnsupportedLinkError(
                f'BitErrorRate.receiver is "alamouti", but the link has {tx} transmit antennas. '
                "Give it 2."
            )
        if rx < (count := tx if self.receiver in ("zero-forcing", "mmse") else 1):
            raise UnsupportedLinkError(
                f"BitErrorRate.receiver is {self.receiver!r}, which cannot separate {tx} streams "
                f'with {rx} receive antennas. Give at least {tx}, or use "maximum-ratio".'
            )
        return count

    def _snr(self, tx: int) -> float:
        """Return that of one stream, or of one of Alamouti's antennas."""
        return math.pow(10, self.snr_db / 10) / (1 if self.receiver == "maximum-ratio" else tx)

    def _others(self, draws: Draws, symbols: Array, most: int) -> Array:
        """Return symbols (trials, other streams, patterns) that interfere with one."""
        others = draws.shape[1] - 1
        if len(symbols) ** others <= most:
            every = np.array(list(itertools.product(symbols, repeat=others))).T
            return np.broadcast_to(every, (draws.size, *every.shape))
        turns = np.angle(draws.noise((others, _DRAWN))) / (2 * np.pi)
        drawn = symbols[np.floor(turns * len(symbols)).astype(int)]
        return np.concatenate([drawn, -drawn], axis=2)

    def _separated(self, channels: Array, others: Array | None) -> tuple[Array, Array]:
        """Return the offsets and the noise (trials, streams, patterns) after the equaliser."""
        count, snr = channels.shape[2], self._snr(channels.shape[2])
        _, values, right = np.linalg.svd(channels, full_matrices=False)
        gains, shares = snr * values[:, None] ** 2, abs(right.swapaxes(1, 2)) ** 2
        if others is None:
            return np.zeros(1), (shares / gains.clip(1e-100)).sum(axis=2, keepdims=True)
        leaks = (right.conj().swapaxes(1, 2) / -(1 + gains)) @ right
        # Each stream is divided by its own gain, which takes away the bias of MMSE.
        wanted = (shares * gains / (1 + gains)).sum(axis=2, keepdims=True).clip(1e-100)
        noise = (shares * gains / (1 + gains) ** 2).sum(axis=2, keepdims=True).clip(1e-100)
        leaks = leaks[:, ~np.eye(count, dtype=bool)].reshape(-1, count, count - 1)
        return leaks / wanted @ others, noise / wanted**2

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's error rate, averaged over the noise and the streams."""
        return self._rates(draws, _PATTERNS)

    def _rates(self, draws: Draws, most: int) -> Array:
        own, rates = modulations.modulation(self.modulation), np.empty(draws.size)
        count = self._streams(*draws.shape)
        draws = draws.precise(snr := self._snr(draws.shape[1]))
        others = (
            self._others(draws, own.symbols, most)
            if self.receiver == "mmse" and count > 1
            else None
        )
        for part in blocks(draws.size, 2**14 // (count * len(own.weights))):
            if count > 1:
                patterns = None if others is None else others[part]
                offsets, noise = self._separated(draws.channels[part].astype(complex), patterns)
            else:
                gains = draws.eigenvalues[part, : 1 + (self.receiver == "alamouti")].sum(axis=1)
                offsets, noise = (
                    np.zeros(1),
                    1 / (snr * gains.astype(float)).clip(1e-100)[:, None, None],
                )
            rates[part] = own.conditional(offsets, noise).mean(axis=(1, 2))
        return rates * (rates > 1e-100)  # whose squares, for the error, would be lost

    def _closed_form(self, prepared: PreparedModel) -> float | None:
        (rx, tx), own = prepared.shape, modulations.modulation(self.modulation)
        snr, adds_all = self._snr(tx), self.receiver == "alamouti" or min(rx, tx) == 1
        if not prepared.fades and (
            self.receiver != "mmse" or len(own.symbols) ** (tx - 1) <= _ONCE
        ):
            only = Draws.of(prepared.draw(1, streams.substream(0), complex))
            return float(self._rates(only, _ONCE)[0])
        if adds_all and prepared.gaussian and prepared.mode_powers is not None:
            return own.averaged(snr * prepared.mode_powers.ravel(), np.zeros(1))
        if rx * tx > _MOST or 64 * (rx * tx) ** 2 > limits.memory():
            return None
        if adds_all:
            mean = stacked(sum((w.matrix for w in prepared.waves), np.zeros(prepared.shape)))
            taps = (prepared.tap_covariance(i) for i in range(len(prepared.delays_s)))
            powers, modes = np.linalg.eigh(np.asarray(sum(taps)))
            powers *= powers > 1e-14 * powers[-1]
            return own.averaged(snr * powers, snr * abs(mean @ modes.conj()) ** 2)
        if self.receiver != "zero-forcing" or not prepared.gaussian:
            return None
        # With uncorrelated receive antennas, each stream has rx - tx + 1 equal branches.
        covariance = prepared.covariance()
        sending = covariance[::rx, ::rx]
        if abs(covariance - np.kron(sending, np.eye(rx))).max() > 1e-12 * abs(sending).max():
            return None
        powers, modes = np.linalg.eigh(sending)
        gains = 1 / (abs(modes) ** 2 / powers.clip(1e-100)).sum(axis=1)
        return float(
            np.mean([own.averaged(np.full(rx - tx + 1, snr * g), np.zeros(1)) for g in gains])
        )

    @override
    def exact(self, link: Link, model: ChannelGenerator) -> Estimate | None:
        """Return the closed form, where there is one."""
        self._streams(*link.shape)
        if self.method == "monte-carlo":
            return None
        prepared = prepare(model, link)
        if (
            _is_rician(prepared)
            and prepared.exact
            and (rate := self._closed_form(prepared)) is not None
        ):
            return Estimate(rate, 0, "exact")
        if self.method == "exact":
            raise ChanfwError(
                f'BitErrorRate.method is "exact", but {self.receiver} has no closed form with '
                f'{type(model).__name__} on this link. Use "auto".'
            )
        return None
