"""The quantities and units of pint."""

from typing import Any

from tailcore._containers.access import is_lazy
from tailcore._containers.adapter import Adapter


class PintAdapter(Adapter):
    def inner(self, x: Any) -> Any:
        return getattr(x, "magnitude", x)

    def is_lazy(self, x: Any) -> bool:
        return is_lazy(getattr(x, "magnitude", None))

    def unit(self, x: Any) -> Any:
        return getattr(x, "units", None)

    def with_unit(self, values: Any, unit: Any) -> Any:
        # Multiplying by the unit would fail for those with an offset, such as degrees Celsius.
        return unit._REGISTRY.Quantity(values, unit)

    def convert(self, values: Any, given: Any, wanted: Any) -> Any:
        return self.with_unit(values, given).m_as(wanted)

    def unit_of_differences(self, unit: Any) -> Any:
        zero = self.with_unit(0.0, unit)
        return (zero - zero).units


ADAPTER = PintAdapter()
