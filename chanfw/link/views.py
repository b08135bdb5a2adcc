"""The parts of a link as models read them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.steering import Steering
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, frozen
from chanfw.link.cluster import Cluster
from chanfw.link.doppler import DopplerSpectrum
from chanfw.link.squint import Squint
from chanfw.spectra.angles import angles_of
from chanfw.spectra.base import AngularSpectrum


def _read_only(values: Array) -> Array:
    return frozen(np.array(values))


@attrs.frozen(eq=False)
class End:
    """One end of a link. `name` is "arrival" at the receiver and "departure" at the transmitter."""

    name: str
    array: ArrayGeometry
    steering: Steering = attrs.field(repr=False)
    velocity: Array = attrs.field(converter=_read_only)
    """(x, y, z) in wavelengths a second: a wave from the direction u is shifted by velocity · u."""
    doppler_spectrum: DopplerSpectrum | None = None
    """The spectrum, if any, that stands in for this end's motion."""

    @property
    def doppler_hz(self) -> float:
        """The largest shift that its motion gives."""
        return float(np.linalg.norm(self.velocity))

    def spectrum(self, cluster: Cluster) -> AngularSpectrum | None:
        """Return a cluster's spectrum at this end."""
        return cluster.arrival if self.name == "arrival" else cluster.departure

    def shells(self, cluster: Cluster) -> list[tuple[float, AngularSpectrum, Steering]]:
        """Return a cluster's parts at one distance each: share, plain spectrum, and response."""
        if (spectrum := self.spectrum(cluster)) is None:
            return []
        each = angles_of(spectrum).shells()
        return [(power, own.spectrum, self.steering.at(where)) for power, own, where in each]

    def require_plain(self, who: str) -> None:
        """Refuse, in a model's name, antennas that matter only for waves with a direction."""
        if not self.steering.plain:
            raise UnsupportedLinkError(
                f"{who} cannot model the pattern, polarisation or coupling of an array without a "
                f"spectrum at its end. Give the link its {self.name} spectrum, such as "
                "Isotropic(), and a model that uses it; or use a plain array."
            )


@attrs.frozen(eq=False)
class Tap:
    """The clusters of one delay that have power, and the share of the link's power in each."""

    delay_s: float
    clusters: tuple[Cluster, ...]
    powers: Array = attrs.field(converter=_read_only)

    @property
    def power(self) -> float:
        """The share of the link's power that is scattered into this tap."""
        return float(self.powers.sum())


@attrs.frozen(eq=False)
class Wave:
    """A part of a tap that does not fade: matrix · exp(2πj · doppler_hz · t)."""

    matrix: Array = attrs.field(converter=_read_only)
    doppler_hz: float = 0.0
    tap: int = 0
    squint: Squint | None = attrs.field(default=None, repr=False)
    """On a link with beam squint, the matrix at other frequencies."""

    def changed(self, change: Callable[[Array], Array]) -> Wave:
        """Return it with its matrix changed, at all frequencies."""
        squint = self.squint and self.squint.then(change)
        return attrs.evolve(self, matrix=change(self.matrix + 0j), squint=squint)


def checked_waves(waves: Sequence[Wave], shape: tuple[int, int], taps: int) -> tuple[Wave, ...]:
    """Refuse waves that do not fit a channel of this shape and number of taps."""
    matrix, shift, tap = fields.array(2, complex), fields.real(), fields.integer(0, taps - 1)
    for wave in waves:
        fields.instance(Wave).on("wave", wave)
        if (own := matrix.on("wave.matrix", wave.matrix).shape) != shape:
            raise ChanfwError(f"wave.matrix has shape {own}. Give shape {shape}.")
        shift.on("wave.doppler_hz", wave.doppler_hz), tap.on("wave.tap", wave.tap)
    return tuple(waves)


@attrs.frozen(eq=False)
class Term:
    """power · kron(tx, rx): one cluster's covariance for one pair of polarisations (rx, tx)."""

    power: float
    rx: Array
    tx: Array
    polarisations: tuple[int, ...]


def polarisation(ends: tuple[End, End], cluster: Cluster) -> Array:
    """Return the power from each transmit polarisation (columns) into each receive one."""
    leak = 0.0 if cluster.xpr_db is None else 10 ** (-cluster.xpr_db / 10)
    rows, columns = (end.steering.polarisations for end in ends)
    if cluster.polarisation is not None:
        return np.asarray(abs(cluster.polarisation[:rows, :columns]) ** 2)
    return np.array([[1, leak], [leak, 1]])[:rows, :columns]


def marginals(terms: Sequence[Term]) -> tuple[Array, Array]:
    """Return the mean correlation of the columns of H (receive) and of its rows (transmit)."""
    rx = sum(term.power * term.tx.diagonal().real.mean() * term.rx for term in terms)
    tx = sum(term.power * term.rx.diagonal().real.mean() * term.tx for term in terms)
    return np.asarray(rx), np.asarray(tx)


def powers_in_bases(terms: Sequence[Term], rx_basis: Array, tx_basis: Array) -> Array:
    """Return E|U_rxᴴ H conj(U_tx)|², entry by entry."""

    def along(matrix: Array, basis: Array) -> Array:
        return np.asarray((basis.conj() * (matrix @ basis)).real.sum(axis=0).clip(0))

    return np.asarray(
        sum(t.power * np.outer(along(t.rx, rx_basis), along(t.tx, tx_basis)) for t in terms)
    )
