from . import fields as fields
from .arrays.base import ArrayGeometry as ArrayGeometry
from .arrays.patterns import CosinePattern as CosinePattern, ElementPattern as ElementPattern
from .arrays.positions import Positions as Positions
from .arrays.steering import Steering as Steering
from .arrays.turned import Turned as Turned
from .arrays.uca import UCA as UCA
from .arrays.ula import ULA as ULA
from .arrays.upa import UPA as UPA
from .base.errors import (
    ChanfwError as ChanfwError,
    ChanfwWarning as ChanfwWarning,
    ContractError as ContractError,
    UnsupportedLinkError as UnsupportedLinkError,
)
from .base.registry import (
    Registry as Registry,
    default_registry as default_registry,
    hookimpl as hookimpl,
)
from .fading.fading import Fading as Fading, map_fading as map_fading
from .fading.stream import Stream as Stream
from .fitting.angles import bartlett as bartlett, capon as capon, fit_clusters as fit_clusters
from .fitting.captures import Capture as Capture, clean_capture as clean_capture
from .fitting.models import fit as fit, load_model as load_model, save_model as save_model
from .fitting.ranking import Ranking as Ranking, rank_models as rank_models
from .generators.gaussian import (
    GaussianGenerator as GaussianGenerator,
    PreparedGaussian as PreparedGaussian,
)
from .generators.generator import (
    ChannelGenerator as ChannelGenerator,
    PreparedGenerator as PreparedGenerator,
    prepare as prepare,
)
from .generators.modes import Modes as Modes
from .generators.prepared import PreparedModel as PreparedModel
from .generators.taps import Taps as Taps
from .io.access import read_text as read_text
from .io.channels import read_array as read_array, read_channels as read_channels
from .io.path_lists import read_links as read_links, read_paths as read_paths
from .io.profiles import read_positions as read_positions, read_spectrum as read_spectrum
from .io.realisations import export_fading as export_fading
from .io.table import Table as Table
from .io.table_layout import read_table as read_table
from .link.cell import Cell as Cell, NumberedLinks as NumberedLinks
from .link.cluster import (
    Cluster as Cluster,
    LineOfSight as LineOfSight,
    exponential_profile as exponential_profile,
)
from .link.cluster_table import ClusterTable as ClusterTable
from .link.doppler import (
    BellDoppler as BellDoppler,
    DopplerSpectrum as DopplerSpectrum,
    FlatDoppler as FlatDoppler,
    GaussianDoppler as GaussianDoppler,
    JakesDoppler as JakesDoppler,
)
from .link.link import Link as Link
from .link.network import Network as Network
from .link.traced import link_from_paths as link_from_paths
from .link.views import End as End, Tap as Tap, Term as Term, Wave as Wave
from .metrics.allocation import (
    fractional_powers_db as fractional_powers_db,
    greedy_pilots as greedy_pilots,
    noise_power_dbm as noise_power_dbm,
    strongest_stations as strongest_stations,
    user_centric_clusters as user_centric_clusters,
)
from .metrics.base import (
    CovarianceMetric as CovarianceMetric,
    Metric as Metric,
    ModelMetric as ModelMetric,
    PreparedMetric as PreparedMetric,
)
from .metrics.capacity import Capacity as Capacity
from .metrics.capacity_formulas import (
    jensen_bound as jensen_bound,
    large_array_capacity as large_array_capacity,
    telatar_capacity as telatar_capacity,
)
from .metrics.coupling import coupling_loss_db as coupling_loss_db
from .metrics.distances import (
    CorrelationMatrixDistance as CorrelationMatrixDistance,
    CovarianceDistance as CovarianceDistance,
    PdfDistance as PdfDistance,
)
from .metrics.diversity import DiversityGain as DiversityGain
from .metrics.draws import Draws as Draws
from .metrics.eigenvalues import DegreesOfFreedom as DegreesOfFreedom, Eigenvalue as Eigenvalue
from .metrics.error_rate import BitErrorRate as BitErrorRate
from .metrics.estimation_error import EstimationError as EstimationError
from .metrics.maximum_ratio import (
    mrc_diversity_gain_db as mrc_diversity_gain_db,
    mrc_outage_probability as mrc_outage_probability,
)
from .metrics.outage import OutageCapacity as OutageCapacity, OutageProbability as OutageProbability
from .metrics.spectral_efficiency import SpectralEfficiency as SpectralEfficiency
from .metrics.tallies import Distribution as Distribution, Estimate as Estimate
from .metrics.water_filling import WaterFillingCapacity as WaterFillingCapacity
from .metrics.wideband import WidebandCapacity as WidebandCapacity
from .models.abdi_kaveh import AbdiKaveh as AbdiKaveh
from .models.beamspace import (
    cluster_capacity as cluster_capacity,
    diversity_level as diversity_level,
    from_virtual as from_virtual,
    parallel_channels as parallel_channels,
    to_virtual as to_virtual,
    virtual_angles_deg as virtual_angles_deg,
    virtual_bins as virtual_bins,
    virtual_clusters as virtual_clusters,
)
from .models.exponential import Exponential as Exponential
from .models.fixed_paths import FixedPaths as FixedPaths
from .models.full_covariance import FullCovariance as FullCovariance
from .models.iid import Iid as Iid
from .models.kronecker import Kronecker as Kronecker
from .models.rays import Rays as Rays
from .models.replay import Replay as Replay
from .models.rician import Rician as Rician
from .models.saleh_valenzuela import SalehValenzuela as SalehValenzuela
from .models.separable import Separable as Separable
from .models.unit_power import UnitPower as UnitPower
from .models.virtual import Virtual as Virtual
from .models.weichselberger import Weichselberger as Weichselberger
from .numerics.ranges import SPEED_OF_LIGHT as SPEED_OF_LIGHT
from .numerics.streams import complex_normal as complex_normal
from .places.layout import Layout as Layout, Propagation as Propagation
from .places.links import LinkParameters as LinkParameters
from .places.local_scattering import LocalScattering as LocalScattering
from .places.moving import MovingChannel as MovingChannel
from .places.nodes import Nodes as Nodes, Tracks as Tracks
from .places.positions import (
    grid_positions as grid_positions,
    random_positions as random_positions,
    rectangular_wrap as rectangular_wrap,
)
from .places.scatterers import (
    FreeSpace as FreeSpace,
    Scatterers as Scatterers,
    SingleBounce as SingleBounce,
)
from .plots.figures import (
    plot_beamspace as plot_beamspace,
    plot_correlation as plot_correlation,
    plot_spectrum as plot_spectrum,
)
from .plots.layouts import plot_layout as plot_layout
from .spatial.formulas import (
    abdi_kaveh_correlation as abdi_kaveh_correlation,
    adjacent_correlation as adjacent_correlation,
    cluster_contributions as cluster_contributions,
    envelope_correlation as envelope_correlation,
    exponential_correlation as exponential_correlation,
    moment_series as moment_series,
    pair_correlation as pair_correlation,
    two_cluster_correlation as two_cluster_correlation,
    u_spectrum as u_spectrum,
    zero_spacings as zero_spacings,
)
from .spatial.matrix import correlation as correlation
from .spectra.base import (
    AngularSpectrum as AngularSpectrum,
    AtDistance as AtDistance,
    Elevated as Elevated,
)
from .spectra.cosine import Cosine as Cosine
from .spectra.discrete import Discrete as Discrete
from .spectra.gaussian import Gaussian as Gaussian
from .spectra.isotropic import Isotropic as Isotropic
from .spectra.laplacian import Laplacian as Laplacian
from .spectra.lee_ring import LeeRing as LeeRing
from .spectra.mixture import Mixture as Mixture
from .spectra.sphere import SphericalSpectrum as SphericalSpectrum
from .spectra.tabulated import Tabulated as Tabulated
from .spectra.triangular import Triangular as Triangular
from .spectra.uniform import Uniform as Uniform
from .spectra.von_mises import VonMises as VonMises
from .spectra.von_mises_fisher import VonMisesFisher as VonMisesFisher
from .study.design import maximise as maximise, smallest_spacing as smallest_spacing
from .study.positions import optimise_positions as optimise_positions
from .study.scenario import Interrupted as Interrupted, Results as Results, Scenario as Scenario

__version__: str
