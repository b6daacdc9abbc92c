"""`study.Population`: its true values, and its draws against `Generator.choice`."""

import numpy as np
import pytest
from scipy import stats

import tailcore as tc
from tailcore import study


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_draws_are_without_replacement(tail):
    values, rng, trials = np.arange(60.0), np.random.default_rng(0), 4000
    experiment = study.Experiment(study.Population(values), 40, trials=trials, tail=tail)
    shallow, top = experiment.extremes(3).copy(), experiment.extremes(40)
    np.testing.assert_array_equal(top[:, :3], shallow)
    assert np.all(np.diff(top) < 0 if tail == "upper" else np.diff(top) > 0)
    chosen = np.sort([rng.choice(values, 40, replace=False) for _ in range(trials)])
    for ours, theirs in zip(top.T, chosen.T[:: -1 if tail == "upper" else 1], strict=True):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-4


def test_true_values():
    values = np.random.default_rng(1).normal(size=200)
    truth = study.true_value(study.Population(values), [0.1, tc.Shortfall(0.1), tc.ExpectedMax(2)])
    pairs = np.maximum.outer(values, values)
    assert truth == pytest.approx(
        [np.quantile(values, 0.9), np.sort(values)[-20:].mean(), pairs.mean()]
    )
    lowest = study.true_value(study.Population(values), tc.Shortfall(0.1), tail="lower")
    assert lowest == pytest.approx(np.sort(values)[:20].mean())


def test_refusals():
    for values in ([1.0], [1.0, np.nan], np.ma.masked_equal([1, 2, 3], 2)):
        with pytest.raises(ValueError, match="values"):
            study.Population(values)
    with pytest.raises(ValueError, match="more than the population's 10"):
        study.Experiment(study.Population(np.arange(10)), 20).bound(0.1)
