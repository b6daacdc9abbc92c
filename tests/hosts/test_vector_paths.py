"""Vector exp and log against mpmath, and the kernels' tests again on every other path."""

import os
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest

from tailcore._core import numerics
from tests import log_table

RNG = np.random.default_rng(0)
TINY = 10.0 ** RNG.uniform(-300, 0, 300) * RNG.choice([-1, 1], 300)
ARGUMENTS = {
    "exp": [RNG.uniform(-745, 709.7, 1500), RNG.uniform(-2, 2, 1500), TINY],
    "expm1": [RNG.uniform(-50, 709.7, 1000), RNG.uniform(-2, 2, 2000), TINY],
    "log": [
        2.0 ** RNG.uniform(-1074, 1023.9, 1500),
        RNG.uniform(0.5, 2, 1500),
        RNG.uniform(0.9, 1.1, 1500),
        1 + TINY**2,
    ],
    "log1p": [10.0 ** RNG.uniform(0, 308, 1000), RNG.uniform(-1, 2, 2000), TINY],
}


@pytest.mark.kernel
@pytest.mark.parametrize("name", ARGUMENTS)
def test_within_two_ulp(name):
    x = np.concatenate(ARGUMENTS[name])
    with mpmath.workprec(120):
        for value, result in zip(x, numerics.evaluate(name, x), strict=True):
            exact = getattr(mpmath, name)(mpmath.mpf(value))
            assert abs(mpmath.mpf(result) - exact) <= 2 * mpmath.mpf(np.spacing(abs(float(exact))))


@pytest.mark.kernel
@pytest.mark.parametrize("name", ARGUMENTS)
def test_special_values(name):
    x = np.array([0.0, 1.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 710.0, -750.0, 5e-324, 1.7e308])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    for length in range(len(x) + 1):
        np.testing.assert_allclose(numerics.evaluate(name, x[:length]), expected[:length], 1e-15)


def test_the_log_table_is_what_its_command_writes():
    shipped = Path(__file__).parents[2] / "csrc" / "numerics" / "simd" / "log_table.h"
    assert shipped.read_text(encoding="utf-8").strip() == log_table.header()


def run_on(path, *arguments):
    return subprocess.run(
        [sys.executable, *arguments],
        env={**os.environ, "TAILCORE_SIMD": path},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.timeout(600)  # it runs some 1,500 tests, while CI compiles beside it
@pytest.mark.parametrize("path", sorted(set(numerics.AVAILABLE_PATHS) - {numerics.PATH}))
def test_kernels_on_the_other_paths(path):
    chosen = run_on(path, "-c", "from tailcore._core.numerics import PATH; print(PATH)")
    assert chosen.stdout.strip() == path
    files = Path(__file__).parents[1].glob("*/test_*.py")
    marked = [str(file) for file in files if "mark.kernel" in file.read_text(encoding="utf-8")]
    result = run_on(path, "-m", "pytest", "-q", "-m", "kernel", "-p", "no:cacheprovider", *marked)
    assert result.returncode == 0, result.stdout[-5000:]


def test_unknown_path_is_refused():
    assert (
        "TAILCORE_SIMD='sse9' is not a vector path"
        in run_on("sse9", "-c", "import tailcore").stderr
    )
