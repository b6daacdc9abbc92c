"""What the user asked for, and the checks of it that need no data."""

from __future__ import annotations

import os
import sys
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

import tailcore as tc

TABLE_FORMATS = (".csv", ".tsv", ".nc")
_FLOOD_SETTINGS = ("regional_skew", "regional_mse", "low_outlier_threshold")
_NOT_COMPARED = (
    "exceedance", "predict", "sample_size", "pool", "compare", "block", "covariate",
    "scale_covariate", "decluster", "keep", "plot", "report", "perception",
    "layer",
)  # fmt: skip
_NOT_MONITORED = (
    "exceedance", "size", "estimator", "sample_size", "pool", "compare", "block", "covariate",
    "scale_covariate", "decluster", "keep", "baseline", "censors", "perception",
    "layer",
)  # fmt: skip


@dataclass(frozen=True)
class Options:
    """The options, under their own names. `reading` holds the keywords for the reader."""

    file: str
    reading: dict[str, Any]
    command: list[str]
    p: list[float]
    return_period: list[float]
    unit: str | None
    exceedance: list[float]
    layer: list[list[float]]
    truncated: str | float | None
    rate: float | None
    shortfall: bool
    predict: bool
    tail: Literal["upper", "lower"]
    confidence_level: float
    support: tuple[float | None, float | None] | None
    method: str
    size: int | None
    estimator: str | None
    regional_skew: float | None
    regional_mse: float | None
    low_outlier_threshold: float | None
    perception: list[tuple[tuple[int, int], float]]
    sample_size: int | None
    prior: tc.Prior | None
    pool: bool
    compare: bool
    block: Any
    start_month: int | None
    min_coverage: float | None
    covariate: list[str]
    scale_covariate: list[str]
    at: list[tuple[str, float]]
    decluster: bool
    threshold: float | None
    run_length: float | np.timedelta64 | None
    thin: int
    keep: int | None
    baseline: str | None
    fail_above: float | None
    fail_below: float | None
    monitor: bool
    state: str | None
    window: int | None
    follow: Literal["auto", "scale", "none"] | None
    json: bool
    output: str | None
    plot: str | None
    report: str | None

    @property
    def by(self) -> str | None:
        """The columns that the user names for the groups."""
        return ", ".join(self.reading.get("by", ())) or None

    @property
    def censors(self) -> bool:
        """Whether the user marks some values as censored."""
        return self.reading.get("censored") not in (None, "none")

    @property
    def covariates(self) -> list[str]:
        """Every covariate, once."""
        return list(dict.fromkeys([*self.covariate, *self.scale_covariate]))

    @property
    def deductible_column(self) -> list[str]:
        """The column that --truncated names, if it names one."""
        return [self.truncated] if isinstance(self.truncated, str) else []

    @property
    def probabilities(self) -> list[float]:
        """For --monitor, the probability of an alarm for each -p or --return-period."""
        return self.p or [1 / (period * (self.rate or 1.0)) for period in self.return_period]

    def new_monitor(self) -> tc.Monitor:
        """Return the monitor that was asked for."""
        p: list[Any] = self.probabilities
        return tc.Monitor(
            [*p, *map(tc.Shortfall, p)] if self.shortfall else p,
            window=self.window,
            tail=self.tail,
            support=self.support,
            follow=self.follow or "auto",
            prior=self.prior,
        )

    def method_object(self, name: str | None = None, size: int | None = None) -> tc.Method:
        """Return the method that was asked for, or another by its name and size."""
        if name is not None:
            return tc.methods()[name].make(size)
        method: Any = tc.methods()[self.method].make(self.size, pooled=self.pool)
        names = ("estimator", *_FLOOD_SETTINGS)
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        chosen: tc.Method = replace(method, **given) if given else method
        return chosen


def _names(ability: str) -> str:
    return ", ".join(name for name, info in tc.methods().items() if getattr(info, ability))


def _target_problem(options: Options) -> str | None:
    for p in options.p:
        if 0.5 < p < 1:
            return f"-p is the chance of lying beyond the answer: did you mean {1 - p:.12g}?"
        if p > 1:
            return f"-p {p:g} is not a probability: for a period, give --return-period {p:g}"
        if not 1e-100 <= p <= 0.5:
            return f"-p {p:g} is out of range: give a probability from 1e-100 to 0.5, such as 0.001"
    rate_is_known = options.rate is not None or not (options.unit or options.block)
    shortest = 1 / (options.rate or 1.0) if rate_is_known else 0.0
    if any(period <= shortest for period in options.return_period):
        return f"--return-period must be longer than the time between values, {shortest:g}"
    return None


def _method_problem(options: Options) -> str | None:
    info = tc.methods()[options.method]
    needs = [
        (options.size, "--size", "sized"),
        (options.pool, "--pool", "poolable"),
        (options.shortfall, "--shortfall", "answers_means"),
        (options.predict, "--predict", "predicts"),
        (options.support, "--support", "takes_support"),
        (options.prior, "a prior", "takes_prior"),
        (options.censors, "--censored", "takes_censored"),
    ]
    if options.prior and options.prior.tail not in (None, options.tail):
        return (
            f"the prior describes the {options.prior.tail} tail: give --tail {options.prior.tail}"
        )
    if options.prior and (options.pool or options.covariates):
        return "a prior cannot go with --pool, which learns its own, or with --covariate"
    for given, option, ability in needs:
        if given and not getattr(info, ability):
            return f"{option} needs a --method that takes it: {_names(ability)}"
    if (options.estimator or options.covariates) and not hasattr(info.make(), "estimator"):
        return "--estimator and --covariate need --method gev or gumbel"
    for name in (*_FLOOD_SETTINGS, "perception"):
        if getattr(options, name) not in (None, []) and options.method != "lp3":
            return f"--{name.replace('_', '-')} needs --method lp3"
    if (options.regional_skew is None) != (options.regional_mse is None):
        return "--regional-skew and --regional-mse go together: the regional study gives both"
    if options.tail == "lower" and options.perception:
        return "--perception's thresholds are for floods, so not --tail lower"
    if options.perception and (
        options.block or options.decluster or options.sample_size or options.thin > 1
    ):
        return "--perception needs a peak a row, so not --block, --decluster, --sample-size, --thin"
    try:
        tc.FloodRecord({}, thresholds=dict(options.perception))
    except ValueError:
        return "--perception needs years in order and a flow of 0 or more, as 1880-1929=120000"
    try:
        options.method_object()
    except ValueError as error:
        return f"--method {options.method} cannot take these options: {error}"
    return None


def _money_problem(options: Options) -> str | None:
    flag = "--layer" if options.layer else "--truncated"
    if not options.layer and options.truncated is None:
        return None
    if any(limit <= 0 for _, limit in options.layer):
        return "--layer takes the attachment and then the limit, which is the most that it pays"
    if options.decluster or options.block or options.covariates or options.pool or options.compare:
        return f"{flag} cannot go with --decluster, --block, --covariate, --pool or --compare"
    if not isinstance(tc.methods()[options.method].make(), tc.Adaptive):
        return f"{flag} needs --method auto or adaptive"
    if options.truncated is not None and options.unit and not options.rate:
        return "the dates leave out the losses that --truncated hid, so give --rate for them all"
    others = {"--baseline": options.baseline, "--monitor": options.monitor}
    others |= {f"--{name}": options.reading.get(name) for name in ("bounds", "counts")}
    given = [name for name, value in others.items() if value not in (None, False, "none")]
    if given and options.truncated is not None:
        return f"--truncated cannot go with {given[0]}"
    return None


def _baseline_problem(options: Options) -> str | None:
    limits = [limit for limit in (options.fail_above, options.fail_below) if limit is not None]
    if options.baseline is None:
        return "--fail-above and --fail-below need --baseline" if limits else None
    if min(limits, default=1) <= 0:
        return "--fail-above and --fail-below take a ratio, such as 1.1 for 10% more"
    if options.fail_above is not None and options.fail_above < (options.fail_below or 0):
        return "--fail-below must be less than --fail-above"
    if options.baseline == options.file == "-":
        return "only one of FILE and --baseline can be standard input"
    if options.output and options.output.lower().endswith(".nc"):
        return "with --baseline, --output writes .csv or .tsv"
    given = [name for name in _NOT_COMPARED if getattr(options, name)] + ["thin"] * (
        options.thin > 1
    )
    return f"--baseline cannot go with --{given[0].replace('_', '-')}" if given else None


def _monitor_problem(options: Options) -> str | None:
    if not options.monitor:
        given = options.state or options.window or options.follow
        return "--state, --window and --follow go with --monitor" if given else None
    flags = [
        name.replace("censors", "censored") for name in _NOT_MONITORED if getattr(options, name)
    ]
    flags += ["thin"] * (options.thin > 1) + ["method"] * (options.method != "auto")
    flags += [name for name in ("bounds", "counts") if options.reading.get(name, "none") != "none"]
    if flags:
        return f"--monitor cannot go with --{flags[0].replace('_', '-')}"
    if options.unit and not options.rate:
        return f"--monitor counts values, so give --rate: how many come in one {options.unit}"
    if options.file == "-" and (options.output or options.plot or options.report):
        return (
            "--monitor does not keep a pipe's values: for --output, --plot or --report, name a file"
        )
    if options.output and options.output.lower().endswith(".nc"):
        return "with --monitor, --output writes .csv or .tsv"
    try:
        options.new_monitor()
    except ValueError as error:
        return f"--monitor cannot take these options: {error}"
    return None


def _is_the_input(path: str, options: Options) -> bool:
    inputs = [each for each in (options.file, options.baseline) if each and os.path.exists(each)]
    return os.path.exists(path) and any(os.path.samefile(path, each) for each in inputs)


def problem_with(options: Options) -> str | None:
    """Return why these options cannot go together, if they cannot."""
    levels = options.p or options.return_period
    reshapes = options.decluster or options.block
    censors = options.censors or options.reading.get("bounds")
    outputs = [
        path for path in (options.output, options.plot, options.report, options.state) if path
    ]
    rules = [
        (
            not (levels or options.exceedance or options.layer),
            "say what to estimate: -p 0.001, --return-period 100 or --exceedance VALUE",
        ),
        (options.p and options.return_period, "give -p or --return-period, not both"),
        (
            (options.shortfall or options.predict) and not levels,
            "--shortfall and --predict need -p or --return-period",
        ),
        (options.shortfall and options.predict, "--predict gives a level, so not --shortfall"),
        (options.rate is not None and options.rate <= 0, "--rate must be positive"),
        (
            not 0 < options.confidence_level < 1,
            "--confidence-level must lie between 0 and 1: 0.95 for 95%",
        ),
        (options.pool and not options.by, "--pool needs --by to name the groups"),
        (
            not options.decluster and (options.threshold, options.run_length) != (None, None),
            "--threshold and --run-length go with --decluster",
        ),
        (
            not options.block and (options.start_month, options.min_coverage) != (None, None),
            "--start-month and --min-coverage go with --block",
        ),
        (options.block and options.decluster, "give --block or --decluster, not both"),
        (
            options.rate and isinstance(options.block, str),
            "calendar blocks set their own rate, so leave out --rate",
        ),
        (
            options.sample_size and (reshapes or options.by or options.covariates),
            "--sample-size describes one sample of extremes, so not --decluster, --block, "
            "--covariate or --by",
        ),
        (
            options.thin > 1 and (reshapes or options.sample_size),
            "--thin needs the whole series, so not --decluster, --block or --sample-size",
        ),
        (
            censors and (reshapes or options.covariates or options.pool),
            "censored values cannot go with --decluster, --block, --covariate or --pool",
        ),
        (
            options.covariates
            and (options.pool or options.compare or options.decluster or options.support),
            "--covariate cannot go with --pool, --compare, --decluster or --support",
        ),
        (
            options.covariates and options.estimator not in (None, "ml"),
            "--covariate fits by maximum likelihood, so leave out --estimator",
        ),
        (
            options.block and set(options.covariates) - {"year"},
            "with --block the only covariate is year: for others, give a table of maxima",
        ),
        (
            {name for name, _ in options.at} - set(options.covariates),
            "--at gives a value to a --covariate, as in --covariate year --at year=2050",
        ),
        (
            options.output and not options.output.lower().endswith(TABLE_FORMATS),
            f"--output writes a file whose name ends in {', '.join(TABLE_FORMATS)}",
        ),
        (
            any(_is_the_input(path, options) for path in outputs),
            "that would overwrite FILE: give the output another name",
        ),
        (
            len(set(outputs)) < len(outputs),
            "--output, --plot, --report and --state need different names",
        ),
        (
            options.file == "-" and sys.stdin.isatty(),
            "- reads standard input: pipe the data in, or name a file",
        ),
    ]
    broken = next((message for is_broken, message in rules if is_broken), None)
    return (
        broken
        or _money_problem(options)
        or _baseline_problem(options)
        or _target_problem(options)
        or _monitor_problem(options)
        or _method_problem(options)
    )
