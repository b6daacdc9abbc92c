"""A fit in plain words: what it rests on, how far it reaches, and the reasons to doubt it."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from tailcore._base.question import Estimand
from tailcore._base.reporting import TailError, listed, names_in, slices_by_cause
from tailcore._base.statuses import DOUBTS, FAILURES, Explanation
from tailcore._base.types import Codes, Floats, Integers
from tailcore._data.interval_counts import IntervalCounts
from tailcore._data.samples import SelectedSamples
from tailcore._methods.base import Method
from tailcore._methods.registry import as_method
from tailcore._report.dependence import Dependence, effective_sizes
from tailcore._report.diagnostics import Heaviness, SerialDependence, heaviness_of
from tailcore._report.explanations import Evidence, exact_words, trend_words

_FURTHEST_STUDIED = 1000  # times the sample's length

Doubts = dict[str, Explanation | str]  # a plain sentence is a cause that comes with no advice


_MANY_TIMES = 3.0  # a bound over its estimate, from which readers ask why; a matter of taste


class Summary(str):
    """The text that `TailFit.summary` returns, with its parts as attributes.

    `causes` has the keys of `doubts`, and each sentence without its advice.
    """

    findings: dict[str, str]
    doubts: dict[str, str]
    causes: dict[str, str]
    xi: float = math.nan
    extremal_index: float = math.nan

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Fitted:
    """What a summary reads of a `TailFit`. `parameters` has a value for each slice, by name.

    `status_of` gives some slices' statuses, with every doubt that can affect the targets.
    """

    method: Method
    samples: SelectedSamples
    status_of: Callable[[Integers], Codes]
    parameters: Mapping[str, Floats]
    order_of: Callable[[int], SerialDependence | None]
    estimate_and_bound: Callable[[int, Estimand], tuple[float, float]]

    @property
    def fits_maxima(self) -> bool:
        """Whether a distribution was fitted to the whole sample, which then has a location."""
        return "loc" in self.parameters


def _written(findings: dict[str, str], doubts: Doubts, sign: float = 1.0) -> Summary:
    doubts = {n: d if isinstance(d, str) else d.facing(sign) for n, d in doubts.items()}
    lines = [*findings.items(), *(("doubt", str(text)) for text in doubts.values())]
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
    summary.findings = findings
    summary.doubts = {name: str(text) for name, text in doubts.items()}
    summary.causes = {
        name: text if isinstance(text, str) else text.cause for name, text in doubts.items()
    }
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


def _reach(n: int, estimands: Sequence[Estimand], doubts: Doubts) -> str:
    if not n:
        return "there are no values"
    if not estimands:
        return f"the sample reaches to about p = {1 / n:.2g}; a smaller p extrapolates"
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
    times = "about" if _roughly(factor) == "1" else f"{_roughly(factor)} times"
    return f"{which} extrapolates: it is passed once in {times} the sample's length"


def _doubt_heaviness(heaviness: Heaviness, method: Method, n: int, doubts: Doubts) -> None:
    xi, error, _ = heaviness
    low, high = method._studied_xi(n)
    limits = f"the range that this method is meant for (xi from {low:g} to {high:g})"
    if xi > high:
        default_high = as_method("auto")._studied_xi(n)[1]
        advice = (
            f'method="auto" is meant for xi up to {default_high:g}'
            if xi <= default_high
            else "for positive data, fit the logarithms and take exp of a quantile"
        )
        certainty = "is" if xi - 2 * error > high else "may be"
        doubts["too heavy"] = Explanation(
            f"the tail {certainty} heavier than {limits}, so the bounds may fall short", advice
        )
    elif xi + error < low:
        doubts["too light"] = f"the tail looks lighter than {limits}, so the bounds may be off"


def _tail(heaviness: Heaviness) -> str:
    xi, error, count = heaviness
    if not count:
        return "too few distinct extreme values to judge its heaviness"
    if abs(xi) < 2 * error or abs(xi) < 0.05:
        kind = "not clearly heavy or light"
    else:
        kind = "a heavy tail" if xi > 0 else "a light tail"
    return f"heaviness xi = {xi:.2f} +- {error:.2f} from the {count:,} most extreme values: {kind}"


def _fitted_shape(fit: Fitted, row: int) -> tuple[float, str]:
    """The fit's own xi, where a second opinion from the largest values would mislead."""
    source = "the whole sample is fitted" if fit.fits_maxima else "the most extreme part is fitted"
    if "xi" not in fit.parameters:
        return math.nan, f"{source}, with no free shape"
    xi = float(fit.parameters["xi"][row])
    return xi, "not fitted" if math.isnan(xi) else f"{source}, with the shape xi = {xi:.2f}"


def _width(fit: Fitted, row: int, estimands: Sequence[Estimand]) -> dict[str, str]:
    """Why the furthest target's bound is many times its estimate, if it is."""
    if not estimands or type(fit.method)._with_prior is Method._with_prior:
        return {}
    estimate, bound = fit.estimate_and_bound(row, min(estimands, key=lambda each: each.p))
    start = float(fit.parameters["loc" if fit.fits_maxima else "threshold"][row])
    smaller, larger = sorted([abs(estimate), abs(bound)])
    # An estimate near zero makes any bound a multiple of it, so the gap must be wide in itself too.
    if not (
        (larger >= _MANY_TIMES * smaller or estimate * bound < 0)
        and bound - estimate >= abs(estimate - start) > 0
    ):
        return {}
    sign, kept = fit.samples.sign, fit.samples.kept
    why = "these values cannot rule out a much heavier tail, and extrapolation magnifies that"
    order = kept.order if fit.method._allows_for_order else None
    if order is not None and Dependence(*order[row].tolist()).weight:
        why += "; they also depend on each other, and so count as fewer"
    mends = ["more data", "a less extreme target"]
    if getattr(fit.method, "prior", None) is not None:
        mends.append("a narrower prior")
    elif not fit.method._pools:
        mends += ["a prior on the shape", "pooling with like samples"]
    if fit.samples.spec.support is None or fit.samples.spec.support[1] == math.inf:
        mends.append("a known end of the support")
    return {
        "width": f"the 95% bound, {sign * bound:.3g}, lies far beyond the estimate, "
        f"{sign * estimate:.3g}: {why}. It would narrow with {', '.join(mends[:-1])} or {mends[-1]}"
    }


def _allowance(fit: Fitted, row: int, order: SerialDependence | None, doubts: Doubts) -> str | None:
    """The finding on order of a method that allows for it, unless the series has more to say."""
    kept = fit.samples.kept
    if kept.order is None or not fit.method._allows_for_order:
        return None
    found = Dependence(*kept.order[row].tolist())
    if not found.weight:
        return None if order else "no dependence was found, so every value counts"
    if "few episodes" in doubts:
        doubts["few episodes"] = found.doubt(fit.samples.sign)
    if order and order.drift:
        doubts["trend"] = trend_words(*order.drift)
    size = effective_sizes(kept.n[row : row + 1], kept.order[row : row + 1])[0]
    return (
        f"dependent, with an effective {size:,} of the {kept.n[row]:,} values; "
        "the bounds allow for that"
    )


def _order(order: SerialDependence | None, doubts: Doubts) -> str:
    if order is None:
        return "not known to this fit, so independence is assumed"
    if order.is_sorted:
        return "the values are sorted, so independence is assumed"
    if order.drift is not None:
        # A trend gathers the extremes at one end, where they would pass for clusters.
        doubts["trend"] = trend_words(*order.drift)
        return "there is a trend, so the values do not come from one distribution"
    if not order.exceedances:
        return "too few extremes to check, so independence is assumed"
    index = order.extremal_index
    if not order.clustered:
        return f"extremal index {index:.2f}, in keeping with independent values"
    doubts["clustered"] = Explanation(
        f"the extremes are clustered, about {_roughly(1 / index)} to a cluster, but the method "
        "assumes independence, so the interval may be too narrow",
        "use tailcore.decluster for a return level; for a quantile, the default method allows "
        "for all but slight clustering",
    )
    return f"extremal index {index:.2g}, where independent values give about 1"


def _exact_sample(sample: Evidence, heaviness: Heaviness) -> str:
    text = f"{sample.n:,} values"
    if sample.top.size:
        text += f", the {sample.end} {sample.shown(sample.top[0])}"
        leading = sample.top[: max(heaviness.excesses, 20)]
        if (distinct := len(np.unique(leading))) < 0.8 * len(leading):
            text += f"; rounded or tied: {distinct} distinct in the {len(leading)} most extreme"
    return text


def _interval_sample(data: IntervalCounts, row: int, n: int) -> str:
    part = slice(data.starts[row], data.starts[row + 1])
    low, high, count = data.low[part], data.high[part], data.count[part]
    open_ended = np.isinf(low) | np.isinf(high)
    kinds = {
        "known only to an interval": count[(low < high) & ~open_ended].sum(),
        "censored": count[open_ended & (count > 0)].sum(),
        "with a higher deductible": -count[count < 0].sum(),
    }
    counted = [("all" if total == n else f"{total:,.0f}", k) for k, total in kinds.items() if total]
    inexact = " and ".join(map(" ".join, counted))
    return f"{n:,} values, {inexact}" if inexact else f"{n:,} values"


def _summarise_sample(fit: Fitted, row: int, estimands: Sequence[Estimand]) -> Summary:
    samples, method = fit.samples, fit.method
    n, status = int(samples.kept.n[row]), int(fit.status_of(np.array([row]))[0])
    with suppress(TailError):
        method = method._sized(n, min(estimands, key=lambda estimand: estimand.p, default=None))
    sample, words = Evidence.of(samples, samples.kept, row), FAILURES | DOUBTS
    intervals = samples.interval_counts
    words |= exact_words(names_in(status), sample, method, counted=intervals is not None)
    words |= method._words
    doubts: Doubts = {name: words[name] for name in names_in(status)}
    if method._asymptotic:
        doubts["classical"] = Explanation(
            "this method's intervals rest on a large-sample approximation and can miss far more "
            "often than their level says",
            'method="auto" is safer',
        )
    reach, heaviness = _reach(n, estimands, doubts), Heaviness()
    own = method._findings({k: float(v[row]) for k, v in fit.parameters.items()}, samples.sign)
    if own or fit.fits_maxima or intervals is not None:
        xi, tail = _fitted_shape(fit, row)
    else:
        heaviness = heaviness_of(sample.top, n)
        xi, tail = heaviness.xi, _tail(heaviness)
        # After one of these, the heaviness describes that fault and not the tail.
        if not doubts.keys() & {"missing code", "outlier", "second population", "buckets"}:
            _doubt_heaviness(heaviness, method, n, doubts)
    order = fit.order_of(row)
    findings = {
        "method": _brief(method),
        "sample": _exact_sample(sample, heaviness)
        if intervals is None
        else _interval_sample(intervals, row, n),
        "reach": reach,
        "tail": tail,
        **own,
        **_width(fit, row, estimands),
        "order": _allowance(fit, row, order, doubts) or _order(order, doubts),
    }
    summary = _written(findings, doubts, samples.sign)
    summary.xi, summary.extremal_index = xi, (order or SerialDependence()).extremal_index
    return summary


def _summarise_batch(fit: Fitted, estimands: Sequence[Estimand]) -> Summary:
    method, n = fit.method, fit.samples.kept.n
    largest, words = int(n.max(initial=0)), {**FAILURES, **DOUBTS, **method._words}
    doubts: Doubts = {
        name: words[name]._replace(
            cause=f"{len(places):,} of {n.size:,} slices ({listed(places, fit.samples.label_of)}): "
            + words[name].cause
        )
        for name, places in slices_by_cause(fit.status_of(np.arange(n.size))).items()
    }
    with suppress(TailError):
        method = method._sized(largest, None)
    sizes = f"{n.min():,} to {largest:,}" if n.size and np.ptp(n) else f"{largest:,}"
    findings = {
        "method": _brief(method),
        "sample": f"{n.size:,} slices of {sizes} values; pass index= for the tail of one",
        "reach": _reach(largest, estimands, doubts),
    }
    return _written(findings, doubts, fit.samples.sign)


def summarise(fit: Fitted, estimands: Sequence[Estimand], index: Any) -> Summary:
    """One slice in full, or with no `index`, an overview of a batch."""
    shape = fit.samples.shape
    if index is None and shape:
        return _summarise_batch(fit, estimands)
    row = np.arange(math.prod(shape)).reshape(shape)[() if index is None else index]
    if np.ndim(row):
        raise ValueError(f"index={index!r} must pick one slice of shape {shape}")
    return _summarise_sample(fit, int(row), estimands)
