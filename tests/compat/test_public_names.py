"""What a user's tools see of the package: pickles, source, statuses, and types."""

import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tailcore as tc

X = np.random.default_rng(0).exponential(size=500)


@pytest.mark.parametrize("name", tc.__all__)
def test_the_source_of_every_public_name_can_be_shown(name):
    assert name in inspect.getsource(getattr(tc, name))


def test_pickles_name_no_private_module():
    values = [
        *(value for name in tc.__all__ if isinstance(value := getattr(tc, name), type)),
        *(info.make() for info in tc.methods().values()),
        tc.Shortfall(tc.ReturnLevel(100, unit="year")),
        tc.Interval(1.0, 2.0),
        tc.calibrate(500, [1e-3, tc.ExpectedMax(1000)], method="qt"),
        tc.TailSketch().update(X),
        tc.Histogram([3, 4], [0, 1, 2]),
    ]
    assert [value for value in values if b"tailcore._" in pickle.dumps(value)] == []


def test_errors_and_warnings_carry_the_status():
    batch = np.c_[X, np.ones(500), np.r_[X[1:], np.nan]]
    with pytest.warns(tc.TailWarning) as caught:
        fit = tc.fit(batch, method="qt")
    assert list(fit.status) == ["ok", "constant", "nan"]
    assert set(caught[0].message.status.split(", ")) == {"constant", "nan"}
    for status, call in {
        "constant": lambda: tc.bound(np.ones(500), 1e-3, method="qt"),
        "too short": lambda: tc.calibrate(2, 1e-3, method="qt"),
        "out of reach": lambda: tc.bound(X, 1e-4, method="order"),
        "not positive": lambda: tc.control_limits(X, method="qtp"),
        "outside support": lambda: tc.bound(X, 1e-3, support=(0, 1)),
    }.items():
        with pytest.raises(tc.TailError) as error:
            call()
        again = pickle.loads(pickle.dumps(error.value))
        assert (again.status, list(again.causes), str(again)) == (
            status,
            [status],
            str(error.value),
        )


def test_the_registry_says_what_each_method_can_do():
    calls = {
        "answers_means": lambda method: tc.estimate(X, tc.Shortfall(0.01), method=method),
        "predicts": lambda method: tc.predict(X, 0.01, method=method),
        "takes_support": lambda method: tc.estimate(X, 0.01, method=method, support=(0, 99)),
        "takes_censored": lambda method: tc.estimate(X, 0.01, method=method, censored=X > 5),
    }
    for name, info in tc.methods().items():
        for ability, call in calls.items():
            with tc.held_warnings():
                if getattr(info, ability):
                    assert np.isfinite(call(name))
                else:
                    with pytest.raises(ValueError, match='method="auto"'):
                        call(name)


USER_CODE = """
from typing import Any, assert_type
import numpy as np
from numpy.typing import NDArray
import tailcore as tc

Array = NDArray[np.float64]
x = np.random.default_rng(0).exponential(size=500)
grid = np.zeros((500, 3))
assert_type(tc.bound(x, 1e-3, confidence_level=0.9), float)
assert_type(tc.estimate([1.0, 2.0], tc.ReturnLevel(100)), float)
assert_type(tc.predict(tc.TailSketch(), tc.Quantile(0.01)), float)
assert_type(tc.estimate(x, tc.Shortfall(tc.ReturnLevel(100))), float)
assert_type(tc.bound(grid, 1e-3, axis=None), float)
assert_type(tc.bound(grid, 1e-3), Array)
assert_type(tc.bound(x.reshape(x.shape), 1e-3, axis=1), Array)
assert_type(tc.bound(x, [1e-3, 1e-4]), Array)
assert_type(tc.bound(x, tc.ReturnLevel([10, 100])), Array)
assert_type(tc.interval(x, 1e-3).low, float)
assert_type(tc.interval(grid, 1e-3).high, Array)
low, high = tc.fit(x).interval(1e-3)
assert_type(high, float)
assert_type(tc.fit(grid).bound(1e-3), Array)
assert_type(tc.fit(x).exceedance(3.0), float)
assert_type(tc.control_limits(x).low, float)
assert_type(tc.calibrate(500, 1e-3)(x), float)
assert_type(tc.calibrate(500, 1e-3)(grid, axis=0), Array)
assert_type(tc.calibrate(500, 1e-3, side="both")(x).low, float)
def annotated(fit: tc.TailFit, ends: tc.Interval, cal: tc.Calibration) -> Any:
    return fit, ends, cal
tc.bound(x, 1e-3, tail="left")  # type: ignore[call-overload]
"""


def test_a_users_type_checker_sees_floats_and_arrays(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(USER_CODE, encoding="utf-8")
    # On the path, as an installed package is, and so subject to py.typed.
    environment = {"PYTHONPATH": str(Path(tc.__file__).parent.parent)}
    command = [sys.executable, "-m", "mypy", "--strict", "user.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout.decode()


def test_a_sketch_that_served_the_first_default_serves_this_one():
    sketch = tc.TailSketch(tc.extremes_needed(500, 1e-4, method="hybrid")).update(X)
    assert tc.calibrate(500, 1e-4)(sketch) == tc.bound(sketch, 1e-4) == tc.bound(X, 1e-4)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("support", [(0.01, None), (None, 5)])
def test_a_value_outside_the_support_is_refused_in_either_tail(tail, support):
    with pytest.raises(tc.TailError, match="outside"):
        tc.bound(X, 1e-3, tail=tail, support=support)


def test_the_librarys_own_results_are_taken_or_explained():
    clusters = tc.decluster(X)
    assert tc.bound(clusters, 0.01, method="et") == tc.bound(clusters.peaks, 0.01, method="et")
    assert tc.TailSketch().update(tc.Observations(X)).n == 500
    with pytest.raises(TypeError, match="censored"):
        tc.TailSketch().update(tc.Observations(X, censored=X > 3))
    with pytest.raises(TypeError, match="x is a Histogram"):
        tc.TailSketch().update(tc.Histogram([3, 4], [0, 1, 2]))
    assert tc.control_limits(X, method="predictive", support=(0, None)).low > 0
