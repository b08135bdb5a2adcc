"""Sionna RT's `Paths`. They are read through their attributes, so Sionna is not imported."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

import chanfw as cf
from chanfw_tracers.links import Choice, Paths, chosen, elevation, number_in
from chanfw_tracers.matrices import fading_of, without_arrays

_ELSE = "Use sionna_fading, which keeps the channel as it is"


class _Trace(NamedTuple):
    """Arrays that broadcast to (receivers, transmitters, paths, rx, tx)."""

    a: np.ndarray
    tau: np.ndarray
    doppler: np.ndarray
    phi_t: np.ndarray
    phi_r: np.ndarray
    theta_t: np.ndarray
    theta_r: np.ndarray
    valid: np.ndarray

    @classmethod
    def of(cls, paths: Any, scene: Any) -> _Trace:
        for name, given, member in (("paths", paths, "theta_t"), ("scene", scene, "tx_array")):
            if not hasattr(given, member):
                raise cf.ChanfwError(
                    f"{name} is a {type(given).__name__}. Give the Paths that a PathSolver "
                    "returned, and then the Scene that it traced."
                )
        real, imaginary = (np.asarray(part, float) for part in paths.a)
        others = (np.asarray(getattr(paths, name), float) for name in cls._fields[1:])
        full = (each if each.ndim == 5 else each[:, None, :, None] for each in others)
        trace = cls(*(each.transpose(0, 2, 4, 1, 3) for each in (real + 1j * imaginary, *full)))
        if trace.a.shape[:2] != (len(scene.receivers), len(scene.transmitters)):
            raise cf.ChanfwError(
                f"paths has {trace.a.shape[0]} receivers and {trace.a.shape[1]} transmitters, "
                "which the scene has not. Give the scene as it was traced."
            )
        return trace

    def between(self, receiver: int, transmitter: int, scene: Any, normalize: bool) -> _Trace:
        """Return one link's paths, with the carrier's phase: shape (paths, rx, tx)."""
        valid = self.valid[receiver, transmitter] > 0
        own = _Trace(*(each[receiver, transmitter][valid.any(axis=(1, 2))] for each in self))
        first = own.tau[own.valid > 0].min(initial=1)
        delays = own.tau - first * cf.fields.instance(bool).on("normalize_delays", normalize)
        turning = np.exp(-2j * np.pi * _numbers(scene.frequency) * delays)
        return own._replace(a=own.a * turning, tau=delays)


def _numbers(value: Any) -> np.ndarray:
    return np.asarray(value, float).ravel()


def _array(array: Any, device: Any) -> cf.ArrayGeometry:
    rotation, tilt, roll = np.degrees(_numbers(device.orientation))
    places = _numbers(array.normalized_positions).reshape(3, -1).T
    return cf.Positions(places, rotation_deg=rotation, tilt_deg=tilt, roll_deg=roll)


def _motion(prefix: str, device: Any, carrier_hz: float) -> dict[str, float]:
    x, y, z = _numbers(device.velocity) * carrier_hz / cf.SPEED_OF_LIGHT
    return {
        f"{prefix}doppler_hz": np.linalg.norm([x, y, z]).item(),
        f"{prefix}motion_deg": np.degrees(np.arctan2(y, x)),
        f"{prefix}motion_elevation_deg": np.degrees(np.arctan2(z, np.hypot(x, y))),
    }


def _ports(name: str, given: int | None, ports: int, elements: int) -> slice:
    try:
        first = elements * number_in(name, given, range(ports // elements))
    except cf.ChanfwError as error:
        raise cf.ChanfwError(f"{error} A link has one. {_ELSE}, for both.") from None
    return slice(first, first + elements)


@cf.fields.forwards_keywords(cf.Link)
def from_sionna(
    paths: Any,
    scene: Any,
    *,
    receiver: Choice = None,
    transmitter: int | None = None,
    rx_polarisation: int | None = None,
    tx_polarisation: int | None = None,
    normalize_delays: bool = True,
    **options: Any,
) -> Any:
    """Return the link to one `receiver` of a traced scene, or else a list for several or all.

    The links have the scene's arrays, carrier and velocities, and `FixedPaths` gives Sionna's
    `cfr()`. As there, the first delay is 0 unless `normalize_delays` is false. The elements'
    pattern stays in the gains. Further options go to `link_from_paths`.
    """
    trace, carrier = _Trace.of(paths, scene), _numbers(scene.frequency).item()
    if trace.tau.shape[3:] != (1, 1) and trace.tau.shape[3:] == trace.a.shape[3:]:
        raise cf.ChanfwError(
            f"Each pair of antennas has paths of its own, which a link cannot. {_ELSE}, or trace "
            "with synthetic_array=True."
        )
    sending = number_in("transmitter", transmitter, range(trace.a.shape[1]))
    source, sinks = list(scene.transmitters.values())[sending], list(scene.receivers.values())
    tx = _array(scene.tx_array, source)
    columns = _ports("tx_polarisation", tx_polarisation, trace.a.shape[4], len(tx))

    def link(number: int) -> cf.Link | None:
        own = trace.between(number, sending, scene, normalize_delays)
        rx = _array(scene.rx_array, sinks[number])
        rows = _ports("rx_polarisation", rx_polarisation, trace.a.shape[3], len(rx))
        phi_t, phi_r, theta_t, theta_r = (np.degrees(each[:, 0, 0]) for each in own[3:7])
        known = Paths(own.a, own.tau[:, 0, 0], phi_t, phi_r, elevation(theta_t), elevation(theta_r))
        fitted, missed = without_arrays(own.a[:, rows, columns], known, tx, rx)
        if missed > 1e-4:
            raise cf.ChanfwError(
                f"the scene's arrays miss {missed:.2%} of the paths' power. Give the scene as it "
                "was traced, with the same arrays and orientations."
            )
        motion = _motion("", sinks[number], carrier) | _motion("tx_", source, carrier)
        made = fitted.link(tx, rx, **{"carrier_hz": carrier} | motion | options)
        if made and not options.keys() & motion.keys():
            _check_shifts(made, own)
        return made

    return chosen("receiver", receiver, range(len(sinks)), link)


def _check_shifts(link: cf.Link, own: _Trace) -> None:
    expected = sum(
        np.sin(theta) * (x * np.cos(phi) + y * np.sin(phi)) + z * np.cos(theta)
        for (x, y, z), phi, theta in (
            (link.ends[0].velocity, own.phi_r, own.theta_r),
            (link.ends[1].velocity, own.phi_t, own.theta_t),
        )
    )
    if abs(expected - own.doppler).max() > 1e-3 * (1 + link.doppler_hz + link.tx_doppler_hz):
        warnings.warn(
            "Some Doppler shifts come from moving objects, but a link has the motion of its ends "
            f"alone. {_ELSE}.",
            cf.ChanfwWarning,
            stacklevel=6,
        )


@cf.fields.checked_keywords
def sionna_fading(
    paths: Any,
    scene: Any,
    *,
    receiver: int | None = None,
    transmitter: int | None = None,
    normalize_delays: bool = True,
) -> cf.Fading:
    """Return one traced channel as it is, whatever its arrays, polarisations and moving objects."""
    trace = _Trace.of(paths, scene)
    own = trace.between(
        number_in("receiver", receiver, range(trace.a.shape[0])),
        number_in("transmitter", transmitter, range(trace.a.shape[1])),
        scene,
        normalize_delays,
    )
    return fading_of(own.a, own.tau, own.doppler)
