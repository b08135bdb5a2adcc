"""The correlation levels of 3GPP TS 38.101-4, B.2.3, and their uplink twins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf

# (direction, cross-polar): for each level, α at the base station, β at the user, and γ.
_LEVELS: dict[tuple[str, bool], dict[str, tuple[float, float, float]]] = {
    ("downlink", False): {
        "low": (0, 0, 0),
        "medium": (0.3, 0.9, 0),
        "medium-a": (0.3, 0.3874, 0),
        "high": (0.9, 0.9, 0),
    },
    ("downlink", True): {"medium": (0.3, 0.6, 0.2), "high": (0.9, 0.9, 0.3)},
    ("uplink", False): {"low": (0, 0, 0), "medium": (0.9, 0.3, 0), "high": (0.9, 0.9, 0)},
    ("uplink", True): {"low": (0, 0, 0)},
}
# (level, tx, rx): what the standard adds to the diagonal of its downlink co-polar tables.
_LOADING = {
    ("high", 4, 2): 1e-4,
    ("high", 4, 4): 1.2e-4,
    ("medium", 2, 4): 1.2e-4,
    ("medium", 4, 4): 1.2e-4,
}


def _level(name: str, value: object) -> str:
    spelled = "medium-a" if str(value).lower() in ("mediuma", "medium a", "medium_a") else value
    return str(cf.fields.choice("low", "medium", "medium-a", "high").on(name, spelled))


def _along(count: int, ends: float) -> np.ndarray:
    """Return the correlation of a line of antennas whose outermost two have `ends`."""
    places = np.linspace(0, 1, count)
    return np.asarray(ends ** (np.subtract.outer(places, places) ** 2))


@attrs.frozen
class CorrelationLevel(cf.GaussianGenerator):
    r"""The "low", "medium", "medium-a" or "high" antenna correlation of 3GPP conformance tests.

    Use it on a link with no spectra, such as a TDL. With `cross_polar`, the first half of each
    end's antennas has one polarisation and the second half the other.

    $$ R_{mn} = \alpha^{(m - n)^2 / (N - 1)^2} $$

    That is the matrix of N co-polar antennas at one end, whose outermost two correlate by α.

    Args:
        level: The standard's name, which fixes α at each end.
        direction: "downlink", where tx is the base station, or "uplink".
        cross_polar: Whether the antennas come in crossed pairs.

    Source: 3GPP TS 38.101-4, B.2.3.

    >>> CorrelationLevel("high").matrix(tx=1, rx=2)
    array([[1. , 0.9],
           [0.9, 1. ]])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    level: str = attrs.field(validator=cf.fields.Check(_level))
    direction: str = attrs.field(
        default="downlink", validator=cf.fields.choice("downlink", "uplink")
    )
    cross_polar: bool = attrs.field(default=False, validator=cf.fields.instance(bool))

    def __attrs_post_init__(self) -> None:
        name = f"The level of a {'cross' if self.cross_polar else 'co'}-polar {self.direction}"
        cf.fields.choice(*_LEVELS[self.direction, self.cross_polar]).on(name, self.level)

    def matrix(self, *, tx: int, rx: int) -> np.ndarray:
        """Return the covariance of vec H, which is R_tx ⊗ R_rx for co-polar antennas."""
        tx, rx = (cf.fields.integer(1, 64).on(*count) for count in (("tx", tx), ("rx", rx)))
        base, user, gamma = _LEVELS[self.direction, self.cross_polar][self.level]
        sending, receiving = (base, user) if self.direction == "downlink" else (user, base)
        if not self.cross_polar:
            loading = _LOADING.get((self.level, tx, rx), 0) if self.direction == "downlink" else 0
            product = np.kron(_along(tx, sending), _along(rx, receiving))
            return np.asarray((product + loading * np.eye(tx * rx)) / (1 + loading))
        if tx % 2 or rx % 2:
            raise cf.ChanfwError(
                f"There are {tx} x {rx} antennas. Give even counts for cross_polar."
            )
        places, users = _along(tx // 2, sending), _along(rx // 2, receiving)
        same = np.kron(np.kron(np.eye(2), places), np.kron(np.eye(2), users))
        crossed = np.kron(np.kron(1 - np.eye(2), places), np.kron(np.diag([-1, 1]), users))
        return np.asarray(same + gamma * crossed)

    @override
    def modes(self, link: cf.Link) -> Sequence[cf.Modes]:
        """Return the one term."""
        rx, tx = link.shape
        return cf.FullCovariance(self.matrix(tx=tx, rx=rx), rx).modes(link)
