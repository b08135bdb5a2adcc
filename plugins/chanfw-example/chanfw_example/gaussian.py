"""A Gaussian model needs `modes`."""

from typing import ClassVar

import attrs
from typing_extensions import override

import chanfw as cf


@attrs.frozen
class ClusterSum(cf.GaussianGenerator):
    """One Kronecker term for each cluster, which is the limit of endlessly many rays."""

    handles: ClassVar[tuple[str, ...]] = ("distance", "polarisation_matrix")

    @override
    def modes(self, link: cf.Link) -> list[cf.Modes]:
        """Return the independent terms of one tap."""
        return [cf.Modes.separable(term.power * term.rx, term.tx) for term in link.terms()]
