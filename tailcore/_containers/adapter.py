"""What an adapter does. The base class serves NumPy arrays and whatever NumPy can convert."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcore._containers.arrays import Mask, Numbers, rectangular, refuse_hidden_mask
from tailcore._containers.keys import coded


class Axis(NamedTuple):
    """One axis of a labelled container. `dim` is its name, in a library that names axes."""

    dim: Hashable
    index: Any  # its own labels, or None


class Level(NamedTuple):
    """One level of a stacked index: row i has `labels[codes[i]]`, or no label at a code of -1."""

    name: Hashable
    labels: Any
    codes: NDArray[Any]

    def at(self, rows: Any) -> Any:
        codes = self.codes[rows]
        return (
            self.labels[codes]
            if (codes >= 0).all()
            else np.where(codes < 0, None, self.labels[codes])
        )


class Times(NamedTuple):
    """Times as NumPy holds them: dates, durations, text, whole numbers or Python objects."""

    values: NDArray[Any]
    local: NDArray[Any] | None = None  # what the local clock showed, where `values` are in UTC
    mask: Mask = None
    calendar: str | None = None  # a model's calendar, in which `values` are seconds since 1970


class Labels(ABC):
    """The labels of a batch's slices. It holds nothing of the data."""

    # Whether one number for one sample goes back as it is, with no labels around it.
    leaves_scalars_bare = False

    @abstractmethod
    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        """`values` has the shape of `labels`, then the batch's. `in_units`: those of the data."""

    @abstractmethod
    def on_slices(self, values: Any) -> Any:
        """`values` has the batch's shape, and is not in the data's units."""

    @abstractmethod
    def aligned(self, given: object, name: str = "n") -> object:
        """A value for each slice, in the slices' order: matched by label if it has labels."""

    @abstractmethod
    def of_slice(self, place: int) -> str:
        """The label of the slice at this flat place, for a message."""

    @abstractmethod
    def columns(self) -> dict[Any, Any]:
        """The labels as the columns of a table, each with an entry for every slice."""

    def are_on(self, given: object) -> bool:
        """Whether `given` carries these labels, and so has a value of its own for each slice."""
        return False

    def with_axis(self, name: str, labels: NDArray[Any]) -> "Labels":
        """The labels of a larger batch, which has these further axes in front."""
        raise NotImplementedError


class PlainLabels(Labels):
    """For a library with no labelled results: these labels show only in tables and warnings.

    Each level has a code for every place on the batch's first axis, which `shape` begins with.
    """

    def __init__(self, levels: Sequence[Level], shape: tuple[int, ...]) -> None:
        self._levels, self._shape = levels, shape

    def on_answers(self, values: Any, name: str, labels: NDArray[Any], in_units: bool) -> Any:
        return values

    def on_slices(self, values: Any) -> Any:
        return values

    def aligned(self, given: object, name: str = "n") -> object:
        return given

    def of_slice(self, place: int) -> str:
        first, *rest = np.unravel_index(place, self._shape)
        keys = (level.labels[level.codes[first]] for level in self._levels)
        return " ".join(map(str, [*keys, *rest]))

    def columns(self) -> dict[Any, Any]:
        first, *rest = np.indices(self._shape).reshape(len(self._shape), prod(self._shape))
        keys = {level.name: level.labels[level.codes[first]] for level in self._levels}
        return keys | {f"slice_{axis + 1}": places for axis, places in enumerate(rest)}

    def with_axis(self, name: str, labels: NDArray[Any]) -> Labels:
        return self


def named_slices(name: str, labels: Sequence[Any]) -> PlainLabels:
    """For the columns of a table, or the keys of a dict."""
    level = Level(name, as_keys(list(labels)), np.arange(len(labels)))
    return PlainLabels([level], (len(labels),))


def as_keys(x: Any) -> NDArray[Any]:
    """A vector of keys. Those of a list stay as they are, since NumPy would make 1 into "1"."""
    if not isinstance(x, list | tuple):
        return np.asarray(x)
    kinds = set(map(type, x))
    if kinds == {float} or (kinds == {int} and max(map(abs, x)) < 2**63):
        return np.array(x)
    return np.fromiter(x, dtype=object, count=len(x))


class Adapter:
    """Takes one library's containers apart, and puts answers back into them.

    A subclass overrides only what its library has.
    """

    # Values and mask

    def inner(self, x: Any) -> Any:
        """The container under the labels or the unit of `x`; `x` itself if it wraps none."""
        return x

    def numbers(self, x: Any) -> Numbers:
        """The values and the mask, not copied if they need not be. The caller checks the dtype."""
        refuse_hidden_mask(x)
        return Numbers(np.asarray(x) if isinstance(x, np.ndarray) else rectangular(x), None)

    def mask(self, x: Any) -> Mask:
        """The mask of an array that keeps one beside its values, whatever their dtype."""
        return None

    def vector(self, x: Any) -> NDArray[Any] | None:
        """`x` as a NumPy array, if that costs nothing and loses only its labels."""
        return None

    def is_lazy(self, x: Any) -> bool:
        """Whether the values are yet to be computed, which `x.compute()` does."""
        return False

    def map(self, x: Any, function: Any, *arguments: Any) -> Any:
        """`function(x, *arguments)`, for a function that treats each value alone."""
        return function(x, *arguments)

    def may_be_masked(self, x: Any) -> bool:
        """Whether a lazy array's chunks have masks."""
        return False

    # Units. But for `unit`, these are asked of the adapter of the unit itself.

    def unit(self, x: Any) -> Any:
        """The physical unit of the values, or None."""
        return None

    def with_unit(self, values: Any, unit: Any) -> Any:
        raise NotImplementedError

    def convert(self, values: Any, given: Any, wanted: Any) -> Any:
        """Plain `values` in the unit `given`, as plain values in the unit `wanted`."""
        raise NotImplementedError

    def unit_of_differences(self, unit: Any) -> Any:
        """The unit of a difference between two values, which matters for degrees Celsius."""
        return unit

    # Labels

    def axes(self, x: Any) -> Sequence[Axis]:
        """Every axis of a labelled container; none of any other."""
        return ()

    def indexes(self, x: Any, axis: int) -> Sequence[Any]:
        """Each set of labels that runs along an axis, with the axis's own first."""
        return ()

    def labels(self, x: Any, axes: Sequence[int]) -> Labels | None:
        """The labels of the slices, when each sample lies along `axes`."""
        return None

    def align(self, x: Any, given: Any, name: str) -> Any:
        """`given`, which has an entry for each value of `x`, in x's order if both have labels."""
        return given

    def wrap(self, x: Any, values: Any, axis: int, levels: Sequence[tuple[Any, Any]]) -> Any:
        """`values` in the container of `x`. `levels`, each a name and labels, replace `axis`."""
        return values

    def wrap_every(
        self, x: Any, values: Any, every: tuple[slice, ...], name: str, targets: NDArray[Any]
    ) -> Any:
        """`values` has the shape of `targets` and then that of `x[every]`, whose labels it gets."""
        return values

    # Long tables

    has_tables = False

    def columns(self, x: Any) -> dict[Any, Any]:
        """A table's columns by name; none of anything else."""
        return {}

    def key_named(self, x: Any, name: str) -> Any:
        """The column or the labels of `x` that have this name, or None."""
        return self.columns(x).get(name)

    def without(self, x: Any, names: Sequence[str]) -> Any:
        """`x` without any columns of these names."""
        return x

    def is_lazy_table(self, x: Any) -> bool:
        """Whether `x` is a table, or a column of one, that lies in partitions yet to be read."""
        return False

    def lazy_table(self, x: Any, keys: Sequence[tuple[Any, Any]]) -> Any:
        """Such a column's partitions, and its groups by these keys, each a name and a column."""
        raise NotImplementedError

    def is_grouped(self, x: Any) -> bool:
        """Whether `x` is the library's own kind of grouped table."""
        return False

    def ungrouped(self, x: Any) -> tuple[Any, list[Level]]:
        """The values and the keys of such a table."""
        raise NotImplementedError

    def align_along(self, x: Any, given: Any, axis: int, name: str) -> Any:
        """As `align`, for a vector with an entry for each place along one axis of `x`."""
        return given

    def level_of(self, x: Any) -> Level:
        """A vector of keys as its distinct labels, in order, and a code for each row."""
        keys = as_keys(x)
        if keys.ndim != 1:
            raise ValueError(f"by has shape {keys.shape}: pass a vector of keys, or a list of them")
        return Level(getattr(x, "name", None) or None, *coded(keys, self.mask(x)))

    def group_labels(self, x: Any, axis: int, levels: Sequence[Level], shape: Any) -> Labels:
        """The labels of a batch of this shape: an axis of groups, and then x's other axes."""
        return PlainLabels(levels, shape)

    def table(self, columns: dict[Any, Any]) -> Any:
        """The library's own kind of table. NumPy's is a structured array."""
        arrays = {str(name): np.asarray(column) for name, column in columns.items()}
        table = np.empty(len(arrays["n"]), [(name, each.dtype) for name, each in arrays.items()])
        for name, each in arrays.items():
            table[name] = each
        return table

    # An index: a vector of labels, which may be times

    def as_index(self, x: Any) -> Any:
        """`x` in the form of its library that keeps time zones and levels."""
        return x

    def is_numbering(self, index: Any) -> bool:
        """Whether these labels only count the rows, as a library's default ones do."""
        return False

    def levels(self, index: Any) -> Sequence[Level]:
        """The levels of a stacked index; none of any other."""
        return ()

    def positions(self, index: Any, wanted: Any, name: str) -> Any:
        """Where each of the labels `wanted` stands in `index`. Dates and years match by year."""
        raise NotImplementedError

    def times(self, index: Any) -> Times:
        return Times(np.asarray(index), mask=self.mask(index))

    def is_date(self, item: Any) -> bool:
        """Whether this object is a date of the library's own kind."""
        return False

    def dates(self, items: NDArray[Any]) -> Times:
        """An array of objects for which `is_date` holds."""
        raise NotImplementedError
