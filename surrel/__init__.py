"""Rare-event failure probabilities from few runs of an expensive model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from surrel._version import __version__ as __version__
from surrel.errors import InputError, ModelError
from surrel.methods.registry import METHODS
from surrel.methods.running.estimate import estimate
from surrel.problem.copulas.copula import copula
from surrel.problem.families import (
    beta,
    discrete,
    distribution,
    exponential,
    fit,
    frechet,
    gamma,
    gev,
    gpd,
    gumbel,
    gumbel_min,
    histogram,
    lognormal,
    normal,
    poisson,
    uniform,
    weibull,
)
from surrel.problem.observations import observation
from surrel.problem.problem import Problem
from surrel.problem.timing import Time
from surrel.result import Result

if TYPE_CHECKING:
    from surrel import catalog, pce
    from surrel.analysis.compare import compare
    from surrel.analysis.design import design
    from surrel.analysis.orders import orders
    from surrel.analysis.quantile import quantile
    from surrel.analysis.sensitivity import sensitivity
    from surrel.analysis.sweep import sweep
    from surrel.analysis.threshold import threshold_curve
    from surrel.evaluation.command.model import Command
    from surrel.evaluation.gradients import check_gradient
    from surrel.evaluation.manual import Manual
    from surrel.evaluation.parallel.cluster import Cluster
    from surrel.evaluation.parallel.executors import Workers
    from surrel.evaluation.progress import Progress
    from surrel.evaluation.store.database import StoreError
    from surrel.evaluation.store.export import export_runs
    from surrel.evaluation.store.importing import import_runs
    from surrel.methods.cross_entropy import CrossEntropy
    from surrel.methods.directional import DirectionalSampling
    from surrel.methods.form import FORM
    from surrel.methods.hybrid.adaptive.method import AdaptiveHybrid
    from surrel.methods.hybrid.fixed.method import Hybrid
    from surrel.methods.icered import ICEred
    from surrel.methods.importance import ImportanceSampling
    from surrel.methods.improved_ce import ImprovedCrossEntropy
    from surrel.methods.line import LineSampling
    from surrel.methods.monte_carlo import MonteCarlo
    from surrel.methods.radial import RadialSampling
    from surrel.methods.running.asking import ask
    from surrel.methods.sdis import SDIS
    from surrel.methods.sis import SIS
    from surrel.methods.sorm import SORM
    from surrel.methods.subset import SubsetSimulation
    from surrel.problem.fields import gaussian_field, lognormal_field
    from surrel.report import plots
    from surrel.report.page import write_report
    from surrel.study import load_study

__all__ = [
    "FORM",
    "SDIS",
    "SIS",
    "SORM",
    "AdaptiveHybrid",
    "Cluster",
    "Command",
    "CrossEntropy",
    "DirectionalSampling",
    "Hybrid",
    "ICEred",
    "ImportanceSampling",
    "ImprovedCrossEntropy",
    "InputError",
    "LineSampling",
    "Manual",
    "ModelError",
    "MonteCarlo",
    "Problem",
    "Progress",
    "RadialSampling",
    "Result",
    "StoreError",
    "SubsetSimulation",
    "Time",
    "Workers",
    "ask",
    "beta",
    "catalog",
    "check_gradient",
    "compare",
    "copula",
    "design",
    "discrete",
    "distribution",
    "estimate",
    "exponential",
    "export_runs",
    "fit",
    "frechet",
    "gamma",
    "gaussian_field",
    "gev",
    "gpd",
    "gumbel",
    "gumbel_min",
    "histogram",
    "import_runs",
    "load_study",
    "lognormal",
    "lognormal_field",
    "normal",
    "observation",
    "orders",
    "pce",
    "plots",
    "poisson",
    "quantile",
    "sensitivity",
    "sweep",
    "threshold_curve",
    "uniform",
    "weibull",
    "write_report",
]

# Imported on first use, to keep `import surrel` and `surrel --help` quick.
_LAZY = {
    **{kind: f"methods.{module}" for module, kind, _ in METHODS.values()},
    "Command": "evaluation.command.model",
    "Cluster": "evaluation.parallel.cluster",
    "Workers": "evaluation.parallel.executors",
    "export_runs": "evaluation.store.export",
    "import_runs": "evaluation.store.importing",
    "Manual": "evaluation.manual",
    "ask": "methods.running.asking",
    "StoreError": "evaluation.store.database",
    "Progress": "evaluation.progress",
    "check_gradient": "evaluation.gradients",
    "gaussian_field": "problem.fields",
    "lognormal_field": "problem.fields",
    "compare": "analysis.compare",
    "sweep": "analysis.sweep",
    "design": "analysis.design",
    "quantile": "analysis.quantile",
    "orders": "analysis.orders",
    "sensitivity": "analysis.sensitivity",
    "threshold_curve": "analysis.threshold",
    "load_study": "study",
    "write_report": "report.page",
}
_MODULES = {"pce": "pce", "catalog": "catalog", "plots": "report.plots"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"surrel.{_MODULES[name]}")
    if name in _LAZY:
        return getattr(import_module(f"surrel.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'surrel' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
