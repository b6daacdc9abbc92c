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
