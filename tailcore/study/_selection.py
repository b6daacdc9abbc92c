"""The choice of a method's sizes by simulation, as in section 4.3 of the 1988 paper."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import tailcore as tc
from tailcore.study import _arguments as checks
from tailcore.study._arguments import Floats
from tailcore.study._distributions import generalized_gamma, lognormal, paper_distributions, weibull
from tailcore.study._experiment import Experiment
from tailcore.study._progress import Progress, as_progress

# The paper lets a 90% bound miss 12%, 15% and 18% of the time at these values of n p.
_RARITIES = (1.0, 0.1, 0.01)
_MISSES_ALLOWED = (1.2, 1.5, 1.8)
_LARGEST_SIZE = 1000
_ADAPTION_TRIALS = 20_000  # enough to compare sizes by


class Candidate(NamedTuple):
    """One method that `select_size` tried.

    Attributes
    ----------
    method : method object
    margin : float
        Its least coverage less the coverage required. Negative if it falls short somewhere.
    excess : float
        Its median excess, averaged over the quantiles and the reference distributions.
    """

    method: tc.Method
    margin: float
    excess: float


def _ladder(low: int, high: int, ratio: float) -> list[int]:
    steps = 1 + int(np.ceil(np.log(max(high, low) / low) / np.log(ratio)))
    return sorted({round(size) for size in np.geomspace(low, high, steps) if low <= high})


def _grid(name: str, n: int, p: Floats, pooled: bool) -> list[tc.Method]:
    checks.choice("candidates", name, ("et", "qt", "etp", "qtp"))
    base = tc.QuadraticTail if name.startswith("q") else tc.ExponentialTail
    low = max(3, int(np.ceil(n * p.max())))
    high = min(int(0.9 * n), max(_LARGEST_SIZE, 10 * low))
    if not name.endswith("p"):
        return [base(m) for m in _ladder(low, high, 1.2)]
    ladder = _ladder(low, high, 1.6)
    return [
        tc.PowerTransformed(base(m2), m1, pooled=pooled, trials=_ADAPTION_TRIALS)
        for m1 in ladder
        for m2 in ladder
        if m2 <= m1
    ]


def _required(coverage: ArrayLike | None, n: int, p: Floats, level: float) -> Floats:
    if coverage is None:
        allowed = np.interp(-np.log(n * p), -np.log(_RARITIES), _MISSES_ALLOWED)
        return np.asarray(1 - (1 - level) * allowed)
    required = np.asarray(coverage, dtype=float)
    if required.shape not in ((), p.shape) or not ((required >= 0) & (required <= 1)).all():
        raise ValueError(f"coverage={coverage!r}: pass a fraction such as 0.85, or one for each p")
    return required


def _listed(name: str, items: object) -> list[Any]:
    if not isinstance(items, Iterable):
        raise TypeError(f"{name}={items!r} is not a list: put it in one")
    found = list(items.values() if isinstance(items, Mapping) else items)
    if not found:
        raise ValueError(f"{name} is empty: pass at least one")
    return found


def select_size(
    candidates: Literal["et", "qt", "etp", "qtp"] | Iterable[tc.Method],
    n: int,
    p: ArrayLike | None = None,
    *,
    distributions: Iterable[Any] | None = None,
    reference: Iterable[Any] | None = None,
    confidence_level: float = 0.9,
    coverage: ArrayLike | None = None,
    trials: int = 4000,
    samples: int = 1,
    progress: bool | Progress | None = None,
    **options: Any,
) -> list[Candidate]:
    """Rank a method's sizes: of those whose bounds cover often enough, the tightest first.

    Parameters
    ----------
    candidates : {"et", "qt", "etp", "qtp"} or iterable of method objects
        A name stands for a grid of that method's sizes, pooled if there are several `samples`.
    n : int
    p : float or array_like, optional
        The quantiles that one size must serve. By default 1/n, 0.1/n and 0.01/n.
    distributions : iterable or mapping of distributions, optional
        Those on which coverage must hold. By default the 21 of the Breiman papers.
    reference : iterable or mapping of distributions, optional
        Those on which excess is measured. By default `distributions` if they are given, and
        otherwise the three with zero heaviness.
    confidence_level : float
    coverage : float or array_like, optional
        The least coverage to accept, for each p. By default 1.2, 1.5 and 1.8 times the nominal
        share of misses at ``n * p`` = 1, 0.1 and 0.01: for 90% bounds, 88%, 85% and 82%.
    trials, samples, **options
        As for `Experiment`.
    progress : bool or callable, optional
        As for `Experiment`, but counting candidates on each distribution.

    Returns
    -------
    list of Candidate
        Those with a margin of 0 or more, by excess; then the rest, the nearest miss first.

    References
    ----------
    Breiman, Stone and Kooperberg (1988), Confidence bounds for extreme quantiles, section 4.3.

    Examples
    --------
    >>> import tailcore as tc
    >>> candidates = [tc.ExponentialTail(m) for m in (2, 3, 10)]
    >>> tc.study.select_size(candidates, 500, 0.002, coverage=0.85)[0].method
    ExponentialTail(m=3)
    """
    n, level = checks.whole("n", n, 4, checks.MAX_N), checks.confidence(confidence_level)
    target = np.divide(_RARITIES, n) if p is None else np.ravel(tc.Quantile(p).p).astype(float)
    required = _required(coverage, n, target, level)
    if isinstance(candidates, str):
        candidates = _grid(candidates, n, target, pooled=samples != 1)
        if not candidates:
            raise ValueError(f"no size fits n={n} and reaches p={p!r}: pass a smaller p")
    methods = _listed("candidates", candidates)
    if distributions is None:
        central = [family(0.0) for family in (weibull, generalized_gamma, lognormal)]
        # A power transformation covers alike at every heaviness of these families.
        powers = all(isinstance(method, tc.PowerTransformed) for method in methods)
        held = central if powers else list(paper_distributions("breiman").values())
    else:
        held = central = _listed("distributions", distributions)
    measured = central if reference is None else _listed("reference", reference)

    report, everything = as_progress(progress), {id(one): one for one in held + measured}
    margins, excesses = np.full(len(methods), np.inf), np.zeros(len(methods))
    for done, distribution in enumerate(everything.values()):
        experiment = Experiment(distribution, n, trials=trials, samples=samples, **options)
        for index, method in enumerate(methods):
            report(done * len(methods) + index, len(everything) * len(methods))
            result = experiment.bound(target, method=method, confidence_level=level)
            if any(distribution is one for one in held):
                margins[index] = min(margins[index], np.min(result.coverage.value - required))
            if any(distribution is one for one in measured):
                excesses[index] += np.mean(result.excess.value) / len(measured)
    report(len(everything) * len(methods), len(everything) * len(methods))
    tried = map(Candidate, methods, margins.tolist(), excesses.tolist())
    return sorted(tried, key=lambda one: (max(0.0, -one.margin), one.excess))
