"""The methods by their short names, at a given size."""

from __future__ import annotations

from collections.abc import Callable

import tailcore as tc

SIZED: dict[str, Callable[[int | None], tc.Method]] = {
    "hybrid": tc.Hybrid,
    "fixed-k": tc.FixedK,
    "fixed-k-optimal": tc.FixedKOptimal,
    "profile": tc.ProfileLikelihood,
    "et": tc.ExponentialTail,
    "qt": tc.QuadraticTail,
    "etp": lambda size: tc.PowerTransformed(tc.ExponentialTail(size)),
    "qtp": lambda size: tc.PowerTransformed(tc.QuadraticTail(size)),
    "hill": tc.Hill,
    "moment": tc.Moment,
    "invariant-moment": tc.InvariantMoment,
}
NAMES = ("auto", *SIZED, "order")
POOLED_BASES = {"etp": tc.ExponentialTail, "qtp": tc.QuadraticTail}


def method_named(name: str, size: int | None, *, pooled: bool = False) -> str | tc.Method:
    """Return what to pass as ``method=``."""
    if pooled:
        return tc.PowerTransformed(POOLED_BASES[name](size), pooled=True)
    return name if size is None else SIZED[name](size)


def rivals(n: int) -> list[tuple[str, int | None]]:
    """Return a spread of methods and sizes to compare on a sample of size n."""
    middle = max(10, min(100, round(n**0.5)))
    sizes = [size for size in (middle // 2, middle, 2 * middle) if 10 <= size <= n]
    return [
        ("auto", None),
        *((name, size) for name in ("fixed-k", "qt") for size in sizes),
        *((name, None) for name in ("profile", "qtp")),
    ]
