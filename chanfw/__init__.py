"""Exact, fast and extensible spatial MIMO channel models.

The public interface is this module's `__all__`, and that of `chanfw.fields`, `chanfw.testing`,
`chanfw.adapters.sionna` and `chanfw.adapters.commpy`. All other modules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.mounted import SPEED_OF_LIGHT
from chanfw.arrays.patterns import CosinePattern, ElementPattern
from chanfw.arrays.positions import Positions
from chanfw.arrays.uca import UCA
from chanfw.arrays.ula import ULA
from chanfw.arrays.upa import UPA
from chanfw.correlation.matrix import correlation
from chanfw.errors import ChanfwError, ChanfwWarning, ContractError, UnsupportedLinkError
from chanfw.numerics.streams import complex_normal
from chanfw.spectra.base import AngularSpectrum
from chanfw.spectra.cosine import Cosine
from chanfw.spectra.discrete import Discrete
from chanfw.spectra.elevated import Elevated
from chanfw.spectra.gaussian import Gaussian
from chanfw.spectra.isotropic import Isotropic
from chanfw.spectra.laplacian import Laplacian
from chanfw.spectra.lee_ring import LeeRing
from chanfw.spectra.mixture import Mixture
from chanfw.spectra.tabulated import Tabulated
from chanfw.spectra.triangular import Triangular
from chanfw.spectra.uniform import Uniform
from chanfw.spectra.von_mises import VonMises

if TYPE_CHECKING:
    from chanfw.correlation.formulas import (
        adjacent_correlation,
        cluster_contributions,
        envelope_correlation,
        moment_series,
        pair_correlation,
        two_cluster_correlation,
        u_spectrum,
        zero_spacings,
    )
    from chanfw.fading.fading import Fading
    from chanfw.fading.stream import Stream
    from chanfw.fitting.angles import bartlett, capon, fit_clusters
    from chanfw.fitting.models import fit, load_model, save_model
    from chanfw.fitting.ranking import Ranking, rank_models
    from chanfw.generators.abdi_kaveh import AbdiKaveh, abdi_kaveh_correlation
    from chanfw.generators.base import ChannelGenerator
    from chanfw.generators.beamspace import (
        cluster_capacity,
        diversity_level,
        from_virtual,
        parallel_channels,
        to_virtual,
        virtual_angles_deg,
        virtual_bins,
        virtual_clusters,
    )
    from chanfw.generators.exponential import Exponential, exponential_correlation
    from chanfw.generators.full_covariance import FullCovariance
    from chanfw.generators.gaussian import GaussianGenerator
    from chanfw.generators.iid import Iid
    from chanfw.generators.kronecker import Kronecker
    from chanfw.generators.modes import Modes
    from chanfw.generators.rays import Rays
    from chanfw.generators.replay import Replay
    from chanfw.generators.rician import Rician
    from chanfw.generators.saleh_valenzuela import SalehValenzuela
    from chanfw.generators.separable import Separable
    from chanfw.generators.virtual import Virtual
    from chanfw.generators.weichselberger import Weichselberger
    from chanfw.io.channels import read_channels
    from chanfw.io.figures import plot_beamspace, plot_correlation, plot_spectrum
    from chanfw.io.files import read_text
    from chanfw.io.paths import read_paths
    from chanfw.io.profiles import read_positions, read_spectrum
    from chanfw.io.realisations import export_fading
    from chanfw.io.table import Table, read_table
    from chanfw.link.cluster import Cluster, LineOfSight, exponential_profile
    from chanfw.link.doppler import (
        BellDoppler,
        DopplerSpectrum,
        FlatDoppler,
        GaussianDoppler,
        JakesDoppler,
    )
    from chanfw.link.link import Link
    from chanfw.metrics.base import CovarianceMetric, Metric
    from chanfw.metrics.capacity import Capacity
    from chanfw.metrics.capacity_formulas import (
        jensen_bound,
        large_array_capacity,
        telatar_capacity,
    )
    from chanfw.metrics.distances import CorrelationMatrixDistance, CovarianceDistance, PdfDistance
    from chanfw.metrics.diversity import DiversityGain
    from chanfw.metrics.draws import Draws
    from chanfw.metrics.eigenvalues import DegreesOfFreedom, Eigenvalue
    from chanfw.metrics.maximum_ratio import mrc_diversity_gain_db, mrc_outage_probability
    from chanfw.metrics.outage import OutageCapacity, OutageProbability
    from chanfw.metrics.tallies import Distribution, Estimate
    from chanfw.metrics.water_filling import WaterFillingCapacity
    from chanfw.metrics.wideband import WidebandCapacity
    from chanfw.registry import Registry, default_registry, hookimpl
    from chanfw.scenario.design import maximise, smallest_spacing
    from chanfw.scenario.results import Interrupted, Results
    from chanfw.scenario.scenario import Scenario

__version__ = "0.1.0"

# These load on first use, which keeps `import chanfw` quick.
_LAZY = {
    "correlation.formulas": (
        "adjacent_correlation",
        "cluster_contributions",
        "envelope_correlation",
        "moment_series",
        "pair_correlation",
        "two_cluster_correlation",
        "u_spectrum",
        "zero_spacings",
    ),
    "fading.fading": ("Fading",),
    "fading.stream": ("Stream",),
    "fitting.angles": ("bartlett", "capon", "fit_clusters"),
    "fitting.models": ("fit", "load_model", "save_model"),
    "fitting.ranking": ("Ranking", "rank_models"),
    "generators.abdi_kaveh": ("AbdiKaveh", "abdi_kaveh_correlation"),
    "generators.base": ("ChannelGenerator",),
    "generators.beamspace": (
        "cluster_capacity",
        "diversity_level",
        "from_virtual",
        "parallel_channels",
        "to_virtual",
        "virtual_angles_deg",
        "virtual_bins",
        "virtual_clusters",
    ),
    "generators.exponential": ("Exponential", "exponential_correlation"),
    "generators.full_covariance": ("FullCovariance",),
    "generators.gaussian": ("GaussianGenerator",),
    "generators.iid": ("Iid",),
    "generators.kronecker": ("Kronecker",),
    "generators.modes": ("Modes",),
    "generators.rays": ("Rays",),
    "generators.replay": ("Replay",),
    "generators.rician": ("Rician",),
    "generators.saleh_valenzuela": ("SalehValenzuela",),
    "generators.separable": ("Separable",),
    "generators.virtual": ("Virtual",),
    "generators.weichselberger": ("Weichselberger",),
    "io.channels": ("read_channels",),
    "io.figures": ("plot_beamspace", "plot_correlation", "plot_spectrum"),
    "io.files": ("read_text",),
    "io.paths": ("read_paths",),
    "io.profiles": ("read_positions", "read_spectrum"),
    "io.realisations": ("export_fading",),
    "io.table": ("Table", "read_table"),
    "link.cluster": ("Cluster", "LineOfSight", "exponential_profile"),
    "link.doppler": (
        "BellDoppler",
        "DopplerSpectrum",
        "FlatDoppler",
        "GaussianDoppler",
        "JakesDoppler",
    ),
    "link.link": ("Link",),
    "metrics.base": ("CovarianceMetric", "Metric"),
    "metrics.capacity": ("Capacity",),
    "metrics.capacity_formulas": ("jensen_bound", "large_array_capacity", "telatar_capacity"),
    "metrics.distances": ("CorrelationMatrixDistance", "CovarianceDistance", "PdfDistance"),
    "metrics.diversity": ("DiversityGain",),
    "metrics.draws": ("Draws",),
    "metrics.eigenvalues": ("DegreesOfFreedom", "Eigenvalue"),
    "metrics.maximum_ratio": ("mrc_diversity_gain_db", "mrc_outage_probability"),
    "metrics.outage": ("OutageCapacity", "OutageProbability"),
    "metrics.tallies": ("Distribution", "Estimate"),
    "metrics.water_filling": ("WaterFillingCapacity",),
    "metrics.wideband": ("WidebandCapacity",),
    "registry": ("Registry", "default_registry", "hookimpl"),
    "scenario.design": ("maximise", "smallest_spacing"),
    "scenario.results": ("Interrupted", "Results"),
    "scenario.scenario": ("Scenario",),
}

__all__ = [
    "SPEED_OF_LIGHT",
    "UCA",
    "ULA",
    "UPA",
    "AbdiKaveh",
    "AngularSpectrum",
    "ArrayGeometry",
    "BellDoppler",
    "Capacity",
    "ChanfwError",
    "ChanfwWarning",
    "ChannelGenerator",
    "Cluster",
    "ContractError",
    "CorrelationMatrixDistance",
    "Cosine",
    "CosinePattern",
    "CovarianceDistance",
    "CovarianceMetric",
    "DegreesOfFreedom",
    "Discrete",
    "Distribution",
    "DiversityGain",
    "DopplerSpectrum",
    "Draws",
    "Eigenvalue",
    "ElementPattern",
    "Elevated",
    "Estimate",
    "Exponential",
    "Fading",
    "FlatDoppler",
    "FullCovariance",
    "Gaussian",
    "GaussianDoppler",
    "GaussianGenerator",
    "Iid",
    "Interrupted",
    "Isotropic",
    "JakesDoppler",
    "Kronecker",
    "Laplacian",
    "LeeRing",
    "LineOfSight",
    "Link",
    "Metric",
    "Mixture",
    "Modes",
    "OutageCapacity",
    "OutageProbability",
    "PdfDistance",
    "Positions",
    "Ranking",
    "Rays",
    "Registry",
    "Replay",
    "Results",
    "Rician",
    "SalehValenzuela",
    "Scenario",
    "Separable",
    "Stream",
    "Table",
    "Tabulated",
    "Triangular",
    "Uniform",
    "UnsupportedLinkError",
    "Virtual",
    "VonMises",
    "WaterFillingCapacity",
    "Weichselberger",
    "WidebandCapacity",
    "abdi_kaveh_correlation",
    "adjacent_correlation",
    "bartlett",
    "capon",
    "cluster_capacity",
    "cluster_contributions",
    "complex_normal",
    "correlation",
    "default_registry",
    "diversity_level",
    "envelope_correlation",
    "exponential_correlation",
    "exponential_profile",
    "export_fading",
    "fields",
    "fit",
    "fit_clusters",
    "from_virtual",
    "hookimpl",
    "jensen_bound",
    "large_array_capacity",
    "load_model",
    "maximise",
    "moment_series",
    "mrc_diversity_gain_db",
    "mrc_outage_probability",
    "pair_correlation",
    "parallel_channels",
    "plot_beamspace",
    "plot_correlation",
    "plot_spectrum",
    "rank_models",
    "read_channels",
    "read_paths",
    "read_positions",
    "read_spectrum",
    "read_table",
    "read_text",
    "save_model",
    "smallest_spacing",
    "telatar_capacity",
    "to_virtual",
    "two_cluster_correlation",
    "u_spectrum",
    "virtual_angles_deg",
    "virtual_bins",
    "virtual_clusters",
    "zero_spacings",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"chanfw.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'chanfw' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
