"""The methods, one to a file, and their short names."""

from tailcore._methods.base import Method
from tailcore._methods.fixed_k import FixedK
from tailcore._methods.fixed_k_optimal import FixedKOptimal
from tailcore._methods.hybrid import Hybrid
from tailcore._methods.moments import Hill, InvariantMoment, Moment
from tailcore._methods.order import OrderStatistic
from tailcore._methods.power import PowerTransformed
from tailcore._methods.profile import ProfileLikelihood
from tailcore._methods.quadratic import ExponentialTail, QuadraticTail

__all__ = ["BY_NAME", "Method", "as_method"]

BY_NAME: dict[str, Method] = {
    "auto": Hybrid(),
    "hybrid": Hybrid(),
    "et": ExponentialTail(),
    "qt": QuadraticTail(),
    "fixed-k-optimal": FixedKOptimal(),
    "hill": Hill(),
    "moment": Moment(),
    "invariant-moment": InvariantMoment(),
    "order": OrderStatistic(),
    "fixed-k": FixedK(),
    "profile": ProfileLikelihood(),
    "etp": PowerTransformed(ExponentialTail()),
    "qtp": PowerTransformed(QuadraticTail()),
}


def as_method(method: object) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in BY_NAME:
        return BY_NAME[method]
    if isinstance(method, type) and issubclass(method, Method):
        raise TypeError(f"method={method.__name__} is a class: pass {method.__name__}(...)")
    error = ValueError if isinstance(method, str) else TypeError
    raise error(
        f"method={method!r} is not known: pass a method object or one of "
        + ", ".join(map(repr, BY_NAME))
    )
