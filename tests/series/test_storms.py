"""Return periods on clustered, selected, repeated and unevenly kept records."""

import pickle

import numpy as np
import pytest
from scipy import signal, stats

import tailcore as tc
from tailcore._core.screens import top_clusters
from tailcore._data.observations import ParetoPeaks
from tailcore._series.peaks import as_peaks, misfit
from tests.support import record, tolerance

pd = pytest.importorskip("pandas")

YEAR, CENTURY = tc.ReturnLevel(1, unit="year"), tc.ReturnLevel(100, unit="year")


def hourly(values):
    return pd.Series(values, pd.date_range("2000", periods=len(values), freq="h"))


def doubts(function, *arguments, **options):
    with tc.held_warnings() as held:
        function(*arguments, **options)
    return {name for warning in held for name in warning.causes}


def smooth(n, seed=0):
    return signal.lfilter([1], [1, -0.97], np.random.default_rng(seed).normal(size=n))


@pytest.mark.parametrize("name", ["series/gulf_waves.npy", "populations/buoy_waves.npy"])
def test_a_return_level_of_hourly_waves_says_to_decluster(name):
    waves = hourly(np.load(record(name)))
    with pytest.warns(tc.TailWarning) as caught:
        tc.estimate(waves, CENTURY)
    assert any("tailcore.decluster(x)" in str(warning.message) for warning in caught)
    assert "not declustered" not in doubts(tc.estimate, tc.decluster(waves), CENTURY)


def test_every_route_gives_the_doubt_every_time():
    x, by_rate = smooth(20_000), tc.ReturnLevel(10, rate=8766)
    with tc.held_warnings():
        fits = [tc.fit(x), tc.fit(x), tc.fit(hourly(x)), pickle.loads(pickle.dumps(tc.fit(x)))]
    for _ in range(3):
        for call in (
            lambda: tc.bound(x, by_rate),
            lambda: tc.bound(x, [0.001, tc.Shortfall(by_rate)], tail="lower"),
            lambda: tc.bound(np.c_[x, x], by_rate),
            *(lambda fit=fit: fit.bound(by_rate) for fit in fits),
        ):
            assert "not declustered" in doubts(call)
    for values, target in ((x, 1e-5), (x, tc.ReturnLevel(1e5)), (np.sort(x), by_rate)):
        assert "not declustered" not in doubts(tc.bound, values, target)


@pytest.mark.parametrize("n", [300, 2000, 20_000])
def test_independent_and_seasonal_values_are_no_storms(n):
    rng, trials = np.random.default_rng(n), 200
    season = np.sin(np.arange(n) * 2 * np.pi / 365.25)
    for draw in (lambda: rng.gumbel(size=n), lambda: rng.poisson(2, n), lambda: rng.gumbel(season)):
        share = np.mean([top_clusters(draw(), 1.0) is not None for _ in range(trials)])
        assert share <= 0.005 + tolerance(0.005, trials)


def test_daily_rain_gets_no_doubt_about_storms():
    rain = np.load(record("populations/fort_collins_rain.npy"))
    assert "not declustered" not in doubts(tc.bound, rain, tc.ReturnLevel(100, rate=365.25))


def pareto_storms(seed, count=80):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, (count, 200))
    x[:, 100] = stats.genpareto.rvs(0.1, loc=3, size=count, random_state=rng)
    x[:, 101] = (3 + x[:, 100]) / 2
    return x.ravel()


def test_clusters_stand_for_their_peaks_and_their_rate():
    x = pareto_storms(0)
    dated, plain = tc.decluster(hourly(x), 3.0, "24h"), tc.decluster(x, 3.0, 24, rate=8766)
    expected = tc.estimate(dated.peaks, tc.ReturnLevel(100, rate=80 / 16_000 * 8766))
    for storms in (dated, plain, pickle.loads(pickle.dumps(plain))):
        assert tc.estimate(storms, tc.ReturnLevel(100)) == pytest.approx(expected)
        assert tc.fit(storms).estimate(tc.ReturnLevel(100)) == pytest.approx(expected)
    assert tc.estimate(dated, tc.ReturnLevel(1200, unit="month")) == pytest.approx(expected)
    with pytest.raises(ValueError, match="has none"):
        tc.estimate(plain, CENTURY)
    with pytest.raises(ValueError, match='tail="upper"'):
        tc.estimate(plain, 0.01, tail="lower")


def test_pareto_peaks_are_fitted_from_the_given_threshold():
    truth, rows = stats.genpareto.isf(1e-3, 0.1, loc=3), []
    with tc.held_warnings():
        for seed in range(60):
            peaks = tc.decluster(pareto_storms(seed), 3.0, 24).peaks
            (low, high), usual = tc.interval(peaks, 1e-3), tc.interval(np.asarray(peaks), 1e-3)
            rows.append([low <= truth <= high, (high - low) / (usual.high - usual.low)])
        assert tc.fit(peaks).method.k == 80
        assert tc.fit(peaks, tail="lower").method.k < 80
        troughs = tc.decluster(-pareto_storms(59), -3.0, 24, tail="lower")
        assert tc.estimate(troughs, 1e-3, tail="lower") == -tc.estimate(peaks, 1e-3)
        assert np.isfinite(tc.bound(peaks, 1e-3, by=np.arange(80) % 2)).all()
        assert tc.rolling(peaks, 40).bound(1e-3)[-1] == tc.bound(peaks[40:], 1e-3)
        assert tc.fit(peaks, method="adaptive").method.k < 80
        assert tc.fit(tc.decluster(pareto_storms(0), 0.5, 0).peaks).method.k < 200
    assert np.mean(rows, axis=0)[0] >= 0.95 - tolerance(0.95, 60)
    assert np.median(rows, axis=0)[1] < 0.8
    for derived in (np.log(peaks), peaks[:20], peaks + 1):
        assert type(derived) is np.ndarray
    assert type(peaks.max()) is np.float64


def test_only_peaks_that_look_pareto_are_all_fitted():
    rng = np.random.default_rng(0)
    for xi in (-0.3, 0.5):
        samples = stats.genpareto.rvs(xi, size=(150, 100), random_state=rng)
        kept = np.mean([isinstance(as_peaks(x, 0.0, 1.0), ParetoPeaks) for x in samples])
        assert kept >= 0.95 - tolerance(0.95, 150)
    assert not isinstance(as_peaks(rng.gamma(3, size=100), 0.0, 1.0), ParetoPeaks)
    x = stats.genpareto.rvs(0.2, size=2000, random_state=rng)
    reference = stats.goodness_of_fit(stats.genpareto, x, known_params={"loc": 0}, n_mc_samples=1)
    assert misfit(x) == pytest.approx(reference.statistic, abs=0.02)


def test_run_lengths_are_spelled_as_in_the_command():
    x = hourly(smooth(5000))
    expected = tc.decluster(x, 3.0, 24).positions.tolist()
    for length in ("24h", "1d", "1440 min", "1 day", "1D", pd.Timedelta("1D"), pd.offsets.Hour(24)):
        assert tc.decluster(x, 3.0, length).positions.tolist() == expected
    for length in ("1mo", "1m", "1y", "soon", np.timedelta64(1, "M"), pd.DateOffset(months=1)):
        with pytest.raises(ValueError, match="not a fixed length"):
            tc.decluster(x, 3.0, length)


def test_selected_days_are_in_doubt_and_outages_are_not():
    rng = np.random.default_rng(0)
    x = hourly(rng.exponential(size=24 * 1500))
    kept = np.repeat(rng.random(1500) < 0.3, 24)
    masked = tc.Observations(np.ma.array(x.to_numpy(), mask=~kept), x.index)
    for selected in (x[kept], x.where(kept), masked):
        assert "sparse" in doubts(tc.estimate, selected, YEAR, nan_policy="omit")
        assert "sparse" in doubts(tc.fit(selected, nan_policy="omit").estimate, YEAR)
        assert "sparse" in doubts(tc.decluster, selected)
    with pytest.warns(tc.TailWarning, match=r"fill only [23]\d%.* 2\d\d\d a year and not 8766"):
        tc.estimate(x[kept], YEAR)
    outage = np.abs(np.arange(len(x)) - 18_000) > 12_000
    for mask in (outage, np.repeat(rng.random(1500) < 0.8, 24)):
        for gappy in (x[mask], x.where(mask)):
            assert "sparse" not in doubts(tc.estimate, gappy, YEAR, nan_policy="omit")
    assert not doubts(tc.decluster, x[kept], rate=2630)


@pytest.mark.parametrize(
    "steps", [[24] * 240 + [3] * 199, [1] * 5000 + [24] * 60, [6] * 300 + [3] * 300 + [1] * 400]
)
def test_a_changing_step_gives_the_mean_rate_over_observed_time(steps):
    rate, hours = 8766 / np.mean(steps), np.cumsum([0, *steps])
    times = np.datetime64("2020-01-01T00") + hours
    assert tc.dates.Spacing(times).rate_per("year") == pytest.approx(rate)
    assert "in different parts" in str(tc.dates.Spacing(times))
    with_outage = np.r_[times[:100], times[100:] + 24 * 200]
    assert tc.dates.Spacing(with_outage).rate_per("year") == pytest.approx(rate, rel=0.01)
    x = np.random.default_rng(0).exponential(size=len(times))
    for given, unit in ((times, 8766), (hours, 1)):
        storms = tc.decluster(x, 1.5, 1, times=given)
        assert storms.rate == pytest.approx(len(storms.peaks) / hours[-1] * unit, rel=0.01)


def test_repeated_rows_are_named_and_events_on_one_day_are_not():
    rng = np.random.default_rng(0)
    rain = pd.Series(rng.exponential(5, 300).round(1), pd.date_range("2020", periods=300))
    for x, count in ((rain.repeat(2), 300), (pd.concat([rain, rain[-40:]]), 40)):
        with tc.held_warnings() as held:
            tc.estimate(x, YEAR)
        assert held[0].causes["repeated rows"].startswith(f"{count} of the {len(x)} rows repeat")
    days = rain.index.repeat(3)
    for values in (
        rng.exponential(5, 900).round(),
        rng.exponential(5, 900) * (rng.random(900) < 0.1),
    ):
        assert "repeated rows" not in doubts(tc.estimate, pd.Series(values, days), YEAR)
