"""Former names of what is now in `tailcore._containers`."""

import sys

from tailcore._containers import conversion as conversion
from tailcore._containers import unit_of as unit_of
from tailcore._containers import with_unit as with_unit


def is_from(x: object, package: str, *classes: str) -> bool:
    """`isinstance` for an optional package, which cannot own `x` unless it is already imported."""
    module = sys.modules.get(package)
    return module is not None and any(isinstance(x, getattr(module, c, ())) for c in classes)
