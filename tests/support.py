"""Shared by the tests: Monte Carlo tolerances, seeded Hypothesis settings and the real records."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import tailcore as tc

SIGMAS = 4  # one false alarm in 16,000 checks

# A method that pools the samples of a batch has no calibration and no rolling form.
UNPOOLED = [name for name in tc.methods() if name != "pooled"]

# The papers' distributions, and the shapes of sample, that try a default method most.
HARDEST = ["weibull(0.4)", "lognormal(0.4)", "normal", "t(3)", "F(4,4)", "triangular"]
SHAPES = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "uniform": lambda rng, n: rng.random(n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "rounded": lambda rng, n: (
        np.round(4 * rng.exponential(size=n)) + 1e-3 * (n < 30) * rng.random(n)
    ),
    "outlier": lambda rng, n: np.append(rng.random(n - 1), 1e9),
    "two modes": lambda rng, n: rng.random(n) + 50 * (rng.random(n) < 0.05),
}

quiet = pytest.mark.filterwarnings("ignore::tailcore.TailWarning")


def seeded(examples):
    """No verdict depends on time, so a busy machine cannot fail a test."""
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=[HealthCheck.too_slow],
    )


def tolerance(level, *counts):
    """For a proportion that carries the noise of simulations of these sizes."""
    return SIGMAS * np.sqrt(level * (1 - level) * sum(1 / count for count in counts))


def without_order(sketch):
    """A sketch's bytes between its version and its outline: all that order cannot change."""
    return sketch.to_bytes()[6 : 32 + 8 * min(sketch.n, sketch.capacity)]


def record(name):
    """The path of a real record. Where the records should be, as in CI, a missing one fails."""
    if "TAILCORE_TEST_DATA" not in os.environ and not os.environ.get("CI"):
        pytest.skip("TAILCORE_TEST_DATA does not name the folder of real records")
    path = Path(os.environ.get("TAILCORE_TEST_DATA", "")) / name
    assert path.exists(), f"{path} is missing: TAILCORE_TEST_DATA must name the real records"
    return path


def wabash_peaks():
    lines = record("usgs_wabash_03335500_peaks.rdb").read_text().splitlines()
    return np.array([float(line.split("\t")[4]) for line in lines if line.startswith("USGS")])
