"""Comparing two sets of runs."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tailcore as tc
from tests.support import quiet, record, seeded, tolerance


def runs(seed, count=5, n=1000, scale=1.0, scatter=0.05):
    rng = np.random.default_rng(seed)
    return scale * rng.lognormal(rng.normal(0, scatter, (count, 1)), 0.3, (count, n))


OLD, NEW = runs(0), runs(1, scale=1.5)


def numbers(result):
    return [result.ratio, *result.interval]


def test_within_reach_it_is_welchs_interval_on_the_logarithms():
    old, new = runs(0, 4, 20_000), runs(1, 7, 20_000, 1.2, 0.1)
    logs = [np.log(tc.estimate(side, 0.05, axis=1, method="order")) for side in (new, old)]
    expected = stats.ttest_ind(*logs, equal_var=False).confidence_interval(0.9)
    found = tc.compare(old, new, 0.05, method="order", confidence_level=0.9)
    assert found.interval == pytest.approx(np.exp(expected), rel=1e-6)
    assert found.ratio == pytest.approx(found.new / found.baseline)
    assert (found.verdict, found.runs, found.status) == ("higher", (4, 7), "ok")


def test_it_prints_as_a_sentence_and_pickles():
    found = tc.compare(OLD, NEW, 0.01)
    low, high = found.interval
    assert str(found) == (
        f"The 99% quantile is higher: {found.new:.4g} against {found.baseline:.4g}, a ratio of "
        f"{found.ratio:.2f} (95% interval {low:.2f} to {high:.2f}; 5 runs a side)."
    )
    assert pickle.loads(pickle.dumps(found)) == found
    assert "is not shown to differ" in str(tc.compare(OLD, OLD[::-1], 0.01))
    worst = tc.compare(NEW, OLD, tc.Shortfall(0.01), tail="lower")
    assert str(worst).startswith("The mean beyond the 1% quantile is lower")


def test_every_container_of_runs_gives_the_same_answer():
    pd, pl, xr, pa, da = map(
        pytest.importorskip, ("pandas", "polars", "xarray", "pyarrow", "dask.array")
    )
    expected = numbers(tc.compare(list(OLD), list(NEW), 0.01, method="adaptive"))
    labels = np.repeat(np.arange(5), 1000)
    for hold in (
        lambda a: a,
        lambda a: a.T,
        lambda a: a.tolist(),
        lambda a: (row for row in a),
        lambda a: dict(enumerate(a)),
        lambda a: pd.DataFrame(a),
        lambda a: pd.DataFrame(a.T),
        lambda a: pd.Series(list(a)),
        lambda a: pd.DataFrame({"run": labels, "ms": a.ravel()}).groupby("run")["ms"],
        lambda a: pl.DataFrame(a.T),
        lambda a: pl.Series(a.tolist()),
        lambda a: pa.table({str(i): row for i, row in enumerate(a)}),
        lambda a: xr.DataArray(a, dims=("run", "i")),
        lambda a: da.from_array(a, chunks=(1, 500)),
        lambda a: np.ma.masked_invalid(np.c_[a, np.full(5, np.nan)]),
        lambda a: tc.Observations(a.T),
        lambda a: [tc.TailSketch(1000).update(row) for row in a],
    ):
        found = tc.compare(hold(OLD), hold(NEW), 0.01, method="adaptive")
        assert numbers(found) == pytest.approx(expected)


def test_histograms_and_censored_runs_find_the_ratio():
    edges = np.geomspace(0.1, 20, 80)
    binned = [tc.Histogram(np.histogram(run, edges)[0], edges) for run in NEW]
    cut = [tc.Observations(np.minimum(run, 3.2), censored=run > 3.2) for run in NEW]
    for new in (binned, cut):
        found = tc.compare(OLD, new, 0.01)
        assert found.verdict == "higher"
        assert found.ratio == pytest.approx(tc.compare(OLD, NEW, 0.01).ratio, rel=0.04)


def test_durations_and_units_are_converted():
    pint = pytest.importorskip("pint")
    units, plain = pint.UnitRegistry(), tc.compare(OLD, NEW, 0.01)
    timed = tc.compare((OLD * 1e6).astype("m8[us]"), (NEW * 1e9).astype("m8[ns]"), 0.01)
    measured = tc.compare(OLD * units.s, 1000 * NEW * units.ms, 0.01)
    for found in (timed, measured):
        assert numbers(found) == pytest.approx(numbers(plain), rel=1e-4)
    assert timed.difference / np.timedelta64(1, "s") == pytest.approx(plain.difference, rel=1e-4)
    assert f"{plain.new:.4g} s against" in str(timed)
    assert measured.new.m_as("s") == pytest.approx(plain.new)
    for with_unit in (OLD * units.s, (OLD * 1e6).astype("m8[us]")):
        for sides in ((with_unit, NEW), (NEW, with_unit)):
            with pytest.raises(TypeError, match="unit"):
                tc.compare(*sides, 0.01)


@quiet
@seeded(15)
@given(st.integers(1, 4), st.integers(1, 4), st.sampled_from([0.02, 1e-4]), st.floats(-200, 200))
def test_swapping_scaling_and_mirroring(before, after, p, power):
    old, new = runs(2, before, 300), runs(3, after, 200, 1.4)
    found, swapped = tc.compare(old, new, p), tc.compare(new, old, p)
    assert found.interval.low < found.ratio < found.interval.high
    assert np.multiply(swapped.interval, found.interval[::-1]) == pytest.approx(1)
    scaled = tc.compare(old * 2 ** round(power), new * 2 ** round(power), p)
    mirrored = tc.compare(-old, -new, p, tail="lower")
    assert numbers(scaled) == pytest.approx(numbers(found), rel=1e-5)
    assert numbers(mirrored) == pytest.approx(numbers(found))
    assert mirrored.verdict == swapped.verdict


def test_levels_of_both_signs_are_compared_by_their_difference():
    with pytest.warns(tc.TailWarning, match="no ratio"):
        found = tc.compare(OLD - 2.5, NEW - 2.5, 0.01)
    assert (found.verdict, found.status) == ("higher", "no ratio")
    assert np.isnan(numbers(found)).all()
    plain = tc.compare(OLD, NEW, 0.01)
    assert found.difference_interval == pytest.approx(plain.difference_interval, rel=0.02)
    assert "a difference of" in str(found)


def test_one_series_a_side_says_what_it_cannot_know():
    with pytest.warns(tc.TailWarning, match="one run a side"):
        found = tc.compare(OLD[0], NEW[0].tolist(), 0.01)
    assert (found.runs, found.verdict) == ((1, 1), "higher")
    assert "One run a side cannot show" in str(found)


@quiet
def test_runs_of_three_values_are_joined():
    found = tc.compare(list(runs(0, 40, 3)), list(runs(1, 40, 3, scale=2)), 0.1)
    assert (found.runs, found.verdict) == ((40, 40), "higher")
    assert found.interval.low < 2 < found.interval.high


def test_copies_of_one_run_do_not_give_an_interval_of_no_width():
    found = tc.compare([OLD[0]] * 3, [1.01 * OLD[0]] * 3, 0.01)
    assert found.verdict == "undecided"


@quiet
@pytest.mark.parametrize(
    ("counts", "sizes", "p"),
    [((4, 4), (500, 500), 0.02), ((4, 3), (500, 500), 1e-5), ((5, 1), (500, 500), 0.02),
     ((8, 8), (2000, 40), 1e-4)],
)  # fmt: skip
def test_the_interval_covers_a_known_ratio(counts, sizes, p):
    trials, covered = 120, 0
    for seed in range(trials):
        old = runs([seed, 0], counts[0], sizes[0], scatter=0.1)
        new = runs([seed, 1], counts[1], sizes[1], 1.3, scatter=0.1)
        low, high = tc.compare(old, new, p).interval
        covered += low <= 1.3 <= high
    assert covered / trials >= 0.95 - tolerance(0.95, trials)


@quiet
def test_forks_of_real_benchmarks():
    forks = np.load(record("panels/jmh_10forks.npz"))["values"].reshape(54, 10, -1)[1::2]
    slow = np.where(forks > np.quantile(forks, 0.95, axis=2, keepdims=True), 1.2 * forks, forks)
    rng, apart, found = np.random.default_rng(0), [], []
    for same, worse in zip(forks, slow, strict=True):
        for first, second in (rng.permutation(10).reshape(2, 5) for _ in range(8)):
            apart.append(tc.compare(same[first], same[second], 0.01).verdict != "undecided")
            found.append(tc.compare(same[first], worse[second], 0.01).verdict == "higher")
    assert np.mean(apart) <= 0.07
    assert np.mean(found) >= 0.8


def test_a_cap_is_reported_and_one_runs_outlier_is_not():
    with pytest.warns(tc.TailWarning, match="in 5 of the 5 runs of new, .* cap"):
        tc.compare(OLD, np.minimum(NEW, 2.8), 1e-3)
    spiked = NEW.copy()
    spiked[0, 7] = 500
    assert tc.compare(OLD, spiked, 0.01).status == "ok"


def test_a_mean_that_may_not_exist_is_in_doubt():
    heavy = np.random.default_rng(0).pareto(0.7, (2, 5, 300))
    with pytest.warns(tc.TailWarning, match="heavier"):
        tc.compare(*heavy, tc.Shortfall(0.01))


def test_nan_gives_no_verdict_unless_it_is_omitted():
    padded = np.c_[NEW, np.full(5, np.nan)]
    with pytest.warns(tc.TailWarning, match="NaN"):
        found = tc.compare(OLD, padded, 0.01)
    assert (found.verdict, found.status) == ("undecided", "nan")
    assert "holds NaN" in str(found)
    assert tc.compare(OLD, padded, 0.01, nan_policy="omit").verdict == "higher"


def test_refusals_name_their_cause():
    pd = pytest.importorskip("pandas")
    long = pd.DataFrame({"run": np.repeat(np.arange(5), 1000), "ms": OLD.ravel()})
    for baseline, target, words in [
        ([], 0.01, "baseline is empty"),
        ([OLD[0], OLD[1][:1]], 0.01, "cannot fit run 2 of baseline"),
        (OLD[None], 0.01, "two axes"),
        ([OLD, OLD], 0.01, "a run is one series"),
        (long, 0.01, "'run' looks like labels"),
        (long.set_axis(["a", "ms"], axis=1), 0.01, "'a' looks like labels"),
        (pd.DataFrame({"b": np.arange(5000) % 5, "ms": long.ms}), 0.01, "'b' looks like labels"),
        (OLD, [0.01, 0.001], "one at a time"),
        (OLD, 0.99, "did you mean 0.01"),
    ]:
        with pytest.raises(ValueError, match=words):
            tc.compare(baseline, NEW, target)
