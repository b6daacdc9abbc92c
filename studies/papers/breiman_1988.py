"""Breiman, Stone and Kooperberg (1988): Table 1, Figures 1 to 6, and the claims made of them."""

from functools import partial
from itertools import product

import numpy as np

import tailcore as tc
from papers import breiman
from papers.breiman import FAMILIES, HEAVINESS, LEVEL, RARITIES
from papers.page import Page, panels, table, verdict
from tailcore import study

SAMPLE_SIZES = (50, 500)
METHODS = ("ET", "QT", "ETP", "QTP")
MEASURES = ("coverage", "excess", "bias")
FLOORS = np.array([88.0, 85.0, 82.0])  # the least coverage that the paper accepts, by n p
PAPERS_BEST = (("QT", "QTP"), ("ETP", "ETP"))  # alone, then pooled; by n
QUANTILES = {
    0.2: (
        "1.6 1.9 2.3 2.8 3.4 4.2 5.0",
        "1.3 1.5 1.8 2.1 2.5 3.0 3.5",
        "1.1 1.3 1.5 1.7 2.0 2.3 2.7",
    ),
    0.02: (
        "2.5 3.8 5.6 8.4 12.5 18.7 27.8",
        "1.7 2.5 3.7 5.4 7.8 11.4 16.6",
        "1.3 1.8 2.6 3.8 5.4 7.8 11.2",
    ),
    0.002: (
        "3.3 5.4 9.0 14.9 24.6 40.8 67.6",
        "2.1 3.4 5.7 9.4 15.4 25.4 41.9",
        "1.4 2.4 3.9 6.5 10.7 17.8 29.5",
    ),
    0.0002: (
        "3.9 6.9 12.3 21.9 39.0 69.5 123.9",
        "2.4 4.3 7.8 14.1 25.4 45.8 82.7",
        "1.5 2.9 5.3 9.9 18.5 34.5 64.1",
    ),
    0.00002: (
        "4.4 8.3 15.6 29.4 55.3 104.2 196.1",
        "2.7 5.2 10.0 19.5 37.8 73.4 142.4",
        "1.7 3.4 7.0 14.4 29.5 60.8 124.9",
    ),
}


def _measures(n: int, methods: list[tc.Method], experiment: study.Experiment) -> list[object]:
    found = []
    for method in methods:
        bound = experiment.bound(RARITIES / n, method=method, confidence_level=LEVEL)
        bias = experiment.estimate(RARITIES / n, method=method).bias
        found.append([bound.coverage.value, bound.excess.value, bias.value])
    return found


def _simulate(effort: float) -> np.ndarray:
    """Its axes: alone or pooled, n, method, measure, n p, family, heaviness.

    The default sizes at these n are the paper's.
    """
    bases = [tc.ExponentialTail(), tc.QuadraticTail()]
    alone = bases + [tc.PowerTransformed(base) for base in bases]
    pooled = [tc.PowerTransformed(base, pooled=True) for base in bases]
    results = np.empty((2, 2, 4, 3, 3, 3, 7))
    for index, n in enumerate(SAMPLE_SIZES):
        results[:, index] = breiman.on_each(
            partial(_measures, n, alone), n, trials=round(20_000 * effort)
        )
        results[1, index, 2:] = breiman.on_each(
            partial(_measures, n, pooled), n, trials=round(1000 * effort), samples=10
        )
    return results


def _figure(results: np.ndarray) -> object:
    """Its axes: n, method, measure, family, heaviness. As in the paper, two families are shown."""
    figure, axes = panels(3, 4, sharey="row")
    for column, (size, family) in enumerate(product(range(2), (0, 2))):
        title = f"{list(FAMILIES)[family]}, n = {SAMPLE_SIZES[size]}"
        axes[0, column].set_title(title, fontsize=10)
        for row, ax in enumerate(axes[:, column]):
            for method, name in enumerate(METHODS):
                style = {"color": breiman.COLOURS[method], "linestyle": breiman.DASHES[method]}
                ax.plot(HEAVINESS, results[size, method, row, family], label=name, **style)
            axes[row, 0].set_ylabel(f"{MEASURES[row]}, %")
        axes[0, column].axhline(90, color="0.5", linewidth=0.8)
        axes[2, column].axhline(0, color="0.5", linewidth=0.8)
    axes[1, 0].set_yscale("log")
    axes[1, 0].yaxis.set_major_formatter("{x:g}")
    axes[2, 0].set_yscale("symlog", linthresh=10)
    axes[2, 0].yaxis.set_major_formatter("{x:g}")
    return figure


def _ranking(results: np.ndarray) -> str:
    rows = []
    for pooled, size, rarity in product(range(2), range(2), range(3)):
        cell = results[pooled, size, :, :, rarity]
        worst = cell[:, 0].min(axis=(1, 2))
        excess = cell[:, 1][..., HEAVINESS == 0].mean(axis=(1, 2))
        shortfall = np.maximum(FLOORS[rarity] - worst.round(), 0)
        best, theirs = METHODS[np.lexsort((excess, shortfall))[0]], PAPERS_BEST[pooled][size]
        rows.append(
            [
                (1, 10)[pooled],
                SAMPLE_SIZES[size],
                f"{RARITIES[rarity]:g}",
                f"{FLOORS[rarity]:.0f}",
                *(f"{least:.0f} / {mean:.0f}" for least, mean in zip(worst, excess, strict=True)),
                f"{best} ({theirs})" if best == theirs else f"**{best}** ({theirs})",
            ]
        )
    return table(["samples", "n", "np", "floor", *METHODS, "best"], rows)


def _size_claims(effort: float) -> list[tuple[str, str, str]]:
    claims, trials = [], round(20_000 * effort)
    for n, chosen in zip(SAMPLE_SIZES, (30, 45), strict=True):
        heavy = study.Experiment(study.lognormal(0.4), n, trials=trials)
        coverage = {
            m: 100
            * np.mean(
                heavy.bound(
                    RARITIES / n, method=tc.QuadraticTail(m), confidence_level=LEVEL
                ).coverage.value
            )
            for m in range(5, min(n, 150), 5)
        }
        best = max(coverage, key=coverage.get)
        claims.append(
            (
                f"QT's m = {chosen} covers heavy tails about as well as any, at n = {n}",
                f"{coverage[chosen]:.1f}% on the heaviest lognormal, averaged over np; "
                f"the best is {coverage[best]:.1f}%, at m = {best}",
                verdict(coverage[best] - coverage[chosen] < 1.5),
            )
        )
    sizes = [tc.ExponentialTail(m) for m in (2, 3, 4)]
    two, three, four = sorted(
        study.select_size(sizes, 500, trials=trials // 4), key=lambda one: one.method.m
    )
    claims.append(
        (
            "ET covers too seldom from m = 4, and is far too wide at m = 2",
            "at n = 500, the margin over the floor / the excess at m = 2, 3, 4: "
            + ", ".join(
                f"{100 * x.margin:+.0f} / {100 * x.excess:.0f}" for x in (two, three, four)
            ),
            verdict(four.margin < 0 and two.excess > 2 * three.excess),
        )
    )
    return claims


def _claims(results: np.ndarray) -> list[tuple[str, str, str]]:
    coverage, excess = results[:, :, :, 0], results[:, :, :, 1]
    powered, plain = coverage[:, :, 2:], coverage[0, :, :2]
    exact = np.r_[powered[..., 0, :].ravel(), plain[(..., *breiman.EXPONENTIAL)].ravel()]
    spread = np.ptp(powered, axis=-1).max()
    weibull, gamma, lognormal = np.moveaxis(coverage, -2, 0)
    outside = np.maximum(
        gamma - np.maximum(weibull, lognormal), np.minimum(weibull, lognormal) - gamma
    )
    margin = (powered - FLOORS[:, None, None]).min()
    widest = (excess[:, :, 0] > excess[:, :, 1:].min(axis=2)).mean()
    return [
        (
            "Coverage is nominal on the exponential, and for ETP and QTP on any Weibull",
            f"from {exact.min():.1f}% to {exact.max():.1f}%",
            verdict(np.abs(exact - 90).max() < 1.5),
        ),
        (
            "The coverage of ETP and QTP does not depend on heaviness",
            f"it varies by at most {spread:.2f} points",
            verdict(spread < 0.1),
        ),
        (
            "That of ET and QT does",
            f"it varies by up to {np.ptp(plain, axis=-1).max():.0f} points",
            verdict(np.ptp(plain, axis=-1).max() > 2),
        ),
        (
            "The generalised gamma lies between the other two families",
            f"its coverage is outside theirs by at most {max(0, outside.max()):.1f} points",
            verdict(outside.max() < 1),
        ),
        (
            "The sizes of ETP and QTP come close to the floors",
            f"the least margin is {margin:+.1f} points",
            verdict(margin > -2),
        ),
        (
            "ET is never the best",
            f"another method is tighter in {widest:.0%} of cells",
            verdict(widest > 0.9),
        ),
    ]


def reproduce(page: Page, effort: float) -> None:
    rows = []
    for index, (name, family) in enumerate(FAMILIES.items()):
        for p, printed in QUANTILES.items():
            ours = [study.true_value(family(h), p) for h in HEAVINESS]
            rows.append(
                [name, np.format_float_positional(p), *breiman.compared(ours, printed[index])]
            )
    page.fill("1988 table", table(["family", "p", *(f"H = {h:g}" for h in HEAVINESS)], rows))

    results = _simulate(effort)
    for number, (pooled, rarity) in enumerate(product(range(2), range(3)), start=1):
        page.picture(f"1988-figure{number}", _figure(results[pooled, :, :, :, rarity]))
    page.fill("1988 ranking", _ranking(results))
    claims = _claims(results) + _size_claims(effort)
    page.fill("1988 claims", table(["claim", "here", "holds"], claims))
