"""One component of each kind, a Gaussian model and a wrapper."""

import chanfw as cf
from chanfw_example.array import Coprime
from chanfw_example.gaussian import ClusterSum
from chanfw_example.generator import Keyhole
from chanfw_example.metric import ConditionNumber
from chanfw_example.propagation import Blockage
from chanfw_example.spectrum import WrappedCauchy
from chanfw_example.wrapper import Cabled

__all__ = [
    "Blockage",
    "Cabled",
    "ClusterSum",
    "ConditionNumber",
    "Coprime",
    "Keyhole",
    "WrappedCauchy",
]


@cf.hookimpl
def chanfw_register(registry: cf.Registry) -> None:
    """Give each component its name in scenario files."""
    registry.add("wrapped-cauchy", WrappedCauchy)
    registry.add("coprime", Coprime, example={"first": 2, "second": 3})
    registry.add("keyhole", Keyhole)
    registry.add("condition-number", ConditionNumber)
    registry.add("blockage", Blockage)
    registry.add("cluster-sum", ClusterSum)
    registry.add("cabled", Cabled, example={"model": ClusterSum(), "step_deg": 20})
