"""A batch of maxima fitted with covariates, as an upper tail, and the calls to its kernels."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from enum import IntEnum
from math import nan, prod
from statistics import NormalDist
from typing import Any

import numpy as np

from tailcore._base import checks
from tailcore._base.question import Estimand
from tailcore._base.reporting import report
from tailcore._base.statuses import FAILURE_MASK, STATUS_CODES, Explanation
from tailcore._base.targets import as_estimands
from tailcore._base.threads import Threads
from tailcore._base.types import Codes, Floats, Integers
from tailcore._core.maxima import MOST_PARAMETERS, SPARE, Records, solve_profile
from tailcore._data.extremes import Extremes
from tailcore._data.samples import Samples, SelectedSamples
from tailcore._engine.periods import with_rates
from tailcore._maxima.nonstationary_covariates import Covariates

ESTIMATE = nan  # in place of a normal deviate, it stands for the estimate

# Rough nanoseconds for each value of a sample, which set the size of the blocks of work.
_FIT_COST, _BOUND_COST, _ESTIMATE_COST = 150, 2000, 20


class Quantity(IntEnum):
    """What the kernel solves for. csrc/maxima/nonstationary_profile.pxi defines each."""

    LEVEL = 0
    CHANGE = 1
    RARITY = 2
    MOVED_RARITY = 3
    LOG_RATIO = 4


def two_sided(confidence_level: object) -> list[float]:
    """The normal deviates of an equal-tailed interval."""
    deviate = NormalDist().inv_cdf((1 - checks.level(confidence_level)) / 2)
    return [deviate, -deviate]


def probability_of(rarity: Floats) -> Floats:
    """The probability of passing a Gumbel variate."""
    with np.errstate(over="ignore"):
        return np.asarray(-np.expm1(-np.exp(-rarity)))


@dataclass
class Model:
    """`values` has a row for each slice, with NaN where a value or its covariate is missing.

    `samples` describes the batch, and holds no data. `shaped` is False for the Gumbel, and
    `corrected` is False for the plain profile likelihood. `status` starts with the slices that have
    already failed. The arrays that the fit adds have a row for each slice.
    """

    values: Floats
    covariates: Covariates
    samples: Samples
    shaped: bool
    corrected: bool
    status: Codes
    workers: int
    theta: Floats = field(init=False)  # the parameters in the kernel's own standard form
    coefficients: Floats = field(init=False)  # those of the location, the log scale and the shape
    height: Floats = field(init=False)  # the log-likelihood
    redundant: Integers = field(init=False)  # the parameter that cannot be told apart, or 0

    def __post_init__(self) -> None:
        size = len(self.names)
        if size > MOST_PARAMETERS:
            raise ValueError(
                f"loc and scale make {size} parameters, and the limit is {MOST_PARAMETERS}: use "
                "fewer covariates"
            )
        records, (count, length) = self._records(), self.values.shape
        self.theta, self.coefficients = np.full((2, count, size), nan)
        self.height, self.redundant = np.full(count, nan), np.zeros(count, dtype=np.int64)

        def fit_rows(start: int, stop: int) -> None:
            records.fit(
                start,
                stop,
                theta=self.theta,
                coefficients=self.coefficients,
                height=self.height,
                status=self.status,
                redundant=self.redundant,
            )

        Threads(self.workers).run_costed(count, _FIT_COST * (length + 1), fit_rows)

    def _records(self) -> Records:
        _, table, loc, scale, _ = self.covariates
        return Records(self.values, table, loc=loc, scale=scale, shaped=self.shaped)

    @property
    def names(self) -> list[str]:
        """Of the columns of `coefficients`."""
        names, _, loc, scale, _ = self.covariates
        slopes = [f"loc:{names[j]}" for j in loc], [f"scale:{names[j]}" for j in scale]
        return ["loc", *slopes[0], "scale", *slopes[1], *["xi"] * self.shaped]

    @property
    def sizes(self) -> Integers:
        return np.asarray(np.count_nonzero(~np.isnan(self.values), axis=1), dtype=np.int64)

    @property
    def xi(self) -> Floats:
        return self.coefficients[:, -1] if self.shaped else 0.0 * self.coefficients[:, 0]

    @property
    def log_likelihood(self) -> Floats:
        return np.where(self.status & FAILURE_MASK, nan, self.height)

    def only(self, rows: Any) -> "Model":
        """Some of the slices, with the fits that they have."""
        part, table = copy(self), self.covariates.table
        part.covariates = self.covariates._replace(table=table if len(table) == 1 else table[rows])
        for name in ("values", "status", "theta", "coefficients", "height", "redundant"):
            setattr(part, name, getattr(self, name)[rows])
        return part

    def recorded(self) -> SelectedSamples:
        """The values as an ordinary fit keeps them, for the words of a summary or a warning."""
        samples, sizes = self.samples, self.sizes
        kept = Extremes(-np.sort(-self.values, axis=1), sizes, sizes, self.status)
        return SelectedSamples(kept, samples.spec, samples.result_format, length=samples.length)

    def estimands(self, target: object) -> tuple[list[Estimand], tuple[int, ...]]:
        """As `as_estimands`, with return periods counted as x's dates or blocks say."""
        return as_estimands(with_rates(target, self.samples))

    def levels(self, value: Any, paired: bool, name: str = "value") -> tuple[Floats, Any]:
        """The user's levels as an upper tail, [level, 1, slice], and their labels."""
        samples = self.samples
        levels, labels = samples.result_format.levels(value, samples.shape, paired, name)
        return samples.sign * levels[:, None], labels

    def warn_if_infinite(self, answers: Floats) -> None:
        """`answers` has the slices on its last axis."""
        infinite = np.isinf(answers).any(axis=tuple(range(answers.ndim - 1)))
        codes: Codes = np.asarray(STATUS_CODES["unbounded"] * infinite, dtype=np.uint32)
        report(codes.reshape(self.samples.shape), {}, label_of=self.samples.label_of)

    def stationary(self) -> "Model":
        """The same values, fitted with no covariates."""
        none = Covariates((), np.empty((1, 0, self.values.shape[1])), (), ())
        failures = self.status & np.uint32(FAILURE_MASK)
        return Model(
            self.values,
            none,
            self.samples,
            shaped=self.shaped,
            corrected=self.corrected,
            status=failures,
            workers=self.workers,
        )

    def loc_and_scale(self, climates: Floats) -> tuple[Floats, Floats]:
        """`climates` is [..., slice, covariate], and the results are [..., slice]."""
        _, _, loc, scale, _ = self.covariates
        found = []
        for first, places in ((0, loc), (1 + len(loc), scale)):
            slopes = self.coefficients[:, first + 1 : first + 1 + len(places)]
            found.append(
                self.coefficients[:, first] + (climates[..., places] * slopes).sum(axis=-1)
            )
        with np.errstate(over="ignore"):
            return found[0], np.exp(found[1])

    def residuals(self) -> Floats:
        """Each value as (value - loc) / scale, in its own climate. They share one distribution."""
        loc, scale = self.loc_and_scale(self.covariates.table.transpose(2, 0, 1))
        return (self.values - loc.T) / scale.T

    def solve(
        self,
        quantity: Quantity,
        given: Floats,
        climates: Sequence[Floats],
        deviates: Sequence[float] | Floats,
        functionals: Any = 0,
    ) -> Floats:
        """The quantity's bound at each normal deviate, as [deviate, question, climate, slice].

        `given` broadcasts to the last three of those axes, and `functionals` has one for each
        question. `climates` holds one or two arrays of [climate, slice, covariate].
        """
        records, bounds = self._records(), np.array(deviates, dtype=float)
        shape = (len(given), *climates[0].shape[:2])
        given = np.broadcast_to(given, shape)
        functionals = np.broadcast_to(functionals, shape[0]).astype(np.int64)
        out = np.full((prod(shape), len(bounds)), nan)
        # A slice's questions are neighbours, so that the kernel prepares its data once for them.
        by_slice = (shape[2], shape[0], shape[1])

        def solve_some(start: int, stop: int) -> None:
            row, question, climate = np.unravel_index(np.arange(start, stop), by_slice)
            pairs = np.zeros((stop - start, 2, max(1, len(self.covariates.names))))
            for end in (0, -1):
                pairs[:, end, : len(self.covariates.names)] = climates[end][climate, row]
            solve_profile(
                records,
                self.theta,
                quantity=quantity,
                rows=np.ascontiguousarray(row, dtype=np.int64),
                functionals=functionals[question],
                given=given[question, climate, row],
                climates=pairs,
                deviates=bounds,
                corrected=self.corrected,
                out=out[start:stop],
            )

        cost = np.where(np.isnan(bounds), _ESTIMATE_COST, _BOUND_COST).sum()
        Threads(self.workers).run_costed(len(out), cost * (self.values.shape[1] + 1), solve_some)
        return out.reshape(*by_slice, len(bounds)).transpose(3, 1, 2, 0).copy()

    def solve_targets(
        self,
        quantity: Quantity,
        estimands: Sequence[Estimand],
        climates: Sequence[Floats],
        deviates: Sequence[float],
    ) -> Floats:
        """As `solve`, with a question for each target."""
        p = np.array([each.p for each in estimands], dtype=float)[:, None, None]
        return self.solve(quantity, p, climates, deviates, [each.functional for each in estimands])

    def reasons(self) -> dict[str, Explanation]:
        """Words for the failures, in place of those that speak of a tail's extreme values."""
        count = len(self.names)
        causes = []
        stuck = self.status == STATUS_CODES["no maximum"]
        if (stuck & (self.redundant == 0)).any():
            causes.append(
                "the likelihood has no maximum, as when the values crowd against an upper limit, "
                "are mostly tied or follow the covariates exactly"
            )
        if self.redundant.any():
            causes.append(self.redundancy())
        return {
            "too short": Explanation(
                f"a model of {count} parameters needs at least {count + SPARE} values",
                "use fewer covariates, or a longer record",
            ),
            "constant": Explanation("the values are all equal"),
            "infinite": Explanation(
                "a value is infinite", 'set it to NaN and pass nan_policy="omit"'
            ),
            "nan": Explanation(
                "x or a covariate holds NaN, so the answer is NaN",
                'pass nan_policy="omit" to leave those values out',
            ),
            "no maximum": Explanation(
                "; or ".join(causes), "use fewer covariates" + ', or method="gumbel"' * self.shaped
            ),
        }

    def redundancy(self) -> str:
        """Why the first slice that has a redundant covariate cannot be fitted."""
        row = int(np.argmax(self.redundant > 0))
        part, _, name = self.names[self.redundant[row]].partition(":")
        names, table, loc, scale, _ = self.covariates
        column = table[row % len(table), names.index(name)][~np.isnan(self.values[row])]
        earlier = [names[j] for j in (loc if part == "loc" else scale)]
        earlier = earlier[: earlier.index(name)]
        if column.min() == column.max() or not earlier:
            return f"the covariate {name!r} is constant, so its effect cannot be estimated"
        return (
            f"the covariate {name!r} is collinear with {', '.join(map(repr, earlier))}, so their "
            f"effects on {part} cannot be told apart"
        )
