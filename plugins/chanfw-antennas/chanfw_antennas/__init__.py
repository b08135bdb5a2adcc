"""Antenna patterns and mutual coupling for chanfw."""

import chanfw as cf
from chanfw_antennas.coupling import coupling_matrix
from chanfw_antennas.dipole_array import DipoleArray
from chanfw_antennas.elements import Dipole, Patch
from chanfw_antennas.msi import read_msi
from chanfw_antennas.pattern_files import read_pattern, read_patterns
from chanfw_antennas.tabulated import CutsPattern, TabulatedPattern
from chanfw_antennas.touchstone import read_coupling, touchstone_array

__all__ = [
    "CutsPattern",
    "Dipole",
    "DipoleArray",
    "Patch",
    "TabulatedPattern",
    "coupling_matrix",
    "read_coupling",
    "read_msi",
    "read_pattern",
    "read_patterns",
    "touchstone_array",
]


@cf.hookimpl
def chanfw_register(registry: cf.Registry) -> None:
    """Give each component its name in scenario files."""
    angles, losses = [0, 90, 180, 270], [0, 6, 20, 9]
    cuts = {
        "azimuth_deg": angles,
        "horizontal_db": losses,
        "elevation_deg": angles,
        "vertical_db": losses,
    }
    registry.add("dipole", Dipole)
    registry.add("patch", Patch)
    registry.add(
        "tabulated-pattern",
        TabulatedPattern,
        example={"azimuth_deg": angles, "amplitudes": [1, 0.5j, 0.1, -0.4]},
    )
    registry.add("cuts-pattern", CutsPattern, example=cuts)
    registry.add("msi-file", read_msi, makes=CutsPattern)
    registry.add("pattern-file", read_pattern, makes=TabulatedPattern)
    registry.add("dipole-array", DipoleArray, example={"array": cf.ULA(3, 0.2)})
    registry.add("touchstone-array", touchstone_array, makes=cf.ArrayGeometry)
