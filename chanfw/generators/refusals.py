"""The parts of a link that a model may refuse."""

from chanfw.base import ChanfwError, UnsupportedLinkError
from chanfw.link.cluster_table import are_bare
from chanfw.link.link import Link
from chanfw.link.views import End


def require_bare(model: object, link: Link, end: End, reason: str) -> None:
    """Refuse a spectrum at an end where the model has statistics of its own."""
    if not all(are_bare(link.clusters, end.name)):
        raise UnsupportedLinkError(
            f"{type(model).__name__} cannot model the link's {end.name} spectrum, because "
            f"{reason}. Leave {end.name} out of the link."
        )


def require_directions(model: object, link: Link) -> None:
    """Refuse element properties at an end where a cluster has no spectrum."""
    for end in link.ends:
        if any(are_bare(link.clusters, end.name)):
            end.require_plain(type(model).__name__)


def require_own_statistics(model: object, link: Link) -> None:
    """Refuse spectra and element properties at both ends."""
    for end in link.ends:
        require_bare(model, link, end, "it has spatial statistics of its own")
        end.require_plain(type(model).__name__)
    if link.polarisation_matrices:
        raise UnsupportedLinkError(
            f"{type(model).__name__} cannot model the link's polarisation matrices, because it has "
            "spatial statistics of its own. Leave them out."
        )


def check_shape(name: str, given: tuple[int, ...], link: Link) -> None:
    """Refuse a model that was made for other antenna counts than the link's."""
    if given != link.shape:
        raise ChanfwError(
            f"{name} is for {given[0]} rx x {given[1]} tx antennas, but the link has "
            f"{link.shape[0]} x {link.shape[1]}. Give arrays of matching sizes."
        )
