"""Counts of observations in buckets, or of exact values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.types import Integers, PublicClass
from tailcore._containers import adapter_of, as_numbers, unit_of, with_unit


def _array(name: str, given: object, kinds: str) -> NDArray[Any]:
    try:
        values, mask = as_numbers(given)
    except (TypeError, ValueError):
        raise TypeError(f"{name} is not a rectangular array of numbers: pass one") from None
    if values.dtype.kind not in kinds:
        raise TypeError(f"{name} has dtype {values.dtype}: pass plain numbers")
    if (mask is not None and mask.any()) or np.isnan(values).any():
        raise ValueError(f"{name} has missing values or NaN: every one must be known")
    return values


def _checked_counts(given: object) -> Integers:
    counts = _array("counts", given, "fiu")
    if counts.ndim == 0:
        raise ValueError(f"counts={given!r} is a single number: pass a count for each bucket")
    wrong = ~np.isfinite(counts) | (counts < 0) | (counts != np.floor(counts))
    if wrong.any():
        raise ValueError(
            f"counts holds {counts[wrong][0]}: pass whole numbers of observations from 0 up, not "
            "densities, rates or weights (the order is Histogram(counts, edges))"
        )
    if counts.sum(dtype=float) > checks.MAX_N:
        raise ValueError(f"counts add up to more than the limit, {checks.MAX_N:.0e}: pass fewer")
    return counts.astype(np.int64)


def _checked_edges(given: object, shape: tuple[int, ...]) -> NDArray[Any]:
    edges = _array("edges", given, "fium")
    edges = edges.copy() if edges.dtype.kind == "m" else edges.astype(np.float64)
    if edges.ndim != 1 or not edges.size:
        raise ValueError(
            f"edges has shape {edges.shape}: pass one vector. For samples with different edges, "
            "pass a list of histograms as x"
        )
    if len(edges) not in shape and len(edges) - 1 not in shape:
        raise ValueError(
            f"edges has {len(edges)} values and counts has shape {shape}: pass one more edge than "
            "there are counts, as np.histogram gives, or one exact value for each count"
        )
    disordered = np.flatnonzero(edges[1:] <= edges[:-1])
    if disordered.size:
        at = disordered[0]
        raise ValueError(
            f"edges must increase, but {edges[at]} is followed by {edges[at + 1]}: sort them, with "
            "their counts (the order is Histogram(counts, edges))"
        )
    if len(edges) - 1 not in shape:
        check_exact_values(edges)
    if not np.isfinite(edges).any():
        raise ValueError("edges has no finite value: pass at least one")
    return edges


def check_exact_values(values: NDArray[Any]) -> None:
    if np.isinf(values).any():
        raise ValueError(
            "there are as many edges as counts, so they are exact values, but one is infinite: "
            "for buckets, pass the first one's lower edge too"
        )


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    """Backed by bytes, so that it cannot be made writeable again."""
    return np.frombuffer(values.tobytes(), values.dtype).reshape(values.shape)


class Histogram(metaclass=PublicClass):
    """Counts of observations in buckets, or of exact values. Pass it wherever `x` goes.

    The tail is fitted by the likelihood of the counts, in a time that does not grow with their
    total. A histogram cannot be changed. Two with equal edges can be added, and a list of them is
    a batch.

    Parameters
    ----------
    counts : array_like of int
        How many observations lie in each bucket; not cumulative. With more axes it is a batch,
        whose buckets lie along the `axis` (or `dim`) of the function that it is passed to.
    edges : array_like
        Increasing, and one more than the counts, as from `numpy.histogram`. The last may be inf
        and the first -inf. As many edges as counts are exact values, each seen that many times.

    Examples
    --------
    >>> import numpy as np, tailcore as tc
    >>> latency = tc.Histogram([9000, 900, 90, 10], [0, 10, 20, 30, np.inf])
    >>> latency + latency
    <Histogram of 20000 values in 4 buckets from 0 to inf>
    >>> round(tc.estimate(latency, 0.01))
    20
    """

    __slots__ = ("_counts", "_edges", "_labelled", "_quantity")
    __array_ufunc__ = None  # so that adding an array is refused, and not done element by element

    def __init__(self, counts: Any, edges: Any) -> None:
        self._counts = _read_only(_checked_counts(counts))
        self._edges = _read_only(_checked_edges(edges, self._counts.shape))
        self._quantity = unit_of(edges)
        # Only a batch has slices to label, but named axes are kept for `dim=` too.
        axes = adapter_of(counts).axes(counts)
        labelled = len(axes) > 1 or any(axis.dim is not None for axis in axes)
        self._labelled = counts.copy(deep=True) if labelled else None

    @property
    def counts(self) -> Integers:
        """The counts, as a read-only array."""
        return self._counts

    @property
    def edges(self) -> Any:
        """The edges or exact values, as a read-only array, with their unit if they had one."""
        return with_unit(self._edges, self._quantity)

    @property
    def n(self) -> int:
        """The total of all the counts."""
        return int(self._counts.sum())

    def _with_labels(self) -> Any:
        return self._counts if self._labelled is None else self._labelled

    def _has_labels_of(self, other: "Histogram") -> bool:
        mine, theirs = self._labelled, other._labelled
        if mine is None or theirs is None:
            return True
        return type(mine) is type(theirs) and bool((mine > -1).equals(theirs > -1))

    def _has_edges_of(self, other: "Histogram") -> bool:
        same_kind = self._edges.dtype.kind == other._edges.dtype.kind
        same_unit = str(self._quantity) == str(other._quantity)
        return same_kind and same_unit and np.array_equal(self._edges, other._edges)

    def __add__(self, other: "Histogram") -> "Histogram":
        if not isinstance(other, Histogram):
            return NotImplemented
        if not self._has_edges_of(other):
            raise ValueError("the histograms have different edges: only equal ones can be added")
        if self._counts.shape != other._counts.shape or not self._has_labels_of(other):
            raise ValueError(
                f"the histograms' counts, of shapes {self._counts.shape} and "
                f"{other._counts.shape}, differ in shape or labels: only equal ones can be added"
            )
        first, second = (other, self) if self._labelled is None else (self, other)
        return Histogram(first._with_labels() + second._counts, self.edges)

    def __radd__(self, other: int) -> "Histogram":
        """Lets the built-in `sum`, which starts from 0, add histograms."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Histogram):
            return NotImplemented
        return (
            self._has_edges_of(other)
            and np.array_equal(self._counts, other._counts)
            and self._has_labels_of(other)
        )

    def __hash__(self) -> int:
        return hash((self._counts.shape, self._counts.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._with_labels(), self.edges)

    def __repr__(self) -> str:
        edges, shape = self._edges, self._counts.shape
        low, high = (str(end) if edges.dtype.kind == "m" else f"{end:g}" for end in edges[[0, -1]])
        if len(shape) > 1:
            layout = f"in counts of shape {shape}"
        else:
            layout = f"at {shape[0]} levels" if shape[0] == len(edges) else f"in {shape[0]} buckets"
        return f"<Histogram of {self.n} values {layout} from {low} to {high}>"
