"""A metric needs `per_trial`."""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf


@attrs.frozen
class ConditionNumber(cf.Metric):
    """The strongest eigenmode's power over the weakest one's, up to `limit_db`."""

    unit: ClassVar[str] = "dB"

    limit_db: float = attrs.field(default=100.0, validator=cf.fields.real(0, 300))

    @override
    def per_trial(self, channels: np.ndarray) -> np.ndarray:
        """Return one finite number for each matrix."""
        levels = 20 * np.log10(np.linalg.svd(channels, compute_uv=False).clip(1e-30))
        return np.asarray(np.minimum(levels[:, 0] - levels[:, -1], self.limit_db))
