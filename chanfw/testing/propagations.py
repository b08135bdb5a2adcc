"""Checks for propagations."""

import contextlib

import numpy as np

from chanfw.arrays.ula import ULA
from chanfw.base import Array, ChanfwError
from chanfw.models.rays import Rays
from chanfw.places.layout import Layout, Propagation
from chanfw.places.nodes import Nodes
from chanfw.testing.common import Subject, agree, joined, quietly

_STATIONS = np.array([[0, 0, 25], [210, 40, 10]])
_USERS = np.array([[40, 30, 1.5], [46, 35, 1.5], [150, -90, 7.5], [-400, 300, 1.5]])


def _layout(shift: Array | float = 0, wrap_m: Array | None = None) -> Layout:
    stations = Nodes(ULA(3), _STATIONS, bearing_deg=[20, 170], downtilt_deg=5)
    users = Nodes(
        ULA(2), _USERS + shift, velocity_mps=(1, 2, 0), indoor=[False, False, True, False]
    )
    return Layout(stations, users, wrap_m=wrap_m)


@quietly()  # the made-up places may lie outside its range
def _seen(propagation: Propagation, layout: Layout, seed: int) -> Array:
    """Return each link's gain and delays, and its covariance without that gain."""
    network = layout.network(propagation, rng=seed)
    stack = Rays().covariance(network.links) / 10 ** (network.gain_db.reshape(-1, 1, 1) / 10)
    return joined(network.gain_db, stack, 1e6 * network.delays_s)


def behaviour(propagation: Propagation, seed: int) -> Array:
    """Return all that it says of a small layout: now, and later at 60 GHz if it takes that."""
    now, later = _seen(propagation, _layout(), seed), _layout().at(1)
    with contextlib.suppress(ChanfwError):
        return joined(now, _seen(propagation, later.replace(carrier_hz=60e9), seed))
    return joined(now, _seen(propagation, later, seed))


@quietly()
def links_are_sound(subject: Subject) -> None:
    """Every link is valid, also for a single pair, and straight below a station."""
    below = Layout(Nodes(ULA(2), [[5, 5, 25]]), Nodes(ULA(1), [[5, 5, 1.5]]))
    for layout in (_layout(), below):
        network = layout.network(subject.component, rng=1)
        Rays(3).sample(list(network.links), 1, rng=1)


def follows_the_nearest_copy(subject: Subject) -> None:
    """With wrap-around it reads the layout's distances and angles, not the stations' positions."""
    shift = np.array([5000, -3000, 0])
    wrapped = _seen(subject.component, _layout(shift, shift[None, :2]), 1)
    agree(
        "With wrap-around, the output",
        wrapped,
        _seen(subject.component, _layout(), 1),
        1e-6,
        "without it is",
    )


@quietly()
def consistent_if_it_says_so(subject: Subject) -> None:
    """If it is `spatially_consistent`, a user's links depend on its place alone."""
    if subject.component.spatially_consistent:
        alone = _layout().replace(users=Nodes(ULA(2), _USERS[1:2], bearing_deg=40))
        every, one = (own.network(subject.component, 1) for own in (_layout(), alone))
        found = [
            joined(
                own.gain_db[:, user], own.link(1, user).tap_powers, 1e6 * own.link(1, user).delays_s
            )
            for own, user in ((one, 0), (every, 1))
        ]
        agree("For a user alone, the output", found[0], found[1], 1e-6, "among others it is")


CHECKS = (links_are_sound, follows_the_nearest_copy, consistent_if_it_says_so)
