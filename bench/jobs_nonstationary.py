"""A GEV with a trend, for each row of a batch, against SciPy's stationary fit of one row."""

from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc
from bench.jobs import Job, Pair, sized


def with_a_trend() -> Pair:
    years, rows = np.arange(1961, 2021), sized(10_000, 100)
    noise = stats.genextreme.rvs(-0.1, size=(rows, len(years)), random_state=0)
    x = 4 + 0.2 * noise + 0.002 * (years - 1961)

    def check(model: Any, stationary: tuple[float, float, float]) -> None:
        assert (model.status == "ok").mean() > 0.99
        assert model.log_likelihood[0] >= stats.genextreme.logpdf(x[0], *stationary).sum()

    return Pair(
        lambda: tc.fit_nonstationary(x, loc={"year": years}, axis=1),
        lambda: stats.genextreme.fit(x[0]),
        check,
        per=rows,
    )


JOBS = [Job("nonstationary GEV, a row of 60", "genextreme.fit", with_a_trend, faster=500)]
