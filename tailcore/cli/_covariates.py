"""A GEV whose parameters follow covariates, and the climate in which to answer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import tailcore as tc

from ._groups import Group
from ._options import Options
from ._wording import CommandError, figure


class CovariateFit(NamedTuple):
    """The fit in the climate that was asked for, and what is to be said of the model."""

    fit: tc.ClimateFit
    params: dict[str, float]
    findings: dict[str, str]
    trend: dict[str, Any]


def model_and_climates(
    group: Group, options: Options
) -> tuple[tc.NonstationaryFit, dict[str, float], dict[str, float]]:
    """Return the model, the covariates at which to answer, and those of the earliest row."""
    covariates = group.covariates
    if missing := set(options.covariates) - set(covariates):
        raise CommandError(f"there is no covariate {min(missing)!r}: for a grid, add --block year")
    model = tc.fit_nonstationary(
        group.sample,
        loc={name: covariates[name] for name in options.covariate} or None,
        scale={name: covariates[name] for name in options.scale_covariate} or None,
        method=options.method,
        tail=options.tail,
        nan_policy="omit",
    )
    table = np.array([covariates[name] for name in options.covariates], dtype=float).T
    times = getattr(group.sample, "times", None)
    if isinstance(times, np.ndarray):
        table = table[np.argsort(times, kind="stable")]
    complete = table[~np.isnan(table).any(axis=1)]
    earliest, latest = (
        dict(zip(options.covariates, row.tolist(), strict=True)) for row in complete[[0, -1]]
    )
    return model, latest | dict(options.at), earliest


def in_words(climate: Mapping[str, float]) -> str:
    """Return "year = 2050"."""
    return ", ".join(f"{name} = {value:.10g}" for name, value in climate.items())


def fit_with_covariates(group: Group, targets: list[Any], options: Options) -> CovariateFit:
    """Fit the model, and compare the climate asked for with that of the earliest row."""
    model, climate, earliest = model_and_climates(group, options)
    level: dict[str, Any] = {"confidence_level": options.confidence_level}
    changes = [model.level_change(target, climate, earliest, **level) for target in targets]
    ratios = [model.probability_ratio(v, climate, earliest, **level) for v in options.exceedance]

    def listed(comparisons: list[Any]) -> str:
        return "; ".join("{} ({} to {})".format(*map(figure, each)) for each in comparisons)

    findings = {"climate": f"the answers are for {in_words(climate)}"}
    if changes:
        findings["change"] = f"since {in_words(earliest)} the level has moved by {listed(changes)}"
    if ratios:
        findings["ratio"] = f"the chance is {listed(ratios)} times that at {in_words(earliest)}"
    keys = ("estimate", "low", "high")
    trend = {
        "at": climate,
        "reference": earliest,
        "log_likelihood": float(model.log_likelihood),
        "likelihood_ratio_test": model.likelihood_ratio_test()._asdict(),
        "level_changes": [dict(zip(keys, each, strict=True)) for each in changes],
        "probability_ratios": [dict(zip(keys, each, strict=True)) for each in ratios],
    }
    params = {name: float(value) for name, value in model.params.items()}
    return CovariateFit(model.at(paired=False, **climate), params, findings, trend)
