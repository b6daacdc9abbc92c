"""A large record of real values, as a population to draw samples from."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailcore.study._arguments import Floats, Functional


class Population:
    """Real values, taken as the whole truth. Wherever a distribution is accepted, so is this.

    An `Experiment` draws its samples without replacement, and so in no order of time. Let the
    population be at least ten times as large as a sample, and hold at least five values beyond the
    target: otherwise the samples know too much of it, or it knows too little of its own tail.

    Parameters
    ----------
    values : array_like
        Finite numbers, of any shape. They are copied.

    Examples
    --------
    >>> import numpy as np
    >>> from tailcore import study
    >>> population = study.Population(np.random.default_rng(0).lognormal(size=50_000))
    >>> round(study.true_value(population, 0.001))
    22
    >>> result = study.Experiment(population, 250, trials=2000).bound(0.001, confidence_level=0.9)
    >>> bool(result.coverage.value > 0.9)
    True
    """

    def __init__(self, values: ArrayLike) -> None:
        if np.ma.is_masked(values) or np.iscomplexobj(values):
            raise ValueError("values has masked or complex entries: pass only real numbers")
        self._ascending = np.sort(np.asarray(values, dtype=float), axis=None)
        if self._ascending.size < 2 or not np.isfinite(self._ascending).all():
            raise ValueError("values must be two or more finite numbers: drop any NaN or infinity")

    def __len__(self) -> int:
        return self._ascending.size

    def __repr__(self) -> str:
        return f"<Population of {len(self)} values>"

    def ppf(self, p: ArrayLike) -> Any:
        """The value with this share of the population below it, as `numpy.quantile` gives it."""
        return np.interp(np.multiply(p, len(self) - 1), np.arange(len(self)), self._ascending)

    def isf(self, p: ArrayLike) -> Any:
        """The value with this share of the population above it."""
        return self.ppf(np.subtract(1, p))

    def _descending(self, sign: float) -> Floats:
        return self._ascending[::-1] if sign > 0 else -self._ascending

    def _tail_mean(self, functional: Functional, p: float, sign: float) -> float:
        """A shortfall or expected maximum of `sign` times the values."""
        share = np.arange(len(self) + 1) / len(self)
        if functional is Functional.SHORTFALL:
            weight_above = np.minimum(share / p, 1)
        else:
            weight_above = 1 - (1 - share) ** (1 / p)
        return float(np.diff(weight_above) @ self._descending(sign))

    def _mean_payment(self, attachment: float, limit: float, sign: float) -> float:
        return float(np.clip(self._descending(sign) - attachment, 0, limit).mean())

    def _top(self, log_odds: Floats, *, n: int, sign: float, seed: int) -> Floats:
        """The largest of `sign` times the values, for samples drawn without replacement.

        Give every member a uniform key, and hand the values out in the keys' order. `log_odds` has
        the smallest keys of each sample's n members. Of the other members, a binomial number falls
        between one of those keys and the next.
        """
        if n > len(self):
            raise ValueError(
                f"n={n} is more than the population's {len(self)} values: choose a smaller n"
            )
        rng = np.random.default_rng([seed, 1])
        steps = np.diff(np.logaddexp(0, -log_odds), axis=1, prepend=0)  # of -log(1 - key)
        others = len(self) - n
        passed = np.zeros(len(steps), dtype=np.int64)
        ranks = np.empty(steps.shape, dtype=np.int64)
        for i, step in enumerate(steps.T):
            passed += rng.binomial(others - passed, -np.expm1(-np.maximum(step, 0)))
            ranks[:, i] = i + passed
        return self._descending(sign)[ranks]
