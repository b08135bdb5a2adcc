"""Traced paths as they are."""

import functools
from typing import ClassVar, NoReturn

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array, UnsupportedLinkError, limits
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.link.cluster import Cluster
from chanfw.link.link import Link
from chanfw.link.sight import plane_waves, squint_of
from chanfw.link.views import End, Wave
from chanfw.models.given import Silent
from chanfw.numerics.phasors import unit_vectors
from chanfw.spectra.discrete import Discrete


@attrs.frozen
class FixedPaths(PreparedGenerator):
    r"""The sum over the paths of `link_from_paths` or `read_paths`, with their phases.

    Nothing fades, so every draw is the same. The ends' motion turns each path at its own Doppler
    shift. Between polarised arrays a path keeps its polarisation, as a line of sight does.

    $$ H(t, f) = \sum_{i} g_i \, e^{j 2 \pi (\nu_i t - f \tau_i)} \,
    a_\mathrm{rx}(u_i) \, a_\mathrm{tx}(v_i)^\mathsf{T} $$

    The link gives each path's gain g, its delay τ in seconds, and its Doppler shift ν in Hz.

    Source: the sum that ray tracers form, such as `cfr()` of Sionna RT, which the tests match.

    >>> import chanfw as cf
    >>> link = cf.link_from_paths(cf.ULA(1), cf.ULA(1), [1, -1], delays_s=[0, 50e-9])
    >>> abs(FixedPaths().realize(link).frequency_response([0], [0, 10e6])).round(9).ravel()
    array([0., 2.])
    """

    handles: ClassVar[tuple[str, ...]] = ("beam_squint",)

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return a wave for each path."""
        paths = [
            (i, *own)
            for i, tap in enumerate(link.taps)
            for own in zip(tap.clusters, tap.powers, strict=True)
        ]
        taps, clusters, powers = zip(*paths, strict=True)
        limits.check_memory("The paths", (len(paths), *link.shape), 16, "Keep the strongest ones")
        ends, carrier = link.ends, link.squint_carrier_hz
        rx, tx = (_directions(end, clusters) for end in ends)
        gains = np.sqrt(powers) * np.exp(1j * np.radians([_phase(link, c) for c in clusters]))
        matrices = gains[:, None, None] * plane_waves(ends, (rx, tx), np.ones(len(gains)))
        shifts, waves = ends[0].velocity @ rx + ends[1].velocity @ tx, []
        for i, tap in enumerate(taps):
            at = functools.partial(_at_offsets, ends, (rx[:, [i]], tx[:, [i]]), gains[i], carrier)
            waves.append(Wave(matrices[i], float(shifts[i]), tap, squint_of(ends, at, carrier)))
        return Silent(link).plus(link.direct, *waves)


def _at_offsets(
    ends: tuple[End, End],
    directions: tuple[Array, Array],
    gain: complex,
    carrier_hz: float | None,
    offsets_hz: Array,
) -> Array:
    return gain * plane_waves(ends, directions, 1 + offsets_hz / (carrier_hz or 1))


def _refuse(part: str, remedy: str) -> NoReturn:
    raise UnsupportedLinkError(f"FixedPaths cannot model {part}. {remedy}, or use Rays.")


def _phase(link: Link, cluster: Cluster) -> float:
    if cluster.phase_deg is None:
        _refuse("a cluster with no phase_deg", "Give paths with phases, as link_from_paths does")
    if cluster.xpr_db is not None and link.polarisation(cluster).size > 1:
        _refuse("a cluster's xpr_db, whose phases are not known", "Leave it out")
    return cluster.phase_deg


def _directions(end: End, clusters: tuple[Cluster, ...]) -> Array:
    """Return each path's unit vector. A lone, plain antenna at rest needs none."""
    if end.doppler_spectrum and end.doppler_hz:
        _refuse("a Doppler spectrum", "Give the direction of the motion instead")
    angles, view = np.zeros((2, len(clusters))), end.steering
    point = len(view) == 1 and view.plain and not (view.reach or end.doppler_hz)
    for index, spectrum in enumerate(map(end.spectrum, clusters)):
        if isinstance(spectrum, Discrete) and len(spectrum.azimuth_deg) == 1:
            up = spectrum.elevation_deg
            angles[:, index] = spectrum.azimuth_deg[0], 0 if up is None else up[0]
        elif spectrum is not None or not point:
            _refuse(
                f"a cluster that has no single direction of {end.name}",
                f"Give paths with {end.name}_deg, as link_from_paths does",
            )
    return unit_vectors(*np.radians(angles))
