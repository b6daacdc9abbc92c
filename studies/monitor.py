"""The monitor beside libspot, a conformal tracker and GARCH, on levels for the next value.

    python studies/monitor.py [real] [panels] [independent] [markets] [incident]

It needs `pip install libspot arch`, and the series of monitor_series.py. Levels are scored from
value 2,500 on. Loss is the pinball loss over a baseline's, as a geometric mean over the series.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import monitor_series as data
import numpy as np
import pandas as pd
from monitor_series import SCORED_FROM, P
from scipy import stats

import tailcore as tc

GARCH_WINDOW, GARCH_REFIT, GARCH_TAIL = 1000, 250, 100  # sizes as in McNeil and Frey (2000)


def monitor(x: Any, follow: Any = "auto") -> Any:
    return tc.Monitor(P, follow=follow).update(x)


def spot(x: Any) -> Any:
    """Anomalies are kept, since without them it raises far more alarms than it promises."""
    import libspot

    levels = np.full((len(P), len(x)), np.nan)
    for row, p in zip(levels, P, strict=True):
        detector = libspot.Spot(p, discard_anomalies=False, level=0.98, max_excess=200)
        detector.fit(x[: data.BASELINE_WINDOW].tolist())
        for t in range(data.BASELINE_WINDOW, len(x)):
            row[t] = detector.anomaly_threshold
            detector.step(x[t])
    return pd.DataFrame(levels.T).ffill().to_numpy().T


def tracker(x: Any) -> Any:
    """Quantile tracking (Angelopoulos, Candes and Tibshirani 2023) on the change from the last
    value, with a step of a tenth of the range of the last 100 changes."""
    changes = pd.Series(np.diff(x))
    steps = 0.1 * (changes.rolling(100, 1).max() - changes.rolling(100, 1).min())
    levels = np.full((len(P), len(x)), np.nan)
    for row, p in zip(levels, P, strict=True):
        margin, margins = 0.0, []
        for change, step in zip(changes.tolist(), steps.tolist(), strict=True):
            margins.append(margin)
            margin += step * ((change > margin) - p)
        row[1:] = x[:-1] + margins
    return levels


def garch(x: Any) -> Any:
    """GARCH(1, 1) by `arch`, and a generalised Pareto tail on its residuals by SciPy."""
    from arch import arch_model

    levels = np.full((len(P), len(x)), np.nan)
    for start in range(SCORED_FROM, len(x), GARCH_REFIT):
        past = x[start - GARCH_WINDOW : start]
        unit = past.std()
        with warnings.catch_warnings(action="ignore"):
            fit = arch_model(past / unit).fit(disp="off", show_warning=False)
        mean, constant, alpha, beta = fit.params
        top = np.sort(fit.std_resid)[-GARCH_TAIL - 1 :]
        xi, _, scale = stats.genpareto.fit(top[1:] - top[0], floc=0)
        shares = np.multiply(P, GARCH_WINDOW / GARCH_TAIL)
        residuals = top[0] + stats.genpareto.isf(shares, xi, scale=scale)
        variance = fit.conditional_volatility[-1] ** 2
        for t in range(start, min(start + GARCH_REFIT, len(x))):
            variance = constant + alpha * (x[t - 1] / unit - mean) ** 2 + beta * variance
            levels[:, t] = unit * (mean + np.sqrt(variance) * residuals)
    return levels


def print_head(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n|{' --- |' * len(names)}")


def print_scores(name: str, found: Any) -> None:
    """Each cell has p = 0.01, then p = 0.001."""
    loss, rate = found[:, 0], found[:, 1]
    cells = [
        map("{:.0%}".format, np.mean((rate >= 1 / 1.5) & (rate <= 1.5), axis=0)),
        map("{:.2f}".format, rate.max(axis=0)),
        map("{:.2f}".format, stats.gmean(loss)),
        map("{:.2f}".format, loss.max(axis=0)),
    ]
    print(f"| {name} | {' | '.join(map(', '.join, cells))} |")


def real() -> None:
    halves = {"held out": data.real(data.HELD_OUT), "tuned on": data.real(data.TUNING)}
    every = [each for half in halves.values() for each in half]
    print_head("levels", "within 1.5x of the promise", "most alarms", "loss", "worst loss")
    for name, half in {**halves, "all": every}.items():
        print_scores(f"`Monitor`, {len(half)} series, {name}", data.scores(half, monitor))
    print_scores("`Monitor`, lower tails", data.scores(data.lower_tails(every), monitor))
    rivals: dict[str, Callable[[Any], Any]] = {
        "the rolling quantile": data.rolling_quantile,
        "libspot": spot,
        "the conformal tracker": tracker,
    }
    for name, levels_of in rivals.items():
        print_scores(f"{name}, all", data.scores(every, levels_of))


def panels() -> None:
    print_head("unseen members of", "within 1.5x of the promise", "most alarms", "loss", "worst")
    for panel in data.PANELS:
        members = data.members(panel, tuning=False)
        print_scores(f"{panel} ({len(members)})", data.scores(members, monitor))


def independent() -> None:
    found = np.mean(
        [data.scores(data.independent(seed), monitor) for seed in range(10, 20)], axis=0
    )
    print_head("law", "alarms over the promise", "loss over the true quantile's")
    for name, (loss, rate) in zip(data.LAWS, found, strict=True):
        print(f"| {name} | {rate[0]:.2f}, {rate[1]:.2f} | {loss[0]:.2f}, {loss[1]:.2f} |")


def markets() -> None:
    print_head("series", "follow", "loss over GARCH's", "Kupiec passed", "by GARCH")
    sets = {"markets": data.real(data.MARKETS), "stocks": data.members("us_stocks", tuning=False)}
    for name, series in sets.items():
        rivals = [_backtest(each.x, garch(each.x)) for each in series]
        for follow in ("scale", "auto"):
            ours = [_backtest(each.x, monitor(each.x, follow)) for each in series]
            loss = stats.gmean([a.loss / b.loss for a, b in zip(ours, rivals, strict=True)])
            passed = [sum(np.sum(r.rate_p_value > 0.05) for r in side) for side in (ours, rivals)]
            print(
                f"| {len(series)} {name} | {follow} | {loss[0]:.3f}, {loss[1]:.3f} | "
                f"{passed[0]} of {2 * len(series)} | {passed[1]} |"
            )


def _backtest(x: Any, levels: Any) -> tc.Backtest:
    return tc.backtest(x[SCORED_FROM:], levels[:, SCORED_FROM:], P)


def incident() -> None:
    """Five values at 100 times the level, after 5,000 others, in each of 1,000 streams.

    The same streams are also run without the incident, since a level moves by itself too.
    """
    ratio_is = "level 500 values later, over that before"
    print_head("law", "incident", f"{ratio_is}: median", "over 1.5", "worst")
    for name, law in data.LAWS.items():
        for happens in (False, True):
            x, watch = law.rvs((5505, 1000), random_state=0), tc.Monitor(P[-1])
            watch.update(x[:5000])
            before = watch.level
            if happens:
                x[5000:5005] = 100 * before
            watch.update(x[5000:])
            ratio = watch.level / before
            print(
                f"| {name} | {'yes' if happens else 'no'} | {np.median(ratio):.2f} "
                f"| {np.mean(ratio > 1.5):.1%} | {max(ratio):.2f} |"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, panels, independent, markets, incident)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
