"""A generator needs `draw`."""

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf


@attrs.frozen
class Keyhole(cf.ChannelGenerator):
    """All waves pass one small opening, so H has rank one however weak the correlation is."""

    @override
    def draw(self, link: cf.Link, size: int, rng: np.random.Generator) -> np.ndarray:
        """Return `size` matrices of shape (rx, tx), using only `rng` for randomness."""
        if link.line_of_sight or len(link.clusters) > 1:
            raise cf.UnsupportedLinkError(
                "Keyhole cannot model a line of sight or several clusters. Leave them out."
            )
        before = cf.Link(tx=link.tx, rx=cf.ULA(1), departure=link.departure)
        after = cf.Link(tx=cf.ULA(1), rx=link.rx, arrival=link.arrival)
        row, column = (cf.Kronecker().draw(half, size, rng) for half in (before, after))
        return np.asarray(column @ row)
