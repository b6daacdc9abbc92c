"""All that tailcore knows of other libraries' containers: one adapter for each library.

`adapter.py` says what an adapter does, and `registry.py` has a row for each. The layers above use
the functions here, or ask `adapter_of(x)` itself.
"""

from tailcore._containers.access import (
    as_numbers,
    bare,
    conversion,
    in_unit,
    is_absent,
    is_lazy,
    unit_of,
    with_unit,
)
from tailcore._containers.adapter import Adapter, Axis, Labels, Level, Times, named_slices
from tailcore._containers.arrays import Mask, Numbers, common_unit, duration_unit, ticks_in
from tailcore._containers.registry import adapter_of

__all__ = [
    "Adapter",
    "Axis",
    "Labels",
    "Level",
    "Mask",
    "Numbers",
    "Times",
    "adapter_of",
    "as_numbers",
    "bare",
    "common_unit",
    "conversion",
    "duration_unit",
    "in_unit",
    "is_absent",
    "is_lazy",
    "named_slices",
    "ticks_in",
    "unit_of",
    "with_unit",
]
