"""Every method, one row each. The short names, the exports and the command all follow from it."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from tailcore._base.forking import importing
from tailcore._base.types import PublicClass
from tailcore._methods.base import Method


@dataclass(frozen=True)
class MethodInfo(metaclass=PublicClass):
    """One row of `methods`: a short name, and what the method behind it can do.

    Attributes
    ----------
    name, description, reference : str
        The short name, one line on the method, and where it was published.
    sized, poolable : bool
        Whether `make` takes a size, and whether it takes ``pooled=True``.
    answers_means, predicts, takes_support, takes_prior, takes_censored : bool
        Whether it gives a shortfall and an expected maximum, serves `predict`, uses ``support=``
        and ``prior=``, and fits censored data and histograms.

    Examples
    --------
    >>> import tailcore as tc
    >>> tc.methods()["qt"].make(size=40)
    QuadraticTail(m=40)
    >>> [name for name, info in tc.methods().items() if not info.answers_means]
    ['order', 'etp', 'qtp', 'lp3', 'normal', 'lognormal', 'weibull', 'hanson-koopmans']
    """

    name: str
    # "module:Class". It is text so that a method's code is imported only when it is first used.
    _path: str = field(repr=False)
    description: str
    reference: str = ""
    sized: bool = True
    poolable: bool = False
    # For a power transformation: the short name of the tail model that follows it.
    _base: str | None = field(default=None, repr=False)
    # The keywords that make this configuration of a class that has several names.
    _options: tuple[tuple[str, object], ...] = field(default=(), repr=False)

    @property
    def _class_name(self) -> str:
        return self._path.partition(":")[2]

    @property
    def _class(self) -> Any:
        with importing:
            return getattr(
                import_module(f"tailcore.{self._path.partition(':')[0]}"), self._class_name
            )

    def make(self, size: int | None = None, *, pooled: bool = False) -> Method:
        """The method object. `size` is its m or k, and by default is chosen from n."""
        if size is not None and not self.sized:
            raise ValueError(f"size={size!r} means nothing to {self.name!r}: leave it out")
        if pooled and not self.poolable:
            able = [name for name, info in _BY_NAME.items() if info.poolable]
            raise ValueError(f"{self.name!r} cannot pool samples: choose from {able}")
        arguments = [_BY_NAME[self._base].make(size)] if self._base else [size] * self.sized
        options = dict(self._options) | ({"pooled": True} if pooled else {})
        method: Method = self._class(*arguments, **options)
        return method

    @property
    def answers_means(self) -> bool:
        return not self._class._why_no_means

    @property
    def predicts(self) -> bool:
        return bool(self._class._predicts)

    @property
    def takes_support(self) -> bool:
        return self._class._with_support is not Method._with_support

    @property
    def takes_prior(self) -> bool:
        pools = ("pooled", True) in self._options
        return self._class._with_prior is not Method._with_prior and not pools

    @property
    def takes_censored(self) -> bool:
        return self._class._answer_intervals is not Method._answer_intervals


_BREIMAN = "Breiman, Stone and Kooperberg (1988), Confidence bounds for extreme quantiles"
_MULLER_WANG = "Müller and Wang (2017), Fixed-k asymptotic inference about tail properties"
_VERMAAT = (
    "Vermaat, Does and Steerneman, A modified quantile estimator using extreme-value theory with "
    "applications"
)
_POSTERIOR = (
    "docs/default-method.md in tailcore; for the model, Davison and Smith (1990), Models for "
    "exceedances over high thresholds"
)
_COLES = "Coles (2001), An Introduction to Statistical Modeling of Extreme Values"
_HANDBOOK = "Composite Materials Handbook CMH-17, volume 1, chapter 8"
_ROWS = [
    MethodInfo(
        "auto",
        "_methods.adaptive:Adaptive",
        "the recommended method",
        sized=False,
        poolable=True,
        _options=(("tuning", "auto"),),
    ),
    MethodInfo(
        "pooled",
        "_methods.adaptive:Adaptive",
        "the recommended method, with a prior on the shape learned from all the samples of a batch",
        "docs/priors.md in tailcore; for the idea, Efron and Morris (1975), Data analysis using "
        "Stein's estimator and its generalizations",
        sized=False,
        poolable=True,
        _options=(("tuning", "auto"), ("pooled", True)),
    ),
    MethodInfo(
        "adaptive",
        "_methods.adaptive:Adaptive",
        "a generalised Pareto posterior that allows for light to very heavy tails",
        _POSTERIOR,
    ),
    MethodInfo(
        "hybrid",
        "_methods.hybrid:Hybrid",
        "order statistics, then a generalised Pareto posterior that leans on xi below 0.5",
        _POSTERIOR,
    ),
    MethodInfo(
        "order",
        "_methods.order:OrderStatistic",
        "the exact, distribution-free bound, within the sample's reach",
        "the binomial law of order statistics, as in scipy.stats.quantile_test",
        sized=False,
    ),
    MethodInfo("et", "_methods.quadratic:ExponentialTail", "an exponential tail", _BREIMAN),
    MethodInfo("qt", "_methods.quadratic:QuadraticTail", "a quadratic tail", _BREIMAN),
    MethodInfo(
        "etp",
        "_methods.power:PowerTransformed",
        "an exponential tail after a power transformation",
        _BREIMAN,
        poolable=True,
        _base="et",
    ),
    MethodInfo(
        "qtp",
        "_methods.power:PowerTransformed",
        "a quadratic tail after a power transformation",
        _BREIMAN,
        poolable=True,
        _base="qt",
    ),
    MethodInfo(
        "fixed-k",
        "_methods.fixed_k:FixedK",
        "the likelihood ratio of the k most extreme values, calibrated for the worst shape",
        _MULLER_WANG,
    ),
    MethodInfo(
        "fixed-k-optimal",
        "_methods.fixed_k_optimal:FixedKOptimal",
        "the fixed-k interval of least expected length",
        _MULLER_WANG,
    ),
    MethodInfo(
        "profile",
        "_methods.profile:ProfileLikelihood",
        "peaks over a threshold, with profile-likelihood limits",
        _MULLER_WANG,
    ),
    MethodInfo("hill", "_methods.moments:Hill", "Hill's power-law index", _MULLER_WANG),
    MethodInfo("moment", "_methods.moments:Moment", "the moment estimator", _VERMAAT),
    MethodInfo(
        "invariant-moment",
        "_methods.moments:InvariantMoment",
        "the moment estimator freed of location, calibrated by simulation",
        _VERMAAT,
    ),
    MethodInfo(
        "gev",
        "_maxima.gev:GEV",
        "the generalised extreme-value distribution, for block maxima",
        _COLES,
        sized=False,
        poolable=True,
    ),
    MethodInfo(
        "gumbel",
        "_maxima.gev:Gumbel",
        "the Gumbel distribution, for block maxima",
        _COLES,
        sized=False,
    ),
    MethodInfo(
        "lp3",
        "_maxima.log_pearson:LogPearson",
        "log-Pearson type III by the expected moments algorithm, for annual peaks and low flows",
        "England and others (2019), Guidelines for determining flood flow frequency: Bulletin 17C",
        sized=False,
    ),
    MethodInfo(
        "normal",
        "_methods.tolerance:Normal",
        "the exact tolerance bound for normal data",
        _HANDBOOK,
        sized=False,
    ),
    MethodInfo(
        "lognormal",
        "_methods.tolerance:Lognormal",
        "the exact tolerance bound for lognormal data",
        _HANDBOOK,
        sized=False,
    ),
    MethodInfo(
        "weibull",
        "_methods.tolerance:Weibull",
        "the exact tolerance bound for Weibull data",
        "Lawless (1975), Construction of tolerance bounds for the extreme-value and Weibull "
        "distributions",
        sized=False,
    ),
    MethodInfo(
        "hanson-koopmans",
        "_methods.tolerance:HansonKoopmans",
        "a tolerance bound for any tail whose logarithms fall off at least exponentially",
        "Hanson and Koopmans (1964), Tolerance limits for the class of distributions with "
        "increasing hazard rates",
        sized=False,
    ),
]
_BY_NAME = {row.name: row for row in _ROWS}
_BY_CLASS_NAME = {row._class_name: row for row in _ROWS}
_made: dict[str, Method] = {}


def methods() -> dict[str, MethodInfo]:
    """Every short name that ``method=`` takes, with what its method can do.

    Examples
    --------
    >>> import tailcore as tc
    >>> tc.methods()["qt"].description
    'a quadratic tail'
    """
    return dict(_BY_NAME)


def method_class(name: object) -> type[Method] | None:
    """The package's own method class of this name, if there is one."""
    row = _BY_CLASS_NAME.get(name) if isinstance(name, str) else None
    return None if row is None else row._class


def as_method(method: object, prior: object = None) -> Method:
    if prior is not None:
        with importing:
            from tailcore._base.prior import as_prior

        return as_method(method)._with_prior(as_prior(prior))
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in _BY_NAME:
        return _made.get(method) or _made.setdefault(method, _BY_NAME[method].make())
    if isinstance(method, type) and issubclass(method, Method):
        raise TypeError(f"method={method.__name__} is a class: pass {method.__name__}(...)")
    error = ValueError if isinstance(method, str) else TypeError
    raise error(
        f"method={method!r} is not known: pass a method object or one of "
        + ", ".join(map(repr, _BY_NAME))
    )
