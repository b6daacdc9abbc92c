"""Writes the table behind the GEV's test of fit: ``python -m studies.gev_fit_table``.

The statistic's distribution depends a little on the shape, which is not known. So true shapes are
drawn from a wide range, and each sample is filed under the knot nearest to its fitted shape.
"""

from pathlib import Path

import numpy as np

from tailcore._base.types import Floats
from tailcore._core.maxima import FitDistance
from tailcore._data.extremes import Extremes

SIZES = (5, 7, 10, 15, 25, 50, 100, 400)
SHAPES = (-0.5, -0.25, 0.0, 0.25, 0.5, 0.8)
P_VALUES = (0.99, 0.95, 0.8, 0.6, 0.4, 0.2, 0.1, 0.05, 0.02, 0.005)
TRUE_SHAPES = (-0.6, 0.9)
BATCHES, BATCH = 30, 10_000
PATH = Path(__file__).parent.parent / "tailcore" / "_maxima" / "fit_table.py"
HEAD = '''"""The Anderson-Darling distances at which the test of fit gives each p-value.

Written by ``python -m studies.gev_fit_table``. For each sample size there is a row for each fitted
shape, and then one for the Gumbel.
"""
'''


def distances(n: int, gumbel: bool, batches: int, seed: int) -> Floats:
    """The statistic and the fitted shape of each simulated sample."""
    rng, rule = np.random.default_rng([seed, n, gumbel]), FitDistance(n, gumbel)
    found = np.empty((batches, 2, BATCH))
    for out in found:
        values = np.sort(rng.gumbel(size=(BATCH, n)))[:, ::-1].copy()
        if not gumbel:
            xi = rng.uniform(*TRUE_SHAPES, size=(BATCH, 1))
            values = np.expm1(xi * values) / xi
        rule.answer_rows(
            Extremes.of(values, n), np.arange(BATCH), np.arange(2), out, np.zeros(BATCH, np.uint32)
        )
    return np.concatenate(found, axis=1)


def rows_for(n: int, batches: int = BATCHES, seed: int = 0) -> Floats:
    distance, xi = distances(n, False, batches, seed)
    nearest = np.abs(xi[:, None] - SHAPES).argmin(axis=1)
    groups = [distance[nearest == knot] for knot in range(len(SHAPES))]
    groups.append(distances(n, True, max(1, batches // 3), seed)[0])
    return np.array([np.quantile(group, 1 - np.array(P_VALUES)) for group in groups])


def main() -> None:
    lines = [HEAD, f"SIZES = {SIZES}", f"SHAPES = {SHAPES}", f"P_VALUES = {P_VALUES}"]
    lines.append("CRITICAL = (")
    for n in SIZES:
        rows = [f"        {tuple(row)}," for row in rows_for(n).round(3).tolist()]
        lines += ["    (", *rows, "    ),"]
    PATH.write_text("\n".join([*lines, ")", ""]), encoding="utf-8")


if __name__ == "__main__":
    main()
