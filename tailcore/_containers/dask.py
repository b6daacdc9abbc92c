"""Dask's arrays, which stay lazy wherever the caller can work chunk by chunk."""

from typing import Any

import numpy as np

from tailcore._containers.access import unchecked_numbers, unit_of
from tailcore._containers.adapter import Adapter
from tailcore._containers.arrays import Numbers


class DaskAdapter(Adapter):
    def numbers(self, x: Any) -> Numbers:
        return unchecked_numbers(x.compute())

    def is_lazy(self, x: Any) -> bool:
        return True

    def map(self, x: Any, function: Any, *arguments: Any) -> Any:
        return x.map_blocks(function, *arguments, meta=function(x._meta, *arguments))

    def may_be_masked(self, x: Any) -> bool:
        return isinstance(x._meta, np.ma.MaskedArray)

    def unit(self, x: Any) -> Any:
        return unit_of(x._meta)


ADAPTER = DaskAdapter()
