"""The built-in components, which come in by the same hook and entry point as any plugin's."""

from typing import Any

import numpy as np

import chanfw as cf
from chanfw.fitting.models import replay_file
from chanfw.places.layout import LayoutNetwork

_CLASSES: dict[str, Any] = {
    "uniform": cf.Uniform,
    "triangular": cf.Triangular,
    "gaussian": cf.Gaussian,
    "laplacian": cf.Laplacian,
    "von-mises": cf.VonMises,
    "cosine": cf.Cosine,
    "isotropic": cf.Isotropic,
    "discrete": cf.Discrete,
    "tabulated": cf.Tabulated,
    "mixture": cf.Mixture,
    "elevated": cf.Elevated,
    "lee-ring": cf.LeeRing,
    "at-distance": cf.AtDistance,
    "von-mises-fisher": cf.VonMisesFisher,
    "ula": cf.ULA,
    "uca": cf.UCA,
    "upa": cf.UPA,
    "positions": cf.Positions,
    "turned": cf.Turned,
    "cosine-pattern": cf.CosinePattern,
    "link": cf.Link,
    "cell": cf.Cell,
    "network": cf.Network,
    "nodes": cf.Nodes,
    "tracks": cf.Tracks,
    "layout": cf.Layout,
    "layout-network": LayoutNetwork,
    "free-space": cf.FreeSpace,
    "scatterers": cf.Scatterers,
    "local-scattering": cf.LocalScattering,
    "cluster": cf.Cluster,
    "line-of-sight": cf.LineOfSight,
    "jakes-doppler": cf.JakesDoppler,
    "flat-doppler": cf.FlatDoppler,
    "gaussian-doppler": cf.GaussianDoppler,
    "bell-doppler": cf.BellDoppler,
    "rays": cf.Rays,
    "fixed-paths": cf.FixedPaths,
    "kronecker": cf.Kronecker,
    "exponential": cf.Exponential,
    "iid": cf.Iid,
    "virtual": cf.Virtual,
    "weichselberger": cf.Weichselberger,
    "full-covariance": cf.FullCovariance,
    "separable": cf.Separable,
    "abdi-kaveh": cf.AbdiKaveh,
    "saleh-valenzuela": cf.SalehValenzuela,
    "rician": cf.Rician,
    "replay": cf.Replay,
    "unit-power": cf.UnitPower,
    "capacity": cf.Capacity,
    "outage-capacity": cf.OutageCapacity,
    "outage-probability": cf.OutageProbability,
    "water-filling-capacity": cf.WaterFillingCapacity,
    "wideband-capacity": cf.WidebandCapacity,
    "eigenvalue": cf.Eigenvalue,
    "degrees-of-freedom": cf.DegreesOfFreedom,
    "diversity-gain": cf.DiversityGain,
    "bit-error-rate": cf.BitErrorRate,
    "covariance-distance": cf.CovarianceDistance,
    "correlation-matrix-distance": cf.CorrelationMatrixDistance,
    "pdf-distance": cf.PdfDistance,
    "spectral-efficiency": cf.SpectralEfficiency,
    "estimation-error": cf.EstimationError,
}


def _examples() -> dict[str, dict[str, Any]]:
    """Return arguments for the components whose own `chanfw check` could not make them up."""
    rays = {"azimuth_deg": [-20, 10, 45], "powers": [1, 2, 0.5]}
    nodes = cf.Nodes(cf.ULA(3), [[0, 0, 10], [100, 20, 10]])
    layout = cf.Layout(nodes, cf.Nodes(cf.ULA(1), [[30, 40, 1.5]]))
    return {
        "turned": {"array": cf.UPA(2, 2), "bearing_deg": 30},
        "network": {"rows": [[cf.Link(cf.ULA(1), cf.ULA(3), arrival=cf.Laplacian(30, 10))]] * 2},
        "nodes": nodes.parameters(),
        "tracks": {
            "array": cf.ULA(1),
            "times_s": [0, 9],
            "waypoints_m": [[[5, 0, 1]], [[5, 9, 1]]],
        },
        "scatterers": {"positions_m": [[50, 80, 5], [-30, 9, 2]], "gains": [0.5, 0.3j]},
        "layout": layout.parameters(),
        "layout-network": {"layout": layout, "propagation": cf.FreeSpace()},
        "local-scattering": {
            "gain_at_1m_db": -30,
            "exponent": 3.5,
            "spread_deg": 10,
            "shadowing_db": 4,
        },
        "discrete": rays,
        "tabulated": rays,
        "mixture": {"spectra": [cf.Laplacian(-20, 5), cf.Uniform(40, 10)], "powers": [2, 1]},
        "elevated": {"azimuth": cf.Laplacian(30, 10), "elevation": cf.Gaussian(10, 5)},
        "at-distance": {"spectrum": cf.Laplacian(30, 10), "distance": 20},
        "lee-ring": {"radius_m": 100, "distance_m": 1000},
        "uca": {"radius": 0.5},
        "positions": {"xyz": [[0, 0, 0], [0.1, 0.5, 0], [0.3, 0, 0.5]]},
        "link": {"tx": cf.ULA(2), "rx": cf.ULA(3), "arrival": cf.Laplacian(30, 10)},
        "cell": {"links": [cf.Link(cf.ULA(1), cf.ULA(3), arrival=cf.Laplacian(30, 10))] * 2},
        "cluster": {"arrival": cf.Laplacian(30, 10)},
        "full-covariance": {"matrix": cf.exponential_correlation(6, 0.5 + 0.4j), "rx": 3},
        "unit-power": {"model": cf.Kronecker()},
        "separable": {"generator": cf.AbdiKaveh(5)},
        "abdi-kaveh": {"beamwidth_deg": 5},
        "rician": {"scattered": cf.Kronecker(), "mean": np.full((3, 2), 0.3 + 0.4j)},
        "replay": {"channels": np.exp(1j * np.arange(60) ** 2).reshape(10, 3, 2)},
        "estimation-error": {"pilots": [0, 1, 0]},
        "spectral-efficiency": {"pilots": [0, 1, 0]},
        "wideband-capacity": {"bandwidth_hz": 20e6, "subcarriers": 8},
    }


@cf.hookimpl
def chanfw_register(registry: cf.Registry) -> None:
    """Add the built-ins."""
    examples = _examples()
    for name, component in _CLASSES.items():
        registry.add(name, component, example=examples.get(name))
    paths = {"tx": cf.ULA(1), "rx": cf.ULA(3), "gains": [1, 0.5j], "arrival_deg": [30, -10]}
    registry.add("paths", cf.link_from_paths, makes=cf.Link, example=paths)
    registry.add("spectrum-file", cf.read_spectrum, makes=cf.Tabulated)
    registry.add("positions-file", cf.read_positions, makes=cf.Positions)
    registry.add("paths-file", cf.read_paths, makes=cf.Link)
    registry.add("model-file", cf.load_model, makes=cf.ChannelGenerator)
    registry.add("replay-file", replay_file, makes=cf.Replay)
