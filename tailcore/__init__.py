"""Extreme quantiles, return levels and shortfall, with confidence bounds that hold."""

import importlib
from typing import TYPE_CHECKING

from tailcore._api import bound, estimate, interval
from tailcore._asking import Interval
from tailcore._cache import clear_cache
from tailcore._methods.base import Method
from tailcore._sketch import TailSketch
from tailcore._status import TailError, TailWarning
from tailcore._targets import ExpectedMax, Quantile, ReturnLevel, Shortfall

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Clusters",
    "ExpectedMax",
    "ExponentialTail",
    "FixedK",
    "FixedKOptimal",
    "Hill",
    "Hybrid",
    "Interval",
    "InvariantMoment",
    "Method",
    "Moment",
    "OrderStatistic",
    "PowerTransformed",
    "ProfileLikelihood",
    "QuadraticTail",
    "Quantile",
    "ReturnLevel",
    "Shortfall",
    "TailError",
    "TailFit",
    "TailSketch",
    "TailWarning",
    "bound",
    "calibrate",
    "clear_cache",
    "control_limits",
    "decluster",
    "estimate",
    "extremal_index",
    "fit",
    "interval",
]

# These load on first use, which halves the time that importing tailcore adds to NumPy's.
_LAZY = {
    "_calibration": ("Calibration", "calibrate"),
    "_control": ("control_limits",),
    "_dependence": ("Clusters", "decluster", "extremal_index"),
    "_fit": ("TailFit", "fit"),
    "_methods.fixed_k": ("FixedK",),
    "_methods.fixed_k_optimal": ("FixedKOptimal",),
    "_methods.hybrid": ("Hybrid",),
    "_methods.moments": ("Hill", "InvariantMoment", "Moment"),
    "_methods.order": ("OrderStatistic",),
    "_methods.power": ("PowerTransformed",),
    "_methods.profile": ("ProfileLikelihood",),
    "_methods.quadratic": ("ExponentialTail", "QuadraticTail"),
}

if TYPE_CHECKING:
    from tailcore import study as study
    from tailcore._calibration import Calibration, calibrate
    from tailcore._control import control_limits
    from tailcore._dependence import Clusters, decluster, extremal_index
    from tailcore._fit import TailFit, fit
    from tailcore._methods.fixed_k import FixedK
    from tailcore._methods.fixed_k_optimal import FixedKOptimal
    from tailcore._methods.hybrid import Hybrid
    from tailcore._methods.moments import Hill, InvariantMoment, Moment
    from tailcore._methods.order import OrderStatistic
    from tailcore._methods.power import PowerTransformed
    from tailcore._methods.profile import ProfileLikelihood
    from tailcore._methods.quadratic import ExponentialTail, QuadraticTail
else:

    def __getattr__(name: str) -> object:
        if name == "study":
            return importlib.import_module("tailcore.study")
        for module, names in _LAZY.items():
            if name in names:
                found = getattr(importlib.import_module(f"tailcore.{module}"), name)
                return globals().setdefault(name, found)
        raise AttributeError(f"module 'tailcore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
