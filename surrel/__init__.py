"""Rare-event failure probabilities from few runs of an expensive model."""

from importlib import import_module
from typing import Any

from surrel.errors import InputError, ModelError
from surrel.methods.estimate import estimate
from surrel.methods.registry import METHODS
from surrel.problem.families import (
    beta,
    exponential,
    frechet,
    gamma,
    gumbel,
    gumbel_min,
    lognormal,
    normal,
    uniform,
    weibull,
)
from surrel.problem.problem import Problem
from surrel.result import Result

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "ModelError",
    "Problem",
    "Result",
    "beta",
    "estimate",
    "exponential",
    "frechet",
    "gamma",
    "gumbel",
    "gumbel_min",
    "lognormal",
    "normal",
    "uniform",
    "weibull",
]

_LAZY = {
    **{kind: f"methods.{module}" for module, kind, _ in METHODS.values()},
    "Command": "evaluation.command",
    "Workers": "evaluation.executors",
    "export_runs": "evaluation.export",
    "StoreError": "evaluation.store",
    "Progress": "evaluation.progress",
    "check_gradient": "evaluation.gradients",
    "gaussian_field": "problem.fields",
    "lognormal_field": "problem.fields",
    "compare": "analysis.compare",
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
