"""Breiman and Stone (1985): Table 1, and the bias, coverage, excess and efficiency of QT."""

from functools import partial

import numpy as np

import tailcore as tc
from papers import breiman
from papers.breiman import FAMILIES, HEAVINESS, LEVEL, RARITIES
from papers.page import Page, panels, table, verdict
from tailcore import study

SIZES = {50: 25, 200: 55}
TAIL_LENGTHS = (
    "2.7 3.2 3.9 4.7 5.8 7.2 9.1",
    "2.7 3.2 3.9 4.8 6.0 7.6 9.7",
    "2.7 3.3 4.0 5.0 6.3 8.1 10.5",
)
MEASURES = ("bias", "upper coverage", "lower coverage", "upper excess", "lower excess")


def _measures(n: int, experiment: study.Experiment) -> list[np.ndarray]:
    p, method = RARITIES / n, tc.QuadraticTail(SIZES[n])
    bounds = [
        experiment.bound(p, method=method, confidence_level=LEVEL, side=side)
        for side in ("upper", "lower")
    ]
    return [
        experiment.estimate(p, method=method).bias.value,
        *(bound.coverage.value for bound in bounds),
        *(bound.excess.value for bound in bounds),
    ]


def _efficiency(n: int, experiment: study.Experiment) -> float:
    return experiment.efficiency(method=tc.QuadraticTail(SIZES[n]), confidence_level=LEVEL).value


def _draw(ax: object, curves: np.ndarray, nominal: float | None) -> None:
    for name, curve, colour, dash in zip(
        FAMILIES, curves, breiman.COLOURS, breiman.DASHES, strict=False
    ):
        ax.plot(HEAVINESS, curve, dash, color=colour, label=name)
    if nominal is not None:
        ax.axhline(nominal, color="0.5", linewidth=0.8)


def _where(cells: np.ndarray) -> str:
    """The distributions with any true cell, given the family and heaviness as the last axes."""
    anywhere = cells.reshape(-1, *cells.shape[-2:]).any(axis=0)
    found = [
        f"{name} at H = {', '.join(f'{h:g}' for h in HEAVINESS[row])}"
        for name, row in zip(FAMILIES, anywhere, strict=True)
        if row.any()
    ]
    return "; ".join(found) or "nowhere"


def _claims(results: np.ndarray, efficiency: np.ndarray) -> list[tuple[str, str, str]]:
    bias, coverage, excess = results[:, 0], results[:, 1:3], results[:, 3]
    high, low = coverage > 95, coverage < 80
    miss = np.abs(coverage - 100 * LEVEL)
    by_size = miss.mean(axis=(1, 2, 3, 4))
    by_rarity = miss.mean(axis=(0, 1, 3, 4))
    return [
        (
            "Bias is generally low",
            f"within 10% in {np.mean(np.abs(bias) <= 10):.0%} of cells; "
            f"from {bias.min():.0f}% to {bias.max():.0f}%",
            verdict(np.mean(np.abs(bias) <= 10) > 0.5),
        ),
        (
            "Coverage passes 95% only on short tails",
            f"upper bound: {_where(high[:, 0])}. Lower bound: {_where(high[:, 1])}",
            verdict(not high[..., HEAVINESS >= 0].any()),
        ),
        (
            "Coverage falls below 80% only on heavy lognormals",
            f"upper bound: {_where(low[:, 0])}. Lower bound: {_where(low[:, 1])}. "
            f"The least is {coverage.min():.0f}%",
            verdict(not low[..., :2, :].any() and not low[..., HEAVINESS <= 0].any()),
        ),
        (
            "Accuracy is only mildly eroded at np = 0.01",
            "mean distance from 90% at np = 1, 0.1, 0.01: "
            + ", ".join(f"{points:.1f}" for points in by_rarity)
            + " points",
            verdict(by_rarity[-1] < 5),
        ),
        (
            "n = 50 is less accurate than n = 200",
            f"mean distance from 90%: {by_size[0]:.1f} and {by_size[1]:.1f} points",
            verdict(by_size[0] > by_size[1]),
        ),
        (
            "The upper bound is often over 50% too large",
            f"in {np.mean(excess > 50):.0%} of cells",
            verdict(np.mean(excess > 50) > 0.25),
        ),
        (
            "Efficiency is always at least 100%",
            f"from {efficiency.min():.0f}% to {efficiency.max():.0f}%",
            verdict(efficiency.min() >= 100),
        ),
        (
            "Efficiency is often above 150%, most of all on long tails",
            f"in {np.mean(efficiency > 150):.0%} of cells: {_where(efficiency > 150)}",
            verdict(np.mean(efficiency > 150) > 0.25 and (np.diff(efficiency) > 0).all()),
        ),
    ]


def reproduce(page: Page, effort: float) -> None:
    rows = [
        [name, *breiman.compared([study.tail_length_ratio(family(h)) for h in HEAVINESS], printed)]
        for (name, family), printed in zip(FAMILIES.items(), TAIL_LENGTHS, strict=True)
    ]
    page.fill("1985 table", table(["H(0.1)", *(f"{h:g}" for h in HEAVINESS)], rows))

    trials = round(40_000 * effort)
    results, efficiency = (
        np.array([breiman.on_each(partial(measure, n), n, trials=trials) for n in SIZES])
        for measure in (_measures, _efficiency)
    )
    for n, result in zip(SIZES, results, strict=True):
        figure, axes = panels(len(MEASURES), len(RARITIES), sharey="row")
        for (row, column), ax in np.ndenumerate(axes):
            _draw(ax, result[row, column], (0, 90, 90, None, None)[row])
            axes[row, 0].set_ylabel(f"{MEASURES[row]}, %")
            axes[0, column].set_title(f"n = {n}, np = {RARITIES[column]:g}", fontsize=10)
        page.picture(f"1985-n{n}", figure)
    figure, axes = panels(1, len(SIZES), sharey=True)
    for ax, n, curves in zip(axes[0], SIZES, efficiency, strict=True):
        _draw(ax, curves, 100)
        ax.set_title(f"n = {n}", fontsize=10)
    axes[0, 0].set_ylabel("efficiency, %")
    page.picture("1985-efficiency", figure)
    page.fill("1985 claims", table(["claim", "here", "holds"], _claims(results, efficiency)))
