"""IEEE 802.11n and 3GPP channels for chanfw, and the options of channel emulators."""

import chanfw as cf
from chanfw_standards.cdl import cdl_link, cdl_rays
from chanfw_standards.conformance import conformance_link
from chanfw_standards.levels import CorrelationLevel
from chanfw_standards.nakagami import Nakagami
from chanfw_standards.panel import Panel, SectorPattern, Subarray
from chanfw_standards.per_tap import PerTap
from chanfw_standards.system.attachment import geometry_sinr_db
from chanfw_standards.system.halls import InF, InH
from chanfw_standards.system.layouts import hall_layout, hexagonal_layout
from chanfw_standards.system.outdoor import RMa, UMa, UMi
from chanfw_standards.tdl import tdl_link
from chanfw_standards.tgn import tgn_link

__all__ = [
    "CorrelationLevel",
    "InF",
    "InH",
    "Nakagami",
    "Panel",
    "PerTap",
    "RMa",
    "SectorPattern",
    "Subarray",
    "UMa",
    "UMi",
    "cdl_link",
    "cdl_rays",
    "conformance_link",
    "geometry_sinr_db",
    "hall_layout",
    "hexagonal_layout",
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
    registry.add("subarray", Subarray, example={"rows": 4, "columns": 2, "downtilt_deg": 12})
    for scenario in (UMa, UMi, RMa, InH):
        registry.add(scenario.table.lower(), scenario)
    registry.add("inf", InF, example={"kind": "DH"})
    ends = {"station_array": cf.ULA(2), "user_array": cf.ULA(1), "carrier_hz": 3.5e9, "rng": 1}
    registry.add("hexagonal-layout", hexagonal_layout, makes=cf.Layout, example=ends)
    registry.add("hall-layout", hall_layout, makes=cf.Layout, example=ends)
