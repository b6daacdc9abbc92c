"""Regional frequency analysis: one growth curve for stations that differ only by a factor."""

from collections.abc import Mapping
from functools import cached_property
from math import prod, sqrt
from typing import Any, NamedTuple

import numpy as np

from tailcore._base import checks
from tailcore._base.forking import importing
from tailcore._base.question import Functional, Side
from tailcore._base.reporting import TailError, describe, report, warn
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES, Explanation
from tailcore._base.targets import Target, as_estimands
from tailcore._base.threads import Threads
from tailcore._base.types import Axis, Codes, Dim, Floats, Interval, NanPolicy, PublicClass, Tail
from tailcore._core.maxima import FEWEST_VALUES, standard_fit, standard_targets
from tailcore._data.inputs import as_samples
from tailcore._data.results import in_data_units
from tailcore._data.samples import DataOptions, Samples, SelectedSamples
from tailcore._engine import engine
from tailcore._engine.periods import with_rates
from tailcore._maxima.gev import GEV
from tailcore._maxima.storms import side_by_side, storms_in, whole_series

# Hosking and Wallis (1997), section 4.3: from this H1 on, a region is "definitely heterogeneous".
_HETEROGENEOUS = 2.0
_FEWEST_FOR_DISCORDANCY = 5  # stations; with four, all lie equally far from their mean
_PLAUSIBLE = 0.025  # the share of simulated shapes that lies beyond a plausible one, on each side
_HEAVIEST = 0.9  # a simulated shape must be below 1, or the curve would have no mean
_REASONS = {
    "too short": Explanation(f"a station needs {FEWEST_VALUES} maxima, and is left out"),
    "not positive": Explanation(
        "a station's mean is not positive, so it cannot scale a growth curve, and is left out",
        'for a quantity with no true zero, use GEV(pooled="partial")',
    ),
}


class Heterogeneity(NamedTuple):
    """The scatter of the L-CV (`h1`), with the L-skewness (`h2`), and of that with the L-kurtosis.

    Each is in standard deviations above what like, independent stations would show.
    """

    h1: float
    h2: float
    h3: float


class RegionalFit(metaclass=PublicClass):
    """A GEV growth curve for a region, with the checks of whether its stations are alike.

    Made by `fit_region`. A station's level is its `mean` times the `growth` factor.

    Attributes
    ----------
    heterogeneity : named tuple
        ``(h1, h2, h3)``. With `h1` below 1 the stations pass for alike, and from 2 they do not.
        Shared storms make it too small, and often negative.
    correlation : float
        The mean correlation of two stations' ranks, as normal scores, in the years that both have.
    """

    def __init__(
        self, samples: SelectedSamples, status: Codes, records: Floats, trials: int, seed: int
    ) -> None:
        with importing:
            from tailcore._maxima import region_moments as moments

        self._samples, self._status, self._trials, self._seed = samples, status, trials, seed
        self._members = np.flatnonzero(status & FAILURE_MASK == 0)
        records = records[self._members]
        self._present = ~np.isnan(records)
        self._sizes = self._present.sum(axis=1)
        weights = moments.moment_weights(self._sizes, records.shape[1])
        self._ratios = moments.ratios_of(np.nan_to_num(np.sort(records, axis=1)), weights)
        found = moments.heterogeneity_of(self._own_ratios(), self._sizes, trials, seed)
        self.heterogeneity = Heterogeneity(*found.tolist())
        self.correlation = storms_in(records, len(records)).correlation
        self._curve = self._curves(self._ratios[:, None])[:, 0]

    def _own_ratios(self) -> Floats:
        """The three ratios of x itself: those of its upper tail have the other skewness for -x."""
        return np.asarray(self._ratios[1:] * [[1.0], [self._samples.sign], [1.0]])

    def _curves(self, ratios: Floats) -> Floats:
        """[loc, scale, xi] by region, as upper tails, from `ratios_of` some regions."""
        _, cv, skewness, _ = ratios @ (self._sizes / self._sizes.sum())
        loc, scale, xi = np.array([standard_fit(each, False) for each in skewness]).T
        return np.array([self._samples.sign + cv * loc, cv * scale, xi])

    def _spread(self, values: Floats) -> Floats:
        """The members' values, on the last axis, with NaN for the stations that were left out."""
        whole = np.full((*values.shape[:-1], len(self._status)), np.nan)
        whole[..., self._members] = values
        return whole.reshape(values.shape[:-1] + self._samples.shape)

    def _per_slice(self, values: Any) -> Any:
        return self._samples.result_format.per_slice(values)

    @property
    def n(self) -> Any:
        """The number of maxima at each station."""
        return self._per_slice(self._samples.kept.n.reshape(self._samples.shape).copy())

    @property
    def status(self) -> Any:
        """``"ok"``, or why the station was left out, or the doubts about it; one for each."""
        return self._per_slice(describe(self._status.reshape(self._samples.shape)))

    @property
    def mean(self) -> Any:
        """Each station's mean, in the units of x: the index flood."""
        means = self._spread(self._samples.sign * self._ratios[0])
        return self._per_slice(self._samples.result_format.typed(means))

    @property
    def ratios(self) -> Mapping[str, Any]:
        """Each station's ``l_cv``, ``l_skewness`` and ``l_kurtosis``."""
        each = map(self._per_slice, self._spread(self._own_ratios()))
        return dict(zip(("l_cv", "l_skewness", "l_kurtosis"), each, strict=True))

    @cached_property
    def _discordancy(self) -> Floats:
        with importing:
            from tailcore._maxima.region_moments import discordancy_of

        if len(self._members) < _FEWEST_FOR_DISCORDANCY:
            raise ValueError(
                f"discordancy needs {_FEWEST_FOR_DISCORDANCY} stations, and the region has "
                f"{len(self._members)}: compare their ratios instead"
            )
        return self._spread(discordancy_of(self._ratios[1:]))

    @property
    def discordancy(self) -> Any:
        """How far each station's `ratios` lie from the others'. The mean is 1."""
        return self._per_slice(self._discordancy.copy())

    @property
    def discordant(self) -> Any:
        """Whether the discordancy passes its critical value, which is 3 from 15 stations on."""
        with importing:
            from tailcore._maxima.region_moments import critical_discordancy

        return self._per_slice(self._discordancy > critical_discordancy(len(self._members)))

    @property
    def params(self) -> Mapping[str, float]:
        """``loc``, ``scale`` and ``xi`` of the growth curve, signed as for `TailFit.params`."""
        loc, scale, xi = self._curve.tolist()
        return {"loc": self._samples.sign * loc, "scale": scale, "xi": xi}

    def _factors(self, target: Target, curves: Floats) -> tuple[Floats, tuple[int, ...]]:
        """[target, curve] as upper tails, and the shape of the target."""
        estimands, shape = as_estimands(with_rates(target, self._samples))
        loc, scale, xi = np.ascontiguousarray(curves)
        found = [loc + scale * standard_targets(*each, xi) for each in estimands]
        return np.reshape(found, (len(estimands), len(xi))), shape

    def growth(self, target: Target) -> Any:
        """The target as a multiple of a station's mean, shaped as the target."""
        factors, shape = self._factors(target, self._curve[:, None])
        return in_data_units(factors, self._samples.sign, shape)

    def _refitted(self, curve: Floats) -> Floats:
        """The curves that are fitted to simulated regions with this true one and these records."""
        with importing:
            from scipy.special import exprel, log_ndtr, ndtri

            from tailcore._maxima.region_moments import simulated_ratios

        loc, scale, xi = curve
        # Real storms are shared most when they are worst. Jointly normal scores need this stronger
        # correlation to give the same errors in the shape; see storms.py.
        shared = self.correlation ** (2 / 3)

        def draw(uniform: Floats) -> Floats:
            own = ndtri(uniform)
            scores = sqrt(shared) * own[:, :1] + sqrt(1 - shared) * own[:, 1:]
            rarity = -np.log(-log_ndtr(scores))
            return np.asarray(loc + scale * rarity * exprel(xi * rarity))

        regions = simulated_ratios(draw, self._present, self._trials, self._seed + 1)
        return np.concatenate([self._curves(each) for each in regions], axis=1)

    @cached_property
    def _extreme_cases(self) -> list[Floats]:
        """For the lightest and the heaviest plausible tail: its curve, and then those refitted.

        Errors grow with the shape, so each end of an interval takes those of the shape at that end.
        """
        xi, cases = self._curve[2], []
        _, cv, _, _ = self._ratios @ (self._sizes / self._sizes.sum())
        for found in np.quantile(self._refitted(self._curve)[2], [1 - _PLAUSIBLE, _PLAUSIBLE]):
            shape = np.array([min(2 * xi - found, _HEAVIEST)])
            mean, second = (
                standard_targets(Functional.EXPECTED_MAX, p, shape)[0] for p in (1, 0.5)
            )
            scale = cv / (second - mean)  # l2 is the expected maximum of two, less the mean
            curve = np.array([self._samples.sign - scale * mean, scale, shape[0]])
            cases.append(np.column_stack([curve, self._refitted(curve)]))
        return cases

    def growth_interval(self, target: Target, *, confidence_level: float = 0.95) -> Interval[Any]:
        """A confidence interval for `growth`, by simulation, which allows for shared storms.

        It is for the region's average curve. Where stations differ, one's own may lie outside it.
        """
        outside, sign = (1 - checks.level(confidence_level)) / 2, self._samples.sign
        fitted, shape = self._factors(target, self._curve[:, None])
        ends, unit = [], self._curve[1]
        for curves, share in zip(self._extreme_cases, (1 - outside, outside), strict=True):
            # Errors grow with the distance from the mean, and are nearly alike on this scale.
            found = np.arcsinh((self._factors(target, curves)[0] - sign) / unit)
            errors = np.quantile(found[:, 1:] - found[:, :1], share, axis=1, method="weibull")
            ends.append(sign + unit * np.sinh(np.arcsinh((fitted[:, 0] - sign) / unit) - errors))
        return Interval(*(in_data_units(end, sign, shape) for end in ends[:: int(sign)]))

    def estimate(self, target: Target) -> Any:
        """The target at each station, shaped as the target and then the batch."""
        samples = self._samples
        factors, shape = self._factors(target, self._curve[:, None])
        levels = self._spread(factors * np.abs(self._ratios[0]))
        typed = samples.result_format.typed(
            in_data_units(levels, samples.sign, shape + samples.shape)
        )
        return samples.result_format.labelled(typed, target)

    def __repr__(self) -> str:
        return (
            f"<RegionalFit of {len(self._members)} stations: xi={self._curve[2]:.3f}, "
            f"h1={self.heterogeneity.h1:.2f}, correlation={self.correlation:.2f}>"
        )


def _kept(source: Samples, threads: Threads) -> SelectedSamples:
    extremes = source.extremes(max(1, source.length), threads)
    kept = SelectedSamples(extremes, source.spec, source.result_format, length=source.length)
    kept.index, kept.per_year = source.index, source.per_year
    return kept


def fit_region(
    x: Any,
    *,
    by: Any = None,
    tail: Tail = "upper",
    axis: Axis = 0,
    dim: Dim = None,
    nan_policy: NanPolicy = "propagate",
    trials: int = 1000,
    seed: int = 0,
) -> RegionalFit:
    """Fit one growth curve to the block maxima of several stations, and check that they are alike.

    This is the index-flood method with L-moments. For bounds at each station, also where the
    stations are unlike, use ``GEV(pooled="partial")``.

    Parameters
    ----------
    x : array_like, BlockMaxima or list of vectors
        The maxima, with the years along `axis` and a slice for each station. Groups, and the
        vectors of a list, are taken to end in the same year. A station that cannot be fitted is
        left out.
    by, tail, axis, dim, nan_policy
        As for `estimate`. Pass ``nan_policy="omit"`` if stations lack some years.
    trials, seed : int
        The simulated regions behind the heterogeneity and the intervals. The error of a
        heterogeneity H is about ``sqrt((1 + H**2 / 2) / trials)``.

    Returns
    -------
    RegionalFit

    Warns
    -----
    TailWarning
        ``"shapes differ"``, if the heterogeneity `h1` is 2 or more.

    References
    ----------
    Hosking and Wallis (1997), Regional Frequency Analysis.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> peaks = np.random.default_rng(0).gumbel(1, 0.25, size=(40, 12)) * np.arange(10, 22)
    >>> region = tc.fit_region(peaks)
    >>> region.heterogeneity.h1 < 1
    True
    >>> round(region.growth(tc.ReturnLevel(100)), 1)
    1.9
    """
    trials = checks.whole("trials", trials, 100, checks.MAX_TRIALS)
    seed, threads = checks.whole("seed", seed, 0, 2**64 - 1), Threads()
    options = DataOptions(tail=tail, axis=axis, dim=dim, nan_policy=nan_policy, by=by)
    source = as_samples(x, options, pools=True)
    if source.interval_counts is not None or not (parts := whole_series(source)):
        raise TypeError(
            "fit_region needs every exact value, and x is a sketch, a histogram or censored: "
            'for those use GEV(pooled="partial")'
        )
    if prod(source.shape) < 2:
        raise ValueError("x holds one sample or none: pass a slice for each station")
    samples, records = _kept(source, threads), source.sign * side_by_side(parts)
    # Each station goes through the screens of an ordinary fit.
    method = GEV("lmoments")
    questions = engine.questions_for(method, as_estimands(0.1)[0], Side.ESTIMATE, 0.5)
    status = engine.answer(method, samples, questions, threads).status
    fitted = status & FAILURE_MASK == 0
    totals = source.sign * np.nansum(np.where(fitted[:, None], records, 0.0), axis=1)
    status[fitted & (totals <= 0)] = STATUS_CODES["not positive"]
    report(status.reshape(source.shape), _REASONS, sign=source.sign, label_of=source.label_of)
    if (count := np.count_nonzero(status & FAILURE_MASK == 0)) < 2:
        raise TailError(
            f"a region needs two stations that can be fitted, and x has {count}",
            status="too short",
            advice="see the warning for why the others cannot",
        )
    region = RegionalFit(samples, status, records, trials, seed)
    if region.heterogeneity.h1 >= _HETEROGENEOUS:
        warn(
            f"the stations are unlike (heterogeneity {region.heterogeneity.h1:.1f}), so one growth "
            "curve is too high for some of them and too low for others",
            status="shapes differ",
            advice='look at the discordancy and split the region, or use GEV(pooled="partial")',
        )
    return region
