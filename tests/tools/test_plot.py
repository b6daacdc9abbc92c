"""The pictures show the fit's own numbers."""

import numpy as np
import pytest

import tailcore as tc
from tailcore import plot

figure = pytest.importorskip("matplotlib.figure")
X = np.random.default_rng(3).lognormal(sigma=0.7, size=200)


@pytest.fixture
def ax():
    return figure.Figure().add_subplot()


@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
def test_return_levels(ax, sign, tail):
    fit = tc.fit(sign * X, method=tc.QuadraticTail(30), tail=tail)
    assert fit.plot(rate=4, longest=1000, ax=ax) is ax
    curve, data = (line.get_xydata() for line in ax.lines)
    target = tc.ReturnLevel(1000, 4)
    assert curve[-1] == pytest.approx([1000, fit.estimate(target)])
    assert np.isnan(curve[0, 1])  # the bulk, which 30 values do not reach
    assert data[0] == pytest.approx([201 / 4, sign * X.max()])
    band = ax.collections[0].get_paths()[0].vertices
    assert np.abs(band[:, 1]).max() == pytest.approx(np.abs(fit.interval(target)).max())


def test_exponential_quantiles_of_one_slice(ax):
    fit = tc.fit(np.column_stack([X, 2 * X]), method="qt")
    with pytest.raises(ValueError, match="index="):
        plot.exponential_quantiles(fit, ax=ax)
    plot.exponential_quantiles(fit, index=1, ax=ax)
    assert ax.lines[1].get_xydata()[0] == pytest.approx([np.log(201), 2 * X.max()])


def test_durations_are_drawn_in_seconds(ax):
    tc.fit((1e6 * X).astype("m8[us]"), method="qt").plot(ax=ax)
    assert ax.lines[1].get_ydata()[0] == pytest.approx(X.max())


def test_stability(ax):
    plot.stability(X, 0.001, method=tc.QuadraticTail, sizes=[40, 20, 500], ax=ax)
    estimates = [tc.estimate(X, 0.001, method=tc.QuadraticTail(m)) for m in (20, 40)]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [*estimates, np.nan])
    with pytest.raises(ValueError, match="did you mean"):
        plot.stability(X, 0.999, method=tc.QuadraticTail, ax=ax)


def test_control_chart_marks_the_values_outside(ax):
    plot.control_chart([1, 9, np.nan, 2, -4], (0, 5), ax=ax)
    assert ax.lines[-1].get_xydata().tolist() == [[2, 9], [5, -4]]


def marks(ax):
    red = [line.get_xydata() for line in ax.lines if line.get_color() == "tab:red"]
    return np.array(
        [[*point[0], *bar[:, 1]] for bar, point in zip(red[::2], red[1::2], strict=True)]
    )


def test_the_levels_asked_for_are_marked_in_the_targets_unit(ax):
    months = np.arange("2000-01", "2016-09", dtype="datetime64[M]")
    fit, target = tc.fit(tc.Observations(X, months)), tc.ReturnLevel([10, 500], unit="year")
    fit.plot(target, ax=ax)
    expected = np.c_[[10, 500], fit.estimate(target), *fit.interval(target)]
    np.testing.assert_allclose(marks(ax), expected, rtol=1e-3)
    assert ax.get_xlabel() == "return period (years)"
    assert ax.get_ylim()[1] > expected[:, 1:].max()
    assert ax.get_xlim()[1] > 500
    assert fit.plot(ax=figure.Figure().add_subplot()).get_xlabel().endswith("(observations)")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: tc.fit(X, method="gev"),
        lambda: tc.fit(X, method=tc.GEV("ml")),
        lambda: tc.fit(X, method=tc.Gumbel("lmoments")),
        lambda: tc.fit(-X, method="gev", tail="lower"),
        lambda: tc.fit(np.minimum(X, 4), method="gev", censored=X > 4),
        lambda: tc.fit_nonstationary(X, loc={"t": np.arange(200)}).at(t=100),
    ],
)
def test_block_maxima_are_drawn_whole(ax, fit):
    with tc.held_warnings():
        plot.return_levels(fitted := fit(), tc.ReturnLevel(100), ax=ax)
        assert marks(ax)[0, 1] == pytest.approx(fitted.estimate(0.01))
    curve, data = (line.get_xydata() for line in ax.lines[:2])
    assert len(data) == 200
    assert np.isfinite(curve).all()


@pytest.mark.parametrize(
    ("x", "method"),
    [
        (X, "auto"),
        (X, tc.PowerTransformed(tc.QuadraticTail(), trials=5000)),
        (np.tile(X, 15), "qt"),
        (tc.TailSketch().update(X), "auto"),
        (tc.Histogram(*np.histogram(X, 40)), "auto"),
        (tc.block_maxima(X, 4), "auto"),
    ],
    ids=["plain", "power", "long", "sketch", "histogram", "maxima"],
)
def test_the_diagnostic_figure(x, method):
    with tc.held_warnings():
        drawn = plot.diagnostics(x, 0.002, method=method, figure=figure.Figure())
        fit = tc.fit(x, method=method)
        assert marks(drawn.axes[0])[0, 1] == fit.estimate(0.002)
    assert drawn.axes[1].lines[1].get_ydata()[0] == fit.extremes[0]
    assert np.isfinite(drawn.axes[2].lines[0].get_ydata()).sum() >= 3
    assert drawn.axes[3].has_data() == (not isinstance(x, tc.TailSketch))


def test_censored_years_move_the_floods_and_are_not_drawn():
    from scipy.stats import CensoredData

    floods = np.random.default_rng(0).gumbel(3000, 800, 50)
    record = CensoredData(floods, left=[5000.0] * 400)
    values, shares = tc.fit(record, method="gev").plotting_positions()
    # Hirsch and Stedinger: those above the threshold count among all 450 years, and the others
    # share what is left.
    above = np.count_nonzero(floods > 5000)
    below = above + (450 - above) * np.arange(1, 51 - above) / (50 - above)
    np.testing.assert_array_equal(values, np.sort(floods)[::-1])
    np.testing.assert_allclose(shares * 451, np.r_[1 : above + 1, below], rtol=1e-4)
    levels = tc.plot.diagnostics(record, method="gev").axes[0]
    (dots,) = (line for line in levels.lines if line.get_label() == "data")
    np.testing.assert_array_equal(dots.get_ydata(), values)


def test_right_censored_positions_are_kaplan_and_meiers():
    from scipy import stats

    x, limits = np.random.default_rng(0).exponential(size=(2, 200))
    data = stats.CensoredData.right_censored(np.minimum(x, 3 * limits), x > 3 * limits)
    with tc.held_warnings():
        values, shares = tc.fit(data).plotting_positions()
    exact = np.isin(values, x)
    expected = stats.ecdf(data).sf.evaluate(values[exact] - 1e-12)
    np.testing.assert_allclose(shares[exact] * 201 / 200, expected, rtol=1e-3)


def test_a_fit_with_covariates_has_its_diagnostics():
    year = np.arange(1950, 2020)
    x = np.random.default_rng(0).gumbel(30 + 0.05 * (year - 1950))
    model = tc.fit_nonstationary(x, loc={"year": year})
    for options in ({"fit": model}, {"loc": {"year": year}}):
        record = tc.plot.diagnostics(x, **options).axes[3]
        (median,) = (line for line in record.lines if line.get_label() == "fitted median")
        np.testing.assert_allclose(median.get_ydata(), model.at(year=year).estimate(0.5))
