"""The design that the two Breiman papers share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from papers.page import as_printed, beside
from tailcore import study

FAMILIES = {
    "Weibull": study.weibull,
    "generalised gamma": study.generalized_gamma,
    "lognormal": study.lognormal,
}
HEAVINESS = np.array([-0.2, -0.1, 0.0, 0.1, 0.2, 0.3, 0.4])
EXPONENTIAL = (0, 2)  # its family and heaviness
RARITIES = np.array([1.0, 0.1, 0.01])  # n p
LEVEL = 0.9
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000")
DASHES = ("-", "--", ":", "-.")


def on_each(measure: Callable[[study.Experiment], Any], n: int, **options: Any) -> np.ndarray:
    """The measure in percent, with the family and the heaviness as its last two axes."""
    found = [
        [measure(study.Experiment(family(heaviness), n, **options)) for heaviness in HEAVINESS]
        for family in FAMILIES.values()
    ]
    return 100 * np.moveaxis(np.array(found), (0, 1), (-2, -1))


def compared(ours: Sequence[float], published: str) -> list[str]:
    """A row of an exact table, in which any difference in the printed digits counts."""
    pairs = [(as_printed(x, y), y) for x, y in zip(ours, published.split(), strict=True)]
    return [beside(x, y, x != y) for x, y in pairs]


def named(family: int, heaviness: int) -> str:
    return f"{list(FAMILIES)[family]}, H = {HEAVINESS[heaviness]:g}"
