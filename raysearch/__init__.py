"""Finite-sample confidence regions for incomplete models, computed on Ray."""

import importlib
from typing import TYPE_CHECKING, Any

from raysearch.errors import ClusterError, InputError, ModelError, NumericalError, RaysearchError, StoreError
from raysearch.support.version import VERSION

if TYPE_CHECKING:
    from raysearch.api import check, compare, estimate, load, p_value_of, run, run_study, simulate, test
    from raysearch.commands.checkup import Checkup
    from raysearch.inference.result import TestResult
    from raysearch.job.table import Table
    from raysearch.models.inequalities import Inequalities
    from raysearch.models.networks.model import NetworkModel
    from raysearch.models.networks.network import Network
    from raysearch.models.predictions import Discrete, Finite, Interval, Listed
    from raysearch.models.protocol import Block, Model, Parameter
    from raysearch.quantities.simulation import Simulation
    from raysearch.results.comparison import Comparison
    from raysearch.results.estimate import Estimate
    from raysearch.results.findings import Counterfactual, Findings
    from raysearch.results.markup import Math
    from raysearch.results.region import Region
    from raysearch.results.value_test import ValueTest
    from raysearch.study.results import StudyResult

__version__ = VERSION
__all__ = [
    "Block", "Checkup", "ClusterError", "Comparison", "Counterfactual", "Discrete", "Estimate", "Findings", "Finite",
    "Inequalities", "InputError", "Interval", "Listed", "Math", "Model", "ModelError", "Network", "NetworkModel",
    "NumericalError", "Parameter", "RaysearchError", "Region", "Simulation", "StoreError", "StudyResult", "Table",
    "TestResult", "ValueTest", "check", "compare", "estimate", "load", "p_value_of", "run", "run_study", "simulate",
    "test",
]  # fmt: skip

# Names are imported on first use, so that `raysearch --help` does not wait for NumPy.
_HOMES = {
    "api": ("check", "compare", "estimate", "load", "p_value_of", "run", "run_study", "simulate", "test"),
    "commands.checkup": ("Checkup",),
    "inference.result": ("TestResult",),
    "job.table": ("Table",),
    "models.inequalities": ("Inequalities",),
    "models.networks.model": ("NetworkModel",),
    "models.networks.network": ("Network",),
    "models.predictions": ("Discrete", "Finite", "Interval", "Listed"),
    "models.protocol": ("Block", "Model", "Parameter"),
    "quantities.simulation": ("Simulation",),
    "results.comparison": ("Comparison",),
    "results.estimate": ("Estimate",),
    "results.findings": ("Counterfactual", "Findings"),
    "results.markup": ("Math",),
    "results.region": ("Region",),
    "results.value_test": ("ValueTest",),
    "study.results": ("StudyResult",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"raysearch.{module}"), name)
    raise AttributeError(f"module 'raysearch' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
