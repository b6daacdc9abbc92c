"""The screens: what a sample's extreme values and their order say against any tail model."""

include "screens/ties.pxi"
include "screens/doubts.pxi"
include "screens/trend.pxi"
