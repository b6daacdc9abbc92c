"""A fit with covariates in plain words: an ordinary fit's summary, with what the covariates add."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from tailcore._base.question import Estimand
from tailcore._base.statuses import FAILURE_MASK, FAILURES, Explanation
from tailcore._maxima.gev import GEV, Gumbel
from tailcore._maxima.nonstationary_climates import Climates
from tailcore._maxima.nonstationary_comparison import against_stationary
from tailcore._maxima.nonstationary_model import Model
from tailcore._report.summary import Doubts, Fitted, Summary, _written, summarise

# The range over which studies/nonstationary.py measures coverage.
_STUDIED_XI, _SHORTEST_STUDIED = (-0.4, 0.4), 30


def _form(model: Model) -> str:
    names, _, loc, scale, _ = model.covariates
    parts = [
        f"{part} linear in {' and '.join(names[j] for j in places)}"
        for part, places in (("location", loc), ("log scale", scale))
        if places
    ]
    bounds = "corrected profile" if model.corrected else "profile"
    family = "GEV" if model.shaped else "Gumbel"
    return f"{', '.join([family, *parts])}; maximum likelihood with {bounds} limits"


def _climate(model: Model, climate: Any, doubts: Doubts) -> str:
    """`model` has one slice."""
    seen = model.covariates.table[0][:, ~np.isnan(model.values[0])]
    values = list(zip(model.covariates.names, climate, seen, strict=True))
    outside = [
        f"{name} = {value:g} lies outside the record's {column.min():g} to {column.max():g}"
        for name, value, column in values
        if not column.min() <= value <= column.max()
    ]
    if outside:
        doubts["outside"] = (
            f"{', and '.join(outside)}: the answer assumes that the linear trend goes on, which no "
            "interval allows for"
        )
    return ", ".join(f"{name} = {value:g}" for name, value, _ in values)


def _trend(model: Model) -> str:
    """`model` has one slice."""
    slopes = [
        f"{name} {value * (model.samples.sign if name.startswith('loc') else 1):+.4g}"
        for name, value in zip(model.names, model.coefficients[0], strict=True)
        if ":" in name
    ]
    p_value = against_stationary(model).p_value[0]
    return f"{', '.join(slopes)}; against the stationary fit, p = {p_value:.2g}"


def _describe(model: Model, climate: Any, findings: dict[str, str], doubts: Doubts) -> None:
    """Adds what the covariates show of a model's one slice."""
    if model.covariates.names:
        findings["trend"] = _trend(model)
        if climate is not None:
            findings["climate"] = _climate(model, climate, doubts)
    if model.xi[0] < 0:
        findings["tail"] += "; its end point moves with the climate"
    if not _STUDIED_XI[0] <= model.xi[0] <= _STUDIED_XI[1]:
        doubts["shape"] = "coverage was studied only for xi from {} to {}".format(*_STUDIED_XI)
    if model.sizes[0] < _SHORTEST_STUDIED:
        doubts["short"] = f"coverage was studied only from {_SHORTEST_STUDIED} values"


def summarise_model(
    model: Model, estimands: Sequence[Estimand], *, climates: Climates | None, index: Any
) -> Summary:
    """Of the slice at `index`, which counts the climates' axes first, or else of them all."""
    batch = model.samples.shape
    shape, place = (climates.leading if climates else ()) + batch, None
    if index is not None or not shape:
        place = np.arange(prod(shape)).reshape(shape)[() if index is None else index]
        if np.ndim(place):
            raise ValueError(f"index={index!r} must pick one slice of shape {shape}")
    which, row = divmod(int(place or 0), max(1, prod(batch)))

    method = GEV("ml") if model.shaped else Gumbel("ml")
    parameters = {"loc": model.coefficients[:, 0]} | ({"xi": model.xi} if model.shaped else {})
    # The remedies that a summary gives for a wide bound, a prior and pooling, are not open here.
    unknown = (np.nan, np.nan)
    fitted = Fitted(
        method, model.recorded(), model.status.take, parameters, lambda _: None, lambda *_: unknown
    )
    plain = summarise(fitted, estimands, None if place is None else np.unravel_index(row, batch))
    findings, own = plain.findings | {"method": _form(model)}, model.reasons()
    findings.pop("order", None)
    doubts: Doubts = {}
    for name, cause in plain.causes.items():
        doubts[name] = Explanation(cause, plain.doubts[name][len(cause) + len("; ") :])
        if name in own:
            slices = cause.partition(FAILURES[name].cause)[0] if place is None and batch else ""
            doubts[name] = own[name]._replace(cause=slices + own[name].cause)
    if (place is not None or not batch) and not model.status[row] & FAILURE_MASK:
        climate = None if climates is None or place is None else climates.values[which, row]
        _describe(model.only([row]), climate, findings, doubts)
    summary = _written(findings, doubts)
    summary.xi = plain.xi if model.shaped or place is None else float(model.xi[row])
    return summary
