"""The Weibull method on life tests, in which some units have not failed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import tailcore as tc
from tests.support import quiet

pytestmark = pytest.mark.kernel

LOWER = {"method": "weibull", "tail": "lower"}


def life_tests(x, end):
    return list(map(stats.CensoredData.right_censored, np.minimum(x, end), x > end))


def chance_below(level, p, failures, running):
    """Lawless's integral over the shape, on the raw times."""
    times, r = np.r_[failures, running] / level, len(failures)

    def weight(shape):
        powers = np.sum(times**shape)
        return shape ** (r - 2) * np.prod(times[:r] ** shape / powers), powers

    def below(shape):
        density, powers = weight(shape)
        return density * special.gammaincc(r, -np.log1p(-p) * powers)

    part, whole = (
        integrate.quad(f, 0, 30, epsabs=0, points=[0.1, 1, 3])[0]
        for f in (below, lambda shape: weight(shape)[0])
    )
    return part / whole


@pytest.mark.parametrize("p", [0.001, 0.1, 0.5])
@pytest.mark.parametrize("running", [[500.0] * 15, [5, 40, 300, 900], [500.0] * 2000])
def test_bounds_are_those_of_the_conditional_integral(running, p):
    failures = [120.0, 260, 340, 410, 480]
    ends = tc.interval(stats.CensoredData(failures, right=running), p, **LOWER)
    found = [chance_below(end, p, failures, running) for end in ends]
    assert_allclose(found, [0.025, 0.975], rtol=1e-4)


@quiet
def test_parameters_are_scipys_though_some_units_are_withdrawn_early():
    random = np.random.default_rng(0)
    tests = life_tests(random.weibull(2, (200, 30)), random.uniform(0, 1.5, (200, 30)))
    params = tc.fit(tests, **LOWER).params
    assert np.isfinite(params["shape"]).all()
    for i in range(3):
        shape, _, scale = stats.weibull_min.fit(tests[i], floc=0)
        assert_allclose([params["shape"][i], params["scale"][i]], [shape, scale], rtol=1e-3)


@quiet
def test_bounds_are_exact_if_the_test_ends_at_a_set_failure():
    x = np.random.default_rng(1).weibull(2, (1500, 20))
    held = tc.bound(life_tests(x, np.sort(x)[:, [3]]), 0.1, **LOWER) <= np.sqrt(-np.log(0.9))
    assert abs(held.mean() - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / len(x))


def test_flags_in_the_upper_tail_and_units_that_never_ran_change_nothing():
    x = np.random.default_rng(2).weibull(2, 40)
    (test,) = life_tests(x[None], 1.0)
    flagged = tc.interval(np.minimum(x, 1), 0.5, censored=x > 1, method="weibull")
    assert_allclose(tc.interval(test, 0.5, **LOWER), flagged, rtol=1e-8)
    idle = stats.CensoredData(x, right=[0, 0])
    assert_allclose(tc.interval(idle, 0.1, **LOWER), tc.interval(x, 0.1, **LOWER), rtol=1e-8)


@quiet
def test_the_test_of_fit_passes_weibull_lives_and_finds_lognormal_ones():
    random = np.random.default_rng(3)
    end = random.uniform(0, 3, (400, 200))
    sound = tc.fit(life_tests(random.weibull(2, end.shape), end), **LOWER).status != "ok"
    bent = tc.fit(life_tests(random.lognormal(0, 0.5, end.shape), end), **LOWER).status != "ok"
    assert sound.mean() < 0.01 + 3.5 * np.sqrt(0.01 / len(end))
    assert bent.mean() > 0.5


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (stats.CensoredData([120], right=[500] * 5), "2 values that are not censored"),
        (stats.CensoredData([500, 500], right=[500]), "all equal"),
        (stats.CensoredData([0, 120, 300], right=[500]), "positive"),
        (stats.CensoredData([120, 300, 400], left=[100]), "right_censored"),
        (tc.Histogram([3, 5, 2], [1, 2, 3, 4]), "buckets"),
    ],
)
def test_what_is_no_life_test_is_refused(x, words):
    with pytest.raises(ValueError, match=words):
        tc.bound(x, 0.1, **LOWER)


def test_a_file_gives_a_life_test_by_a_condition_or_by_limits(tmp_path):
    failures = [120, 260, 340, 410, 480]
    expected = tc.interval(stats.CensoredData(failures, right=[500] * 15), 0.1, **LOWER)
    hours, limits = tmp_path / "hours.csv", tmp_path / "limits.csv"
    hours.write_text("hours\n" + "500\n" * 15 + "".join(f"{t}\n" for t in failures))
    limits.write_text("lower,upper\n" + "".join(f"{t},{t}\n" for t in failures) + "500,\n" * 15)
    for record in (tc.io.read(hours, censored="hours>=500"), tc.io.read(limits)):
        assert_allclose(tc.interval(record, 0.1, **LOWER), expected)
