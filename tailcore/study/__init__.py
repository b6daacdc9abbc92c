"""Simulation studies, for choosing a method and checking it on distributions like one's own."""

from tailcore.study._distributions import (
    Distribution,
    generalized_gamma,
    lognormal,
    paper_distributions,
    weibull,
)
from tailcore.study._experiment import Experiment
from tailcore.study._finite import Population
from tailcore.study._measures import BoundResult, EstimateResult, IntervalResult, Measured
from tailcore.study._population import heaviness, tail_length_ratio, true_value
from tailcore.study._selection import Candidate, select_size

__all__ = [
    "BoundResult",
    "Candidate",
    "Distribution",
    "EstimateResult",
    "Experiment",
    "IntervalResult",
    "Measured",
    "Population",
    "generalized_gamma",
    "heaviness",
    "lognormal",
    "paper_distributions",
    "select_size",
    "tail_length_ratio",
    "true_value",
    "weibull",
]
