"""Conformance checks for components: as a function, as pytest parameters, and as `chanfw check`.

>>> import chanfw as cf
>>> check(cf.Laplacian(30, 10))
"""

from chanfw.testing.common import ConformanceError
from chanfw.testing.kit import check, parametrize_with_checks, run_checks

__all__ = ["ConformanceError", "check", "parametrize_with_checks", "run_checks"]
