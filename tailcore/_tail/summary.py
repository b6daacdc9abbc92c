"""A fit in plain words: what it rests on, how far it reaches, and the reasons to doubt it."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

from tailcore._base.causes import DOUBTS, FAILURES
from tailcore._base.question import Estimand
from tailcore._base.types import Floats
from tailcore._tail.diagnostics import Heaviness, SerialDependence, heaviness_of
from tailcore._tail.methods.base import Method
from tailcore._tail.methods.moments import Hill, Moment

_FURTHEST_STUDIED = 1000  # times the sample's length


class Summary(str):
    """The text that `TailFit.summary` returns, with its parts as attributes."""

    findings: dict[str, str]
    doubts: dict[str, str]
    xi: float = math.nan
    extremal_index: float = math.nan

    def __repr__(self) -> str:
        return str(self)


def _written(findings: dict[str, str], doubts: dict[str, str]) -> Summary:
    lines = [*findings.items(), *(("doubt", text) for text in doubts.values())]
    summary = Summary(
        "\n".join(
            textwrap.fill(
                text,
                100,
                initial_indent=f"{topic.capitalize() + ':':<9}",
                subsequent_indent=" " * 9,
                break_on_hyphens=False,
            )
            for topic, text in lines
        )
    )
    summary.findings, summary.doubts = findings, doubts
    return summary


def _brief(method: Any) -> str:
    """The method's repr, without the fields that are at their defaults."""
    if not is_dataclass(method):
        return repr(method)
    settings = (
        f"{field.name}={_brief(getattr(method, field.name))}"
        for field in fields(method)
        if field.repr and (field.default is MISSING or getattr(method, field.name) != field.default)
    )
    return f"{type(method).__name__}({', '.join(settings)})"


def _roughly(number: float) -> str:
    return f"{number:,.0f}" if 10 <= number < 1e9 else f"{number:.2g}"


def _reach(n: int, estimands: Sequence[Estimand], doubts: dict[str, str]) -> str:
    if not estimands:
        return f"the sample reaches to about p = {1 / max(n, 1):.2g}; a smaller p extrapolates"
    expected = n * min(estimand.p for estimand in estimands)
    which = "the rarest target" if len(estimands) > 1 else "the target"
    if expected >= 1 - 1e-9:
        return f"{which} is within the sample: about {_roughly(expected)} of {n:,} lie beyond it"
    factor = 1 / expected if expected else math.inf
    if factor > _FURTHEST_STUDIED * (1 + 1e-9):
        doubts["far"] = (
            f"coverage was studied only to {_FURTHEST_STUDIED:,} times the sample's length; this "
            "far out, the answer rests on the tail model alone"
        )
    return (
        f"{which} extrapolates: it is passed once in {_roughly(factor)} times the sample's length"
    )


def _tail(heaviness: Heaviness, method: Method, n: int, doubts: dict[str, str]) -> str:
    xi, error, count = heaviness
    if not count:
        return "too few distinct extreme values to judge its heaviness"
    low, high = method._studied_xi(n)
    limits = f"the range in which this method was shown to hold (xi from {low:g} to {high:g})"
    if xi > high:
        advice = (
            'method="auto" holds up to 0.5'
            if xi <= 0.5 and high < 0.5
            else "for positive data, fit the logarithms and take exp of a quantile"
        )
        certainty = "is" if xi - 2 * error > high else "may be"
        doubts["too heavy"] = (
            f"the tail {certainty} heavier than {limits}, so the bounds may fall short; {advice}"
        )
    elif xi + error < low:
        doubts["too light"] = f"the tail looks lighter than {limits}, so the bounds may be off"
    if abs(xi) < 2 * error or abs(xi) < 0.05:
        kind = "not clearly heavy or light"
    else:
        kind = "a heavy tail" if xi > 0 else "a light tail"
    return f"heaviness xi = {xi:.2f} +- {error:.2f} from the {count:,} most extreme values: {kind}"


def _order(order: SerialDependence | None, doubts: dict[str, str]) -> str:
    if order is None:
        return "not known to this fit, so independence is assumed"
    if order.is_sorted:
        return "the values are sorted, so independence is assumed"
    if not order.exceedances:
        return "too few extremes to check, so independence is assumed"
    index = order.extremal_index
    if not order.clustered:
        return f"extremal index {index:.2f}, in keeping with independent values"
    doubts["clustered"] = (
        f"the extremes are clustered, about {_roughly(1 / index)} to a cluster, but the method "
        "assumes independence, so the interval may be too narrow; use tailcore.decluster"
    )
    return f"extremal index {index:.2g}, where independent values give about 1"


def _status_doubts(status: str) -> dict[str, str]:
    words = FAILURES | DOUBTS
    return {name: str(words[name]) for name in status.split(", ") if name != "ok"}


def summarise_sample(
    method: Method,
    top: Floats,
    sign: float,
    n: int,
    status: str,
    order: SerialDependence | None,
    estimands: Sequence[Estimand],
) -> Summary:
    """`top` holds the extreme values of one sample, as an upper tail."""
    doubts = _status_doubts(status)
    if isinstance(method, Hill | Moment):
        doubts["classical"] = (
            "this method's intervals rest on a large-sample approximation and can miss far more "
            'often than their level says; method="auto" is safer'
        )
    top = top[~np.isnan(top)]
    heaviness = heaviness_of(top, n)
    sample = f"{n:,} values"
    if top.size:
        sample += f", the {'largest' if sign > 0 else 'smallest'} {0.0 + sign * top[0]:.6g}"
        leading = top[: max(heaviness.excesses, 20)]
        if (distinct := len(np.unique(leading))) < 0.8 * len(leading):
            sample += f"; rounded or tied: {distinct} distinct in the {len(leading)} most extreme"
    findings = {
        "method": _brief(method),
        "sample": sample,
        "reach": _reach(n, estimands, doubts),
        "tail": _tail(heaviness, method, n, doubts),
        "order": _order(order, doubts),
    }
    summary = _written(findings, doubts)
    summary.xi, summary.extremal_index = heaviness.xi, (order or SerialDependence()).extremal_index
    return summary


def summarise_batch(method: Method, n: Any, status: Any, estimands: Sequence[Estimand]) -> Summary:
    counts = Counter(name for words in status.ravel().tolist() for name in words.split(", "))
    doubts = {
        name: f"{counts[name]:,} of {n.size:,} slices: {text}"
        for name, text in _status_doubts(", ".join(counts) or "ok").items()
    }
    sizes = f"{n.min():,} to {n.max():,}" if n.size and np.ptp(n) else f"{n.max(initial=0):,}"
    findings = {
        "method": _brief(method),
        "sample": f"{n.size:,} slices of {sizes} values; pass index= for the tail of one",
        "reach": _reach(int(n.max(initial=0)), estimands, doubts),
    }
    return _written(findings, doubts)
