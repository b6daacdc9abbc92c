"""The short cut for a repeated question about one plain sample.

The first such calls take the general route, which checks every argument. They leave a compiled
`Prepared` query in the cache, under a key made of the arguments as they were given. A later call
with the same key skips the checks, the sizing and the look-up of constants.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from tailcore._base import cache
from tailcore._base.reporting import TailError
from tailcore._base.targets import ExpectedMax, Quantile, ReturnLevel, Shortfall
from tailcore._base.threads import Threads
from tailcore._base.types import Interval
from tailcore._core.numerics import with_default_rounding
from tailcore._core.runtime import Prepared, floats_of
from tailcore._data.labels import PandasLabels
from tailcore._data.results import ResultFormat
from tailcore._data.sketch import TailSketch
from tailcore._data.units import is_from
from tailcore._engine import engine
from tailcore._engine.periods import needs_dates
from tailcore._engine.query import Query

_HASHABLE_TARGETS = frozenset({float, np.float64, Quantile, ReturnLevel, Shortfall, ExpectedMax})
_LARGEST_SKETCH = 1 << 16  # values; with more, the short cut would save a small part of the time


def prepare(query: Query, n: int, sign: float, threads: Threads) -> Prepared:
    """The query's rules for samples of size n, in the order that the result wants."""
    rules, slots = [], []
    for sized, indices in engine.by_sized_method(query.method, n, query.questions).items():
        asked = [query.questions[index] for index in indices]
        constants = engine.constants_for(sized, n, asked, threads, query.known)
        rules.append(sized._rule(n, asked, constants))
        slots += engine.slots_of(query.questions, indices)
    # The engine gives each target's two ends together. The result has all the low ends first,
    # and for the lower tail the low end is the engine's second.
    targets = len(slots) // query.ends
    order = range(query.ends)[:: int(sign)]
    places = [order[slot % query.ends] * targets + slot // query.ends for slot in slots]
    checks_trend = query.method._checks_trend
    return Prepared(
        rules, places, n=n, sign=sign, shape=query.shape, ends=query.ends, checks_trend=checks_trend
    )


def remember(key: Hashable, make: Callable[[], object]) -> None:
    """Notes a key the first time, and keeps what `make` gives the second.

    A question that comes only once, such as one about a growing sketch, is not worth preparing.
    """
    if len(cache.prepared) >= cache.MAX_PREPARED:
        cache.prepared.clear()
    if key not in cache.prepared:
        cache.prepared[key] = None
    elif cache.prepared.get(key) is None:
        # A sample with NaN gets this far even if its size does not suit the method.
        with suppress(TailError):
            cache.prepared[key] = with_default_rounding(make)


def target_key(target: Any) -> Hashable:
    """Equal only for targets that are checked and answered alike. None if there is no such key.

    Types matter: True equals 1, and Decimal("0.25") equals 0.25, but only one of each is accepted.
    """
    kind = type(target)
    if kind in _HASHABLE_TARGETS:
        return target  # type: ignore[no-any-return]
    if (kind is list or kind is tuple) and _HASHABLE_TARGETS.issuperset(map(type, target)):
        return tuple(target)
    if kind is np.ndarray and target.dtype == np.float64 and target.size <= 1000:
        return target.shape, target.tobytes()
    return None


def plain_vector(x: Any, target: object) -> Any:
    """`x` as a NumPy vector, if that loses nothing that the answer needs. Otherwise None."""
    if type(x) is list or type(x) is tuple:
        return floats_of(x)
    if not is_from(x, "pandas", "Series"):
        return None
    if needs_dates(target) and not is_from(x.index, "pandas", "RangeIndex"):
        return None
    return x.to_numpy() if isinstance(x.dtype, np.dtype) else None


def shaped(result: Any) -> Any:
    return Interval(*result) if type(result) is tuple else result


def answer_directly(x: Any, target: Any, settings: tuple[Any, ...]) -> tuple[Any, Hashable, int]:
    """The answer if the query is prepared and all is well, or None; then its key, and n.

    `settings` holds the other arguments. The key is None if this call can have no short cut.
    """
    top: Any = None
    if type(x) is np.ndarray:
        vector = x
    elif type(x) is TailSketch:
        top, n = x._plain_extremes(_LARGEST_SKETCH)
        settings, vector = (x.tail, x.capacity, *settings), top
    else:
        vector = plain_vector(x, target)
    asked = target if type(target) is float else target_key(target)
    if vector is None or vector.ndim != 1 or asked is None:
        return None, None, 0
    n = len(vector) if top is None else n
    key = (n, asked, settings)
    try:
        prepared = cache.prepared.get(key)
    except TypeError:  # an argument that cannot be hashed, which the general route will refuse
        return None, None, 0
    if prepared is None:
        return None, key, n
    result = prepared.answer(vector) if top is None else prepared.answer_extremes(top)
    if type(result) is float or result is None:
        return result, None, n
    if vector is not x and is_from(x, "pandas", "Series"):
        labelled = partial(ResultFormat(labels=PandasLabels(x, (0,))).labelled, target=target)
        result = tuple(map(labelled, result)) if type(result) is tuple else labelled(result)
    return shaped(result), None, n
