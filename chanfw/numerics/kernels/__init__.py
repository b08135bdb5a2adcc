"""The compiled twins of NumPy's loops. Most give each lane of a vector a matrix of its own."""

from chanfw.numerics.jit import lanes
from chanfw.numerics.kernels.combining import Streams
from chanfw.numerics.kernels.determinants import log2det, log2det_of_normals
from chanfw.numerics.kernels.filters import fft_order, filter_stretch
from chanfw.numerics.kernels.mixing import Mixing
from chanfw.numerics.kernels.normals import fill_normal
from chanfw.numerics.kernels.reductions import reduce_matrices, reduce_normals
from chanfw.numerics.kernels.responses import respond_from_nodes
from chanfw.numerics.kernels.waves import fill_phasor, sum_rays, sum_sinusoids

__all__ = [
    "Mixing",
    "Streams",
    "fft_order",
    "fill_normal",
    "fill_phasor",
    "filter_stretch",
    "lanes",
    "log2det",
    "log2det_of_normals",
    "reduce_matrices",
    "reduce_normals",
    "respond_from_nodes",
    "sum_rays",
    "sum_sinusoids",
]
