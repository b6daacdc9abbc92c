"""Extreme quantiles, return levels and shortfall, with confidence bounds that hold."""

from tailcore._api import bound, estimate, interval
from tailcore._asking import Interval
from tailcore._cache import clear_cache
from tailcore._calibration import Calibration, calibrate
from tailcore._fit import TailFit, fit
from tailcore._methods.base import Method
from tailcore._methods.quadratic import ExponentialTail, QuadraticTail
from tailcore._status import TailError, TailWarning
from tailcore._targets import ExpectedMax, Quantile, ReturnLevel, Shortfall

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "ExpectedMax",
    "ExponentialTail",
    "Interval",
    "Method",
    "QuadraticTail",
    "Quantile",
    "ReturnLevel",
    "Shortfall",
    "TailError",
    "TailFit",
    "TailWarning",
    "bound",
    "calibrate",
    "clear_cache",
    "estimate",
    "fit",
    "interval",
]
