"""Extreme quantiles, return levels and shortfall, with confidence bounds that hold."""

import importlib
from typing import TYPE_CHECKING

from tailcore._api import bound, estimate, fit, interval, predict
from tailcore._base.cache import clear_cache
from tailcore._base.forking import importing as _importing
from tailcore._base.layer import Layer
from tailcore._base.reporting import TailError, TailWarning, held_warnings
from tailcore._base.targets import ExpectedMax, Quantile, ReturnLevel, Shortfall
from tailcore._base.types import Interval
from tailcore._data.observations import Observations
from tailcore._data.sketch import TailSketch
from tailcore._engine.fit import TailFit
from tailcore._methods.base import Method
from tailcore._methods.registry import MethodInfo, methods
from tailcore._methods.registry import method_class as _method_class

__version__ = "0.1.0"

__all__ = [
    "GEV",
    "Adaptive",
    "Backtest",
    "BlockMaxima",
    "Calibration",
    "ClimateFit",
    "Clusters",
    "Comparison",
    "ExpectedMax",
    "ExponentialTail",
    "FixedK",
    "FixedKOptimal",
    "FloodRecord",
    "Gumbel",
    "HansonKoopmans",
    "Hill",
    "Histogram",
    "Hybrid",
    "Interval",
    "InvariantMoment",
    "Layer",
    "LogPearson",
    "Lognormal",
    "Method",
    "MethodInfo",
    "Moment",
    "Monitor",
    "NonstationaryFit",
    "Normal",
    "Observations",
    "OrderStatistic",
    "PowerTransformed",
    "Prior",
    "ProfileLikelihood",
    "QuadraticTail",
    "Quantile",
    "RegionalFit",
    "ReturnLevel",
    "Rolling",
    "Shortfall",
    "TailError",
    "TailFit",
    "TailSketch",
    "TailWarning",
    "Weibull",
    "backtest",
    "block_maxima",
    "bound",
    "calibrate",
    "clear_cache",
    "compare",
    "control_limits",
    "decluster",
    "estimate",
    "extremal_index",
    "extremes_needed",
    "fit",
    "fit_nonstationary",
    "fit_region",
    "get_include",
    "held_warnings",
    "interval",
    "methods",
    "predict",
    "rolling",
]

# These and the methods load on first use, which halves the time that importing tailcore takes.
_LAZY = {
    "_base.prior": ("Prior",),
    "_compare": ("Comparison", "compare"),
    "_control": ("control_limits",),
    "_data.flood_record": ("FloodRecord",),
    "_data.histogram": ("Histogram",),
    "_maxima.nonstationary": ("NonstationaryFit", "fit_nonstationary"),
    "_maxima.nonstationary_at": ("ClimateFit",),
    "_maxima.region": ("RegionalFit", "fit_region"),
    "_rolling": ("Rolling", "rolling"),
    "_series.blocks": ("BlockMaxima", "block_maxima"),
    "_series.clusters": ("Clusters", "decluster", "extremal_index"),
    "_streams.backtest": ("Backtest", "backtest"),
    "_streams.monitor": ("Monitor",),
    "_engine.calibration": ("Calibration", "calibrate", "extremes_needed", "get_include"),
}
_TOOLS = ("dates", "io", "plot", "study")

if TYPE_CHECKING:
    from tailcore import dates as dates
    from tailcore import io as io
    from tailcore import plot as plot
    from tailcore import study as study
    from tailcore._base.prior import Prior
    from tailcore._compare import Comparison, compare
    from tailcore._control import control_limits
    from tailcore._data.flood_record import FloodRecord
    from tailcore._data.histogram import Histogram
    from tailcore._engine.calibration import Calibration, calibrate, extremes_needed, get_include
    from tailcore._maxima.gev import GEV, Gumbel
    from tailcore._maxima.log_pearson import LogPearson
    from tailcore._maxima.nonstationary import NonstationaryFit, fit_nonstationary
    from tailcore._maxima.nonstationary_at import ClimateFit
    from tailcore._maxima.region import RegionalFit, fit_region
    from tailcore._methods.adaptive import Adaptive
    from tailcore._methods.fixed_k import FixedK
    from tailcore._methods.fixed_k_optimal import FixedKOptimal
    from tailcore._methods.hybrid import Hybrid
    from tailcore._methods.moments import Hill, InvariantMoment, Moment
    from tailcore._methods.order import OrderStatistic
    from tailcore._methods.power import PowerTransformed
    from tailcore._methods.profile import ProfileLikelihood
    from tailcore._methods.quadratic import ExponentialTail, QuadraticTail
    from tailcore._methods.tolerance import HansonKoopmans, Lognormal, Normal, Weibull
    from tailcore._rolling import Rolling, rolling
    from tailcore._series.blocks import BlockMaxima, block_maxima
    from tailcore._series.clusters import Clusters, decluster, extremal_index
    from tailcore._streams.backtest import Backtest, backtest
    from tailcore._streams.monitor import Monitor
else:

    def __getattr__(name: str) -> object:
        if name in _TOOLS:
            with _importing:
                return importlib.import_module(f"tailcore.{name}")
        if (method := _method_class(name)) is not None:
            return globals().setdefault(name, method)
        for module, names in _LAZY.items():
            if name in names:
                with _importing:
                    found = getattr(importlib.import_module(f"tailcore.{module}"), name)
                return globals().setdefault(name, found)
        raise AttributeError(f"module 'tailcore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
