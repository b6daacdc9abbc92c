"""NumPy's masked arrays."""

from typing import Any

import numpy as np

from tailcore._containers.adapter import Adapter
from tailcore._containers.arrays import Mask, Numbers, masked


class MaskedAdapter(Adapter):
    def numbers(self, x: Any) -> Numbers:
        return masked(x, np.ma.getmask(x))

    def mask(self, x: Any) -> Mask:
        return np.ma.getmaskarray(x)

    def wrap(self, x: Any, values: Any, axis: int, levels: Any) -> Any:
        return np.ma.array(values, mask=np.isnan(values))


ADAPTER = MaskedAdapter()
