"""Former names of what is now in `tailcore._containers`."""

from tailcore._containers import Mask as Mask
from tailcore._containers import Numbers as Numbers
from tailcore._containers import as_numbers as as_numbers
from tailcore._containers import common_unit as common_unit
from tailcore._containers import duration_unit as duration_unit
from tailcore._containers import in_unit as in_unit
from tailcore._containers import ticks_in as ticks_in
