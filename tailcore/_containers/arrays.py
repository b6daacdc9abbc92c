"""NumPy values with a mask of what is missing: the form to which every container is brought."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_] | None


class Numbers(NamedTuple):
    """`values` are plain reals or durations. `mask`, if any, is True where a value is left out."""

    values: NDArray[Any]
    mask: Mask

    def along(self, axes: Sequence[int]) -> "Numbers":
        """With `axes` joined into the last axis: a view, unless they lie apart in memory."""
        values, mask = self
        if list(axes) == [values.ndim - 1]:
            return self
        kept = [axis for axis in range(values.ndim) if axis not in axes]
        # The axes are joined in the order in which they lie in memory, as that needs no copy.
        order = kept + sorted(axes, key=lambda axis: -abs(values.strides[axis]))
        shape = (*(values.shape[axis] for axis in kept), prod(values.shape[axis] for axis in axes))
        hidden = None if mask is None else mask.transpose(order).reshape(shape)
        return Numbers(values.transpose(order).reshape(shape), hidden)


def duration_unit(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    """The native type of durations, or None for real numbers. Refuses anything else."""
    if dtype.kind in "fiu":
        return None
    if dtype.kind != "m":
        advice = "; for times, subtract a start to get durations" if dtype.kind == "M" else ""
        raise TypeError(f"x has dtype {dtype}: pass real numbers{advice}")
    if np.datetime_data(dtype)[0] in ("Y", "M", "generic"):
        raise TypeError(
            f"x has dtype {dtype}, whose unit has no fixed length: pass days or a finer unit"
        )
    return dtype.newbyteorder("=")


def common_unit(units: Sequence[np.dtype[Any] | None]) -> np.dtype[Any] | None:
    """The finest of several units of duration, or None if all the data are plain numbers."""
    durations = [unit for unit in units if unit is not None]
    if 0 < len(durations) < len(units):
        raise TypeError(
            "durations cannot be mixed with plain numbers: divide them by their unit, such as "
            'np.timedelta64(1, "ms"), or pass them separately'
        )
    return np.result_type(*durations) if durations else None


def ticks_in(unit: np.dtype[Any] | None, finer: np.dtype[Any] | None) -> float:
    """How many of `finer` make one `unit`; 1 for plain numbers."""
    if unit is None or finer is None or unit == finer:
        return 1.0
    return float(np.ones((), unit) / np.ones((), finer))


def stacked(parts: Sequence[Numbers]) -> Numbers:
    common_unit([duration_unit(part.values.dtype) for part in parts])
    values = rectangular([part.values for part in parts])
    if all(part.mask is None for part in parts):
        return Numbers(values, None)
    masks = [np.zeros(v.shape, bool) if mask is None else mask for v, mask in parts]
    return Numbers(values, np.array(masks))


def rectangular(x: object) -> NDArray[Any]:
    try:
        return np.asanyarray(x)
    except ValueError as error:
        raise ValueError(
            "x is not a rectangular array: pad the shorter samples with NaN and pass "
            'nan_policy="omit"'
        ) from error


def masked(values: Any, mask: Any) -> Numbers:
    array = np.asarray(values)
    if mask is None or not (np.ndim(mask) or mask):
        return Numbers(array, None)
    return Numbers(array, np.broadcast_to(np.asarray(mask, dtype=bool), array.shape))


# The names under which containers keep a mask, nulls, or a code that stands for missing values.
_SIGNS_OF_A_MASK = (
    "mask", "_mask", "get_mask", "null_count", "isna", "isnull", "is_null", "_FillValue",
    "missing_value", "nodata", "__arrow_c_array__", "__arrow_c_stream__",
)  # fmt: skip


def refuse_hidden_mask(x: Any) -> None:
    attributes = getattr(x, "attrs", None)
    for name in _SIGNS_OF_A_MASK:
        in_attributes = isinstance(attributes, Mapping) and name in attributes
        if in_attributes or getattr(x, name, None) is not None:
            raise TypeError(
                f"x is a {type(x).__name__}, whose {name!r} may mark values as missing in a way "
                "that tailcore does not know: pass a numpy.ma.MaskedArray, or np.asarray(x) if "
                "every value is to be used"
            )
