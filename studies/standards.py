"""Measures Bulletin 17C and the tolerance bounds: ``python -m studies.standards STUDY``.

The figures are those of docs/bulletin-17c.md and docs/tolerance.md. Nothing in these methods is
tuned. A sample with no answer counts as a miss.
"""

import argparse
from typing import Any

import numpy as np
from scipy import stats

import tailcore as tc

LEVEL = 0.9


def show(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def percent(flags: Any) -> str:
    return f"{100 * np.mean(flags):.0f}%"


def judged(x: Any, p: float, truth: float, **options: Any) -> str:
    """How often the interval held, the upper end alone, its width over the truth, and warnings."""
    fit = tc.fit(x, **options)
    low, high = fit.interval(p, confidence_level=LEVEL)
    held, width = (low <= truth) & (truth <= high), np.nanmedian(high - low) / truth
    safe = high >= truth if fit.tail == "upper" else low <= truth
    return f"{percent(held)} ({percent(safe)}) | {width:.2f} | {percent(fit.status != 'ok')}"


def log_pearson(skew: float, sd: float = 0.25) -> Any:
    return lambda u: 10 ** stats.pearson3.isf(u, skew, 3, sd)


def gev(xi: float) -> Any:
    return lambda u: np.maximum(0, stats.genextreme.isf(u, -xi, 1000, 400))


def floods(trials: int) -> None:
    """The 100-year flood, by log-Pearson III and by the GEV on the same records."""
    rivers = {f"log-Pearson III, skew {skew:g}": log_pearson(skew) for skew in (-0.5, 0, 0.5)}
    rivers |= {f"GEV, xi = {xi:g}": gev(xi) for xi in (-0.1, 0.1, 0.3)}
    show("river", "years", *(f"{m}: held | width | warned" for m in ("lp3", "gev")))
    for seed, (name, level) in enumerate(rivers.items()):
        for n in (25, 100):
            x = level(np.random.default_rng([seed, n]).uniform(size=(n, trials)))
            show(name, n, *(judged(x, 0.01, level(0.01), method=m) for m in ("lp3", "gev")))


def information(trials: int) -> None:
    """What a regional skew and a century of history add to 25 gauged years. And low flows."""
    level, random = log_pearson(0.2), np.random.default_rng(1)
    gauged, past = np.split(level(random.uniform(size=(125, trials))), [25])
    show("record", "held | width | warned")
    show("25 gauged years", judged(gauged, 0.01, level(0.01), method="lp3"))
    for error in (0, 0.3, -0.3):
        found = judged(gauged, 0.01, level(0.01), method=tc.LogPearson(0.2 + error, 0.09))
        show(f"a regional skew with standard error 0.3, off by {error:g}", found)
    limit = level(0.02)
    records = [
        stats.CensoredData(np.r_[now, then[then >= limit]], left=[limit] * np.sum(then < limit))
        for now, then in zip(gauged.T, past.T, strict=True)
    ]
    found = judged(records, 0.01, level(0.01), method="lp3")
    show("100 earlier years, above the 50-year flood or not", found)
    for n, dry in ((25, 0.0), (100, 0.0), (25, 0.05), (100, 0.05)):
        level = log_pearson(-0.5)
        x = level(random.uniform(size=(n, trials))) * (random.uniform(size=(n, trials)) >= dry)
        found = judged(x, 0.1, level(0.9 / (1 - dry)), method="lp3", tail="lower")
        show(f"the 10-year low flow from {n} years, {dry:.0%} dry", found)


def tolerance(trials: int) -> None:
    """The A-basis: how often it held, its median as a share of the truth, and the warnings."""
    flawed = stats.norm(70, 8)
    materials = {
        "normal": stats.norm(100, 8),
        "lognormal": stats.lognorm(0.08, scale=100),
        "Weibull": stats.weibull_min(15, scale=103),
        "normal, 2% flawed": stats.norm(100, 6),
    }
    methods = ("normal", "lognormal", "weibull", "hanson-koopmans")
    show("strength", "n", *methods)
    for seed, (name, model) in enumerate(materials.items()):
        share = 0.02 * ("flawed" in name)
        grid = np.linspace(40, 120, 80_001)
        truth = np.interp(0.01, (1 - share) * model.cdf(grid) + share * flawed.cdf(grid), grid)
        for n in (18, 100):
            random = np.random.default_rng([seed, n])
            x, bad = (each.rvs((n, trials), random_state=random) for each in (model, flawed))
            x = np.where(random.uniform(size=x.shape) < share, bad, x)
            cells = []
            for method in methods:
                fit = tc.fit(x, method=method, tail="lower", support=(0, None))
                bound = fit.bound(0.01)
                doubted = fit.status != "ok"
                if method == "hanson-koopmans":
                    doubted |= fit.fit_p_value < 0.01
                size = np.nanmedian(bound) / truth
                cells.append(f"{percent(bound <= truth)}, {size:.2f}, {percent(doubted)}")
            show(name, n, *cells)


def life(trials: int) -> None:
    """Weibull lives: how often each 95% lower bound held, its size, and the warnings."""
    model, p = stats.weibull_min(2), np.array([0.01, 0.1, 0.5])
    ends: dict[str, tuple[int, Any]] = {
        "at the fifth failure": (20, lambda x, _: np.sort(x)[:, [4]]),
        "when 20% are expected to have failed": (20, lambda *_: model.ppf(0.2)),
        "when half are expected to have failed": (20, lambda *_: model.ppf(0.5)),
        "when 10% are expected to have failed": (100, lambda *_: model.ppf(0.1)),
        "at a random time for each": (30, lambda x, random: random.uniform(0, 1.5, x.shape)),
    }
    show("units", "the test ends", "answered", "B1", "B10", "B50", "warned")
    for seed, (name, (n, end_of)) in enumerate(ends.items()):
        random = np.random.default_rng(seed)
        x = model.rvs((trials, n), random_state=random)
        end = end_of(x, random)
        tests = map(stats.CensoredData.right_censored, np.minimum(x, end), x > end)
        fit = tc.fit(list(tests), method="weibull", tail="lower")
        sizes = fit.bound(p) / model.ppf(p)[:, None]
        answered = ~np.isnan(sizes[0])
        cells = (f"{percent(row <= 1)}, {np.median(row):.2f}" for row in sizes[:, answered])
        show(n, name, percent(answered), *cells, percent(fit.status[answered] != "ok"))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (floods, information, tolerance, life)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--trials", type=int, default=2000)
    arguments = parser.parse_args()
    with tc.held_warnings():
        studies[arguments.study](arguments.trials)
