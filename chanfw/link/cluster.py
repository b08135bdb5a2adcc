"""Scattering clusters, the line of sight, and delay profiles."""

from __future__ import annotations

import math
from typing import ClassVar, Self

import attrs

from chanfw import fields
from chanfw.base import Array, ChanfwError, Component, array_like, limits
from chanfw.numerics.ranges import DISTANCE, Range, range_of
from chanfw.spectra.base import AngularSpectrum

_UNIT = "Delays are in seconds: write 100 nanoseconds as 100e-9."
DELAY = fields.real(0, limits.DELAY_S, hint=_UNIT)
DURATION = fields.real(high=limits.DELAY_S, above=0, hint=_UNIT)
SPECTRUM = fields.instance(AngularSpectrum, optional=True)
XPR = fields.real(-100, 300, optional=True)
XPR_SPREAD, RAY_SHARE = fields.real(0, 20, optional=True), fields.real(high=1, above=0)
ENDS = ("arrival", "departure")
ALONE_DB = 300.0  # the K-factor of a line of sight that has no scattering beside it


def check_polarisation(who: str, shape: object, wanted: object, xpr_db: object) -> None:
    """Refuse polarisation matrices of a wrong shape, or beside a cross-polar ratio."""
    if shape != wanted:
        raise ChanfwError(f"{who}.polarisation has shape {shape}. Give shape {wanted}.")
    if xpr_db is not None:
        raise ChanfwError(f"{who} has both polarisation and xpr_db. Give just one.")


@attrs.frozen(kw_only=True)
class Cluster(Component):
    """A group of scatterers: its spectrum at each end, its relative power and its delay.

    No spectrum at an end means that the antennas there fade independently. `xpr_db` is the
    ratio of co-polar to cross-polar power; by default none crosses over. `phase_deg` is that of a
    traced path, which `FixedPaths` keeps; in other models the cluster fades. In place of `xpr_db`,
    `polarisation` has the path's amplitude from each transmit polarisation (columns) into each
    receive one (rows), vertical first. A path that keeps its polarisation has diag(1, -1).

    Two parameters shape the rays of `Rays`, and change no covariance. The cluster gets `ray_share`
    of their count. Each ray's own cross-polar ratio is normal in dB, with `xpr_spread_db`.
    """

    kind: ClassVar[str] = "cluster"

    departure: AngularSpectrum | None = attrs.field(default=None, validator=SPECTRUM)
    arrival: AngularSpectrum | None = attrs.field(default=None, validator=SPECTRUM)
    power: float = attrs.field(
        default=1.0, validator=fields.real(0, hint="Powers are linear: 10 ** (dB / 10).")
    )
    delay_s: float = attrs.field(default=0.0, validator=DELAY)
    xpr_db: float | None = attrs.field(default=None, validator=XPR)
    phase_deg: float | None = attrs.field(default=None, validator=fields.real(optional=True))

    polarisation: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.array(2, complex, optional=True),
        eq=fields.array_key,
    )
    ray_share: float = attrs.field(default=1.0, validator=RAY_SHARE)
    xpr_spread_db: float | None = attrs.field(default=None, validator=XPR_SPREAD)

    def __attrs_post_init__(self) -> None:
        if self.xpr_spread_db is not None and self.xpr_db is None:
            raise ChanfwError("Cluster.xpr_spread_db needs a ratio to spread. Give xpr_db too.")
        if self.polarisation is not None:
            check_polarisation("Cluster", self.polarisation.shape, (2, 2), self.xpr_db)

    def reversed(self) -> Self:
        """Return it as the link in the other direction has it."""
        matrix = None if self.polarisation is None else self.polarisation.T
        return self.replace(departure=self.arrival, arrival=self.departure, polarisation=matrix)


@attrs.frozen
class LineOfSight(Component):
    """A wave of fixed phase, `k_factor_db` above the power of all clusters together.

    It arrives with the earliest cluster. It is plane, unless the arrays' centres are a `distance`
    in wavelengths apart, or `distance_m` at `carrier_hz`. Each pair of elements then has its own
    range, and with `taper` its own amplitude. At the highest K-factor, 300 dB, nothing scatters.
    """

    kind: ClassVar[str] = "line-of-sight"

    k_factor_db: float = attrs.field(validator=fields.real(-300, ALONE_DB))
    departure_deg: float = attrs.field(default=0.0, validator=fields.real())
    arrival_deg: float = attrs.field(default=0.0, validator=fields.real())
    departure_elevation_deg: float = attrs.field(default=0.0, validator=fields.real(-90, 90))
    arrival_elevation_deg: float = attrs.field(default=0.0, validator=fields.real(-90, 90))
    distance: float | None = attrs.field(default=None, kw_only=True, validator=DISTANCE)
    distance_m: float | None = attrs.field(default=None, kw_only=True, validator=DISTANCE)
    carrier_hz: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.carrier(optional=True)
    )
    taper: bool = attrs.field(default=False, kw_only=True, validator=fields.instance(bool))

    def __attrs_post_init__(self) -> None:
        self.range  # noqa: B018 - it checks the four together

    @property
    def range(self) -> Range | None:
        """The distance in wavelengths with its taper, or `None` for a plane wave."""
        return range_of("LineOfSight", self.distance, self.distance_m, self.carrier_hz, self.taper)

    def reversed(self) -> Self:
        """Return it as the link in the other direction has it."""
        return self.replace(
            departure_deg=self.arrival_deg,
            arrival_deg=self.departure_deg,
            departure_elevation_deg=self.arrival_elevation_deg,
            arrival_elevation_deg=self.departure_elevation_deg,
        )

    @property
    def share(self) -> float:
        """The fraction of the link's power in this wave: K / (K + 1)."""
        return 1 / (1 + math.pow(10, -self.k_factor_db / 10))


def exponential_profile(
    rms_delay_s: float,
    *,
    taps: int = 24,
    departure: AngularSpectrum | None = None,
    arrival: AngularSpectrum | None = None,
) -> list[Cluster]:
    """Return evenly spaced clusters whose power decays exponentially, by 30 dB in all.

    The spacing is chosen so that the RMS delay spread is exactly `rms_delay_s`.

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(1), rx=cf.ULA(1), clusters=exponential_profile(50e-9))
    >>> round(link.rms_delay_spread_s * 1e9, 9)
    50.0
    """
    rms_delay_s = DURATION.on("rms_delay_s", rms_delay_s)
    taps = fields.integer(2, 10_000).on("taps", taps)
    powers = [math.pow(10, -3 * tap / (taps - 1)) for tap in range(taps)]
    mean, square = (sum(p * tap**n for tap, p in enumerate(powers)) / sum(powers) for n in (1, 2))
    step = rms_delay_s / math.sqrt(square - mean**2)
    return [
        Cluster(departure=departure, arrival=arrival, power=power, delay_s=tap * step)
        for tap, power in enumerate(powers)
    ]
