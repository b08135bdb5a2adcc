"""The output of ray tracers and channel generators, as links for chanfw."""

import chanfw as cf
from chanfw_tracers.deepmimo import read_deepmimo
from chanfw_tracers.insite import read_insite
from chanfw_tracers.links import just_one
from chanfw_tracers.quadriga import quadriga_fading, read_quadriga
from chanfw_tracers.sionna_rt import from_sionna, sionna_fading

__all__ = [
    "from_sionna",
    "quadriga_fading",
    "read_deepmimo",
    "read_insite",
    "read_quadriga",
    "sionna_fading",
]


@cf.hookimpl
def chanfw_register(registry: cf.Registry) -> None:
    """Give each reader its name in scenario files."""
    registry.add("deepmimo-folder", just_one(read_deepmimo, "receiver"), makes=cf.Link)
    registry.add("insite-file", just_one(read_insite, "receiver"), makes=cf.Link)
    registry.add("quadriga-file", just_one(read_quadriga, "channel"), makes=cf.Link)
