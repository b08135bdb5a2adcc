"""The mean power of each link of a network, with its antennas' patterns."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from chanfw import fields
from chanfw.base import Array, located
from chanfw.link.grid import LinkGrid
from chanfw.link.network import Network
from chanfw.link.table import LinkTable, alike
from chanfw.models.rays import Rays
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import blocks, for_each
from chanfw.paths.terms import mean_powers

_GRID = fields.either(Network, LinkGrid)


def coupling_loss_db(network: LinkGrid, *, exact: bool = True) -> Array:
    """Return each link's loss with its antennas' patterns: shape (stations, users).

    It is minus the mean of |H[i, j]|² over the link's entries and over its fading, in dB. Unless
    it is to be `exact`, a cluster with lists of azimuths and elevations pairs them in one way, as
    TR 38.901 does, and not in all. That is much quicker, and the same in every call.

    >>> import chanfw as cf
    >>> station = cf.Nodes(cf.ULA(2, pattern=cf.CosinePattern(4)), [[0, 0, 0]])
    >>> layout = cf.Layout(station, cf.Nodes(cf.ULA(1), [[1e3, 0, 0]]), carrier_hz=1e9)
    >>> coupling_loss_db(layout.network(cf.FreeSpace())).round(2)
    array([[82.45]])
    """
    links, exact = _GRID.on("network", network).links, fields.instance(bool).on("exact", exact)
    powers = np.empty(len(links))

    def fill(index: Sequence[int]) -> None:
        own = links[index[0] : index[-1] + 1] if type(index) is range else [links[i] for i in index]
        table = LinkTable(own)
        found = mean_powers(table, None if exact else streams.substream(0, index[0]))
        for row, number in enumerate(index) if found is None else ():
            with located(network.naming(number)):
                powers[number] = Rays().covariance(table[row]).trace().real / math.prod(table.shape)
        if found is not None:
            powers[index] = found

    with backend.job(200 * len(links)):
        for_each(fill, [own[part] for own in alike(links) for part in blocks(len(own), 256)])
    return np.asarray(-network.gain_db - 10 * np.log10(powers.clip(1e-60).reshape(network.counts)))
