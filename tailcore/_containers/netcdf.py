"""The variables of netCDF4."""

from typing import Any

from tailcore._containers.adapter import Adapter


class NetcdfAdapter(Adapter):
    def inner(self, x: Any) -> Any:
        return x[...]  # indexing applies the fill value, the valid range and the scale


ADAPTER = NetcdfAdapter()
