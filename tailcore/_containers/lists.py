"""Lists and tuples, whose items may be any library's containers."""

from typing import Any

import numpy as np

from tailcore._containers.access import in_unit, unit_of
from tailcore._containers.adapter import Adapter
from tailcore._containers.arrays import Numbers, rectangular, stacked


class ListAdapter(Adapter):
    def numbers(self, x: Any) -> Numbers:
        # np.asarray would drop the masks and units of items that have them.
        kinds = set(map(type, x)) - {list, tuple, np.ndarray, str, bytes}
        if any(hasattr(kind, "__len__") for kind in kinds):
            unit = unit_of(x)
            return stacked([in_unit(item, unit) for item in x])
        return Numbers(rectangular(x), None)

    def unit(self, x: Any) -> Any:
        return unit_of(x[0]) if x and type(x[0]) is not float else None


ADAPTER = ListAdapter()
