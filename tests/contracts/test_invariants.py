"""What must be true of every method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import tailcore as tc
from tests.support import quiet, seeded

pytestmark = [pytest.mark.kernel, quiet]

IGNORE_LOCATION = {
    "auto": "auto",
    "hybrid": "hybrid",
    "et": "et",
    "qt": "qt",
    "fixed-k": tc.FixedK(10, trials=2000),
    "profile": "profile",
    "invariant-moment": "invariant-moment",
}
METHODS = {
    **IGNORE_LOCATION,
    "etp": tc.PowerTransformed(tc.ExponentialTail(), trials=2000),
    "qtp": tc.PowerTransformed(tc.QuadraticTail(), trials=2000),
    "hill": "hill",
    "moment": "moment",
}
N, P = 120, 0.002
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
seeds = st.integers(0, 2**31)


def sample(seed, *shape):
    # On a binary grid, so that adding 1e9 is exact and any error is the method's own.
    return np.ceil(np.random.default_rng(seed).weibull(1.2, (*shape, N)) * 2**20) / 2**20


def answers(x, method, **given):
    return np.array(
        [tc.estimate(x, P, method=method, **given), *tc.interval(x, P, method=method, **given)]
    )


@every_method
@seeded(10)
@given(seeds, st.sampled_from([1e-200, 0.3, 1e200]))
def test_scale(method, seed, scale):
    x = sample(seed)
    np.testing.assert_allclose(answers(x * scale, method) / scale, answers(x, method), rtol=1e-7)


@pytest.mark.parametrize("method", IGNORE_LOCATION.values(), ids=IGNORE_LOCATION)
@seeded(10)
@given(seeds, st.sampled_from([-1e9, -3.0, 1e9]))
def test_location(method, seed, shift):
    x = sample(seed)
    found = answers(x + shift, method) - shift
    np.testing.assert_allclose(found, answers(x, method), rtol=0, atol=2 * np.spacing(1e9))


@every_method
@seeded(5)
@given(seeds)
def test_every_route_gives_the_same_bits(method, seed):
    x = sample(seed, 5)
    batch = answers(x, method, axis=1)
    np.testing.assert_array_equal(answers(x.T.copy(), method), batch)
    np.testing.assert_array_equal(-answers(-x, method, axis=1, tail="lower")[[0, 2, 1]], batch)
    np.testing.assert_array_equal(answers(np.sort(x)[:, 10:], method, axis=1, n=N), batch)
    np.testing.assert_array_equal(tc.fit(x, method=method, axis=1).interval(P), batch[1:])
    calibration = tc.calibrate(N, P, method=method, side="both")
    np.testing.assert_array_equal(calibration(x, axis=1), batch[1:])
    for row, expected in zip(x, batch.T, strict=True):
        np.testing.assert_array_equal(answers(row, method), expected)
        np.testing.assert_array_equal(calibration(row[::-1]), expected[1:])
    np.testing.assert_array_equal(answers(x.astype(np.float32), method, axis=1), batch)


@every_method
def test_equal_bits_for_any_workers(method, monkeypatch):
    monkeypatch.setattr("tailcore._data.extremes._BLOCK_VALUES", 5000)
    x, found = sample(0, 400), []
    for workers in (1, 3):
        tc.clear_cache()
        found.append(answers(x, method, axis=1, workers=workers))
    np.testing.assert_array_equal(*found)


def cause_is_real(status, x, method):
    """Whether the values, looked at apart from the library, show the cause that it named."""
    top = np.sort(x)[::-1][: tc.extremes_needed(N, P, method=method, side="both")]
    with np.errstate(all="ignore"):
        gaps = -np.diff(top)
        extreme = np.abs(top).max() > 1e100 or np.ptp(top) < 1e-100
        extreme |= bool(top[-1]) and np.isinf(top[0] / top[-1])
        unequal = np.ptp(top) > 1e12 * gaps[gaps > 0].min(initial=np.inf)
    return {
        "infinite": np.isinf(top).any(),
        "constant": top[0] == top[1],
        "tied": (gaps == 0).any() or unequal,
        "not positive": top[-1] <= 0,
        "overflow": extreme or unequal,
        "out of reach": extreme or unequal,
    }[status]


@every_method
@seeded(40)
@given(seeds, st.dictionaries(st.integers(0, N - 1), st.floats(allow_nan=False), max_size=N))
def test_any_floats_give_an_ordered_interval_or_a_true_cause(method, seed, changes):
    x = sample(seed)
    x[list(changes)] = list(changes.values())
    assert_ordered_or_truly_refused(x, method)


@every_method
@seeded(20)
@given(arrays.arrays(float, N, elements=st.floats(allow_nan=False), fill=st.floats(0, 1)))
def test_the_same_for_mostly_equal_floats(method, x):
    assert_ordered_or_truly_refused(x, method)


@pytest.mark.parametrize("method", ["hill", "moment"])
def test_a_ratio_past_floating_point_is_an_overflow(method):
    with pytest.raises(tc.TailError) as caught:
        tc.interval(np.append(np.full(N - 1, 1e-308), 4), P, method=method)
    assert caught.value.status == "overflow"


def assert_ordered_or_truly_refused(x, method):
    try:
        low, high = tc.interval(x, P, method=method)
    except tc.TailError as error:
        status = error.status
    else:
        assert low <= high
        return
    assert cause_is_real(status, x, method), status
