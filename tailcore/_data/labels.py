"""The labels of targets, and the axes and labels along which samples lie."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcore._base import checks
from tailcore._base.layer import Layer, has_layers
from tailcore._base.targets import ExpectedMax, Quantile, ReturnLevel, Shortfall, TargetObject
from tailcore._containers import Labels, adapter_of


def target_labels(target: Any) -> tuple[str, NDArray[Any]]:
    """A name for the targets' axis, and a label for each target, in the targets' shape."""
    if isinstance(target, Layer):
        return "layer", target._labels()
    if has_layers(target):
        return "layer", np.array([one._labels() for one in target])
    if isinstance(target, list | tuple) and any(isinstance(one, TargetObject) for one in target):
        words = []
        for one in target:
            kind = type(one if isinstance(one, TargetObject) else Quantile(one)).__name__
            name, labels = target_labels(one)
            each = [f"{kind}({name}={label:.12g})" for label in labels.flat]
            words.append(np.reshape(each, labels.shape))
        return "target", np.array(words)
    if isinstance(target, Shortfall | Quantile):
        return target_labels(target.p)
    if isinstance(target, ReturnLevel):
        return "period", np.asarray(target.period)
    if isinstance(target, ExpectedMax):
        return "size", np.asarray(target.size)
    return "p", np.asarray(target, dtype=float)


def labels_of(x: Any, axes: Sequence[int]) -> Labels | None:
    """The labels of the slices of `x`, if its library has labels."""
    return None if type(x) is np.ndarray else adapter_of(x).labels(x, axes)


def sample_index(x: Any, axes: Sequence[int]) -> Any:
    """The labels of the values along each sample, which may be dates. None if there are none."""
    if len(axes) != 1 or type(x) is np.ndarray:
        return None
    # The dates may be in a coordinate other than the dimension's own, as in station files.
    indexes = adapter_of(x).indexes(x, axes[0])
    return min(indexes, key=lambda index: index.dtype.kind not in "MmO", default=None)


def sample_axes(x: Any, ndim: int, axis: object, dim: object) -> tuple[int, ...]:
    """The axes along which each sample lies, from the `axis` or the `dim` that the user gave."""
    if dim is not None:
        if axis != 0:
            raise ValueError(f"dim={dim!r} and axis={axis!r} were both given: pass one of them")
        return _axes_named(x, dim)
    if ndim == 0:
        raise ValueError(f"x={x!r} is a single value: pass a sample")
    if axis is None:
        return tuple(range(ndim))
    given = axis if isinstance(axis, tuple) else (axis,)
    axes = tuple(checks.whole("axis", one, -ndim, ndim - 1) % ndim for one in given)
    if not axes or len(set(axes)) < len(axes):
        raise ValueError(f"axis={axis!r} must name one or more axes of x, once each")
    return axes


def _axes_named(x: Any, dim: object) -> tuple[int, ...]:
    dims = tuple(axis.dim for axis in adapter_of(x).axes(x))
    if not dims or None in dims:
        raise TypeError(f"dim={dim!r} needs an xarray DataArray: for {type(x).__name__}, pass axis")
    names = list(dim) if isinstance(dim, list | tuple) and dim not in dims else [dim]
    if not names or any(name not in dims for name in names) or len(set(names)) < len(names):
        raise ValueError(f"dim={dim!r} must name dimensions of x, once each: choose from {dims}")
    return tuple(dims.index(name) for name in names)
