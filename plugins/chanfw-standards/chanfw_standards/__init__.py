"""IEEE 802.11n and 3GPP channels for chanfw, and the options of channel emulators."""

import chanfw as cf
from chanfw_standards.cdl import cdl_link, cdl_rays
from chanfw_standards.conformance import conformance_link
from chanfw_standards.levels import CorrelationLevel
from chanfw_standards.nakagami import Nakagami
from chanfw_standards.panel import Panel, SectorPattern
from chanfw_standards.per_tap import PerTap
from chanfw_standards.tdl import tdl_link
from chanfw_standards.tgn import tgn_link

__all__ = [
    "CorrelationLevel",
    "Nakagami",
    "Panel",
    "PerTap",
    "SectorPattern",
    "cdl_link",
    "cdl_rays",
    "conformance_link",
    "tdl_link",
    "tgn_link",
]


@cf.hookimpl
def chanfw_register(registry: cf.Registry) -> None:
    """Give each component its name in scenario files."""
    example = {"model": "D", "tx": cf.ULA(2), "rx": cf.ULA(3)}
    registry.add("tgn", tgn_link, makes=cf.Link, example=example)
    registry.add("tdl", tdl_link, makes=cf.Link, example=example)
    registry.add("cdl", cdl_link, makes=cf.Link, example=example)
    registry.add("conformance", conformance_link, makes=cf.Link, example=example | {"model": "EVA"})
    registry.add("nakagami", Nakagami, example={"m": 2.5})
    registry.add("per-tap", PerTap, example={"models": [cf.Kronecker()]})
    registry.add("cdl-rays", cdl_rays, makes=cf.Rays)
    registry.add("correlation-level", CorrelationLevel, example={"level": "medium"})
    registry.add(
        "panel", Panel, example={"rows": 2, "columns": 2, "panel_rows": 2, "panel_columns": 2}
    )
    registry.add("sector", SectorPattern)
