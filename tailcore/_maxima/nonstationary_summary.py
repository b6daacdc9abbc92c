"""A fit with covariates in plain words."""

from collections import Counter
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from tailcore._base.question import Estimand
from tailcore._base.reporting import describe
from tailcore._base.statuses import DOUBTS, FAILURE_MASK, FAILURES, Explanation
from tailcore._maxima.nonstationary_climates import Climates
from tailcore._maxima.nonstationary_comparison import against_stationary
from tailcore._maxima.nonstationary_model import Model
from tailcore._report.summary import Summary, _reach, _written

# The range over which studies/nonstationary.py measures coverage.
_STUDIED_XI, _SHORTEST_STUDIED = (-0.4, 0.4), 30


def _form(model: Model) -> str:
    names, _, loc, scale, _ = model.covariates
    parts = [
        f"{part} linear in {' and '.join(names[j] for j in places)}"
        for part, places in (("location", loc), ("log scale", scale))
        if places
    ]
    limits = "corrected profile" if model.corrected else "profile"
    family = "GEV" if model.shaped else "Gumbel"
    return f"{', '.join([family, *parts])}; maximum likelihood with {limits} limits"


def _climate(model: Model, climate: Any, doubts: dict[str, Explanation | str]) -> str:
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


def _fitted(model: Model, doubts: dict[str, Explanation | str]) -> dict[str, str]:
    """`model` has one slice, which has a fit."""
    findings, xi = {}, float(model.xi[0])
    if model.covariates.names:
        slopes = [
            f"{name} {value * (model.samples.sign if name.startswith('loc') else 1):+.4g}"
            for name, value in zip(model.names, model.coefficients[0], strict=True)
            if ":" in name
        ]
        p_value = against_stationary(model).p_value[0]
        findings["trend"] = f"{', '.join(slopes)}; against the stationary fit, p = {p_value:.2g}"
    findings["tail"] = f"xi = {xi:.2f}" if model.shaped else "xi is taken to be 0"
    if xi < 0:
        findings["tail"] += ": the fitted tail has an end point, which moves with the climate"
    if not _STUDIED_XI[0] <= xi <= _STUDIED_XI[1]:
        doubts["shape"] = "coverage was studied only for xi from {} to {}".format(*_STUDIED_XI)
    if model.sizes[0] < _SHORTEST_STUDIED:
        doubts["short"] = f"coverage was studied only from {_SHORTEST_STUDIED} values"
    return findings


def summarise(
    model: Model, estimands: Sequence[Estimand], *, climates: Climates | None, index: Any
) -> Summary:
    """Of the slice at `index`, which counts the climates' axes first, or else of them all."""
    shape = (climates.leading if climates else ()) + model.samples.shape
    words = FAILURES | DOUBTS | model.reasons()
    findings, sizes = {"method": _form(model)}, model.sizes
    doubts: dict[str, Explanation | str]
    if index is None and shape:
        counts = Counter(name for each in describe(model.status) for name in each.split(", "))
        doubts = {
            name: Explanation(
                f"{count:,} of {sizes.size:,} slices: {words[name].cause}", words[name].advice
            )
            for name, count in counts.items()
            if name != "ok"
        }
        longest = int(sizes.max(initial=0))
        findings["sample"] = f"shape {shape}, of up to {longest:,} values; pass index= for one"
        findings["reach"] = _reach(longest, estimands, doubts)
        return _written(findings, doubts)
    place = np.arange(prod(shape)).reshape(shape)[() if index is None else index]
    if np.ndim(place):
        raise ValueError(f"index={index!r} must pick one slice of shape {shape}")
    which, row = divmod(int(place), sizes.size)
    status = str(describe(model.status[row]))
    doubts = {name: words[name] for name in status.split(", ") if name != "ok"}
    findings["sample"] = f"{sizes[row]:,} values"
    if not model.status[row] & FAILURE_MASK:
        single = model.only([row])
        findings |= _fitted(single, doubts)
        if climates is not None and model.covariates.names:
            findings["climate"] = _climate(single, climates.values[which, row], doubts)
    findings["reach"] = _reach(int(sizes[row]), estimands, doubts)
    summary = _written(findings, doubts)
    summary.xi = float(model.xi[row])
    return summary
