"""Gaussian terms as they fade in time."""

import numpy as np
from numpy.typing import DTypeLike

from chanfw.fading.fading import matrix_waves
from chanfw.fading.sinusoids import Part, Processes
from chanfw.link.motion import Doppler
from chanfw.prepared.mixer import Mixer

SINUSOIDS = 64  # in each fading process


def gaussian_part(
    tap: int,
    mixer: Mixer,
    doppler: Doppler | None,
    size: int,
    rng: np.random.Generator,
    dtype: DTypeLike,
) -> Part:
    """Return a term as independent processes, or with no `doppler` as one draw that stays."""
    if doppler is None:
        gains = mixer.draw(size, rng, dtype).reshape(size, 1, -1)
        return matrix_waves(tap, np.zeros((size, 1)), gains)
    shape = (size, mixer.amplitude.size, SINUSOIDS)
    return Processes(tap, doppler.shifts(shape, rng), rng.random(shape), mixer)
