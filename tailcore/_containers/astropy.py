"""The quantities, units, columns, masked arrays, NDData and times of astropy."""

from operator import lshift
from typing import Any

import numpy as np

from tailcore._containers.adapter import Adapter, Times
from tailcore._containers.arrays import Numbers, masked
from tailcore._containers.registry import adapter_of


class AstropyAdapter(Adapter):
    def numbers(self, x: Any) -> Numbers:
        # A masked array has its values in `unmasked`, and NDData, which is no array, in `data`.
        values = getattr(x, "unmasked", x if isinstance(x, np.ndarray) else getattr(x, "data", x))
        return masked(values, getattr(x, "mask", None))

    def mask(self, x: Any) -> Any:
        return np.ma.getmaskarray(x) if isinstance(x, np.ma.MaskedArray) else None

    def unit(self, x: Any) -> Any:
        return getattr(x, "unit", None)

    def with_unit(self, values: Any, unit: Any) -> Any:
        return adapter_of(values).map(values, lshift, unit)

    def convert(self, values: Any, given: Any, wanted: Any) -> Any:
        return given.to(wanted, values)

    def wrap(self, x: Any, values: Any, axis: int, levels: Any) -> Any:
        keeps_mask = isinstance(x, np.ma.MaskedArray) and self.unit(x) is None
        return np.ma.array(values, mask=np.isnan(values)) if keeps_mask else values

    def times(self, index: Any) -> Times:
        return super().times(index.utc.datetime64 if hasattr(index, "utc") else index)


ADAPTER = AstropyAdapter()
